"""The list of commands."""

from typing import Annotated

import typer

from harken_cli.commands import (
    adapt,
    align,
    doctor,
    evaluate,
    learn,
    library,
    listen,
    models,
    serve,
    train,
    transcribe,
)

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
app.command("transcribe")(transcribe.transcribe)
app.command("listen")(listen.listen)
app.command("align")(align.align)
app.command("eval")(evaluate.evaluate)
app.command("learn")(learn.learn)
app.command("adapt")(adapt.adapt)
app.command("train")(train.train)
app.command("serve")(serve.serve)
app.command("doctor")(doctor.doctor)
app.add_typer(library.words, name="words")
app.add_typer(library.speakers, name="speakers")
app.add_typer(models.app, name="models")


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print("harken", version("harken"))
        raise typer.Exit


@app.callback()
def harken(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Harken, a streaming speech recognizer."""
