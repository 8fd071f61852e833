"""`harken models`."""

import json
from typing import Annotated

import typer

from harken_cli.engine import open_engine
from harken_cli.flags import Format, FormatFlag, LexiconFlag, LmFlag, ModelFlags, ServerFlag
from harken_cli.terminal import print_table

app = typer.Typer()


@app.callback(invoke_without_command=True)
def models(context: typer.Context, format: FormatFlag = Format.TEXT) -> None:
    """List the installed backends and their models."""
    if context.invoked_subcommand:
        return
    from harken.acoustic.discovery import backends

    named = {
        name: {model: str(path) for model, path in backend.models().items()}
        for name, backend in backends().items()
    }
    if format is Format.JSON:
        for name, backend in backends().items():
            print(json.dumps({"backend": name, "summary": backend.summary, "models": named[name]}))
        return
    rows = [(name, ", ".join(named[name]), one.summary) for name, one in backends().items()]
    print_table(rows, ["Backend", "Models", "Summary"])


@app.command()
def show(
    model: Annotated[
        str | None,
        typer.Argument(metavar="NAME|DIR", help="Without it, the default model."),
    ] = None,
    lm: LmFlag = None,
    lexicon: LexiconFlag = None,
    format: FormatFlag = Format.TEXT,
    server: ServerFlag = None,
) -> None:
    """Load one model, and describe it."""
    with open_engine(ModelFlags(model, lm, lexicon), server) as engine:
        info = engine.info().model_dump()
    if format is Format.JSON:
        print(json.dumps(info))
    else:
        print_table((key.replace("_", " "), value) for key, value in info.items() if value != "")
