"""`harken transcribe`."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from harken import HarkenError
from harken.manifest import is_manifest, read_manifest
from harken_cli.engine import Engine, open_engine
from harken_cli.flags import DecodingFlags, Format, FormatFlag, ModelFlags, ServerFlag
from harken_cli.groups import with_groups
from harken_cli.terminal import complain

if TYPE_CHECKING:
    from harken import Options, Transcript


@with_groups
def transcribe(
    inputs: Annotated[
        list[str],
        typer.Argument(metavar="INPUT", help="Audio files, or manifests (.tsv, .csv, .jsonl)."),
    ],
    model: ModelFlags,
    decoding: DecodingFlags,
    format: FormatFlag = Format.TEXT,
    server: ServerFlag = None,
) -> None:
    """Transcribe recordings. A bad one is reported, and the rest go on."""
    options = decoding.options()
    alone = len(inputs) == 1 and not is_manifest(Path(inputs[0]))
    failed = False
    with open_engine(model, server) as engine:
        for audio, outcome in _outcomes(inputs, engine, options):
            if isinstance(outcome, HarkenError):
                failed = True
                complain(outcome)
                if format is Format.JSON:
                    print(json.dumps({"audio": audio, "error": str(outcome)}))
            elif format is Format.JSON:
                print(json.dumps({"audio": audio, **outcome.model_dump()}))
            else:
                print(outcome.text if alone else f"{audio}\t{outcome.text}")
    raise typer.Exit(int(failed))


def _outcomes(
    inputs: list[str], engine: Engine, options: "Options"
) -> Iterator[tuple[str, "Transcript | HarkenError"]]:
    for given in inputs:
        try:
            recordings = _recordings(given)
        except HarkenError as error:
            yield given, error
            continue
        for audio in recordings:
            try:
                yield audio, engine.transcribe(Path(audio), options)
            except HarkenError as error:
                yield audio, error


def _recordings(given: str) -> list[str]:
    path = Path(given)
    return [str(row.audio) for row in read_manifest(path)] if is_manifest(path) else [given]
