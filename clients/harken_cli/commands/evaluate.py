"""`harken eval`."""

import json
import time
from collections import defaultdict
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated

import typer

from harken import InputError
from harken.manifest import Row, read_manifest
from harken_cli.engine import open_engine, try_options
from harken_cli.flags import (
    DecodingFlags,
    Format,
    FormatFlag,
    JobsFlag,
    ModelFlags,
    RawFlags,
    ServerFlag,
)
from harken_cli.groups import with_groups
from harken_cli.guesses import Guesses
from harken_cli.phones import evaluate_phones
from harken_cli.progress import showing_progress
from harken_cli.scoring import NORMALISATION, Score, describe, score
from harken_cli.stored import check_speaker
from harken_cli.terminal import complain, print_table


@dataclass(frozen=True)
class Speed:
    """Times leave out loading the model."""

    audio_seconds: float
    wall_seconds: float
    cpu_seconds: float | None
    """None with a server, whose time cannot be seen from here."""


@with_groups
def evaluate(
    manifest: Annotated[Path, typer.Argument(help="A manifest with a `text` column.")],
    model: ModelFlags,
    decoding: DecodingFlags,
    raw: RawFlags,
    format: FormatFlag = Format.TEXT,
    jobs: JobsFlag = None,
    server: ServerFlag = None,
    phones: Annotated[bool, typer.Option("--phones", help="Recognise phones, not words.")] = False,
    decoder: Annotated[
        str | None, typer.Option(metavar="NAME", help="For --phones: search, or the model's own.")
    ] = None,
    classify: Annotated[
        bool, typer.Option("--classify", help="Classify phones whose times are known.")
    ] = False,
) -> None:
    """Measure the word error rate and speed on recordings with known text."""
    from harken_client import Batch, Recording

    options, raw_format = decoding.options(model), raw.format()
    rows = read_manifest(manifest, need_text=True)
    if decoder and not phones:
        raise InputError("--decoder: it goes with --phones")
    if phones or classify:
        if server or (phones and classify) or decoding != DecodingFlags():
            raise InputError("--phones, --classify: give one, with no server or decoding options")
        failed = evaluate_phones(rows, model, raw_format, decoder, classify, format)
        raise typer.Exit(int(failed > 0))
    heard: list[tuple[Row, str]] = []
    seconds, guesses = 0.0, Guesses()
    with open_engine(model, server) as engine:
        try_options(engine, options, decoding)
        check_speaker(options, server)
        recordings = [Recording.of(row.audio, speaker=row.speaker) for row in rows]
        batch = Batch(engine, recordings, options, jobs=jobs, raw=raw_format)
        wall, cpu = time.perf_counter(), time.process_time()
        with showing_progress(batch.progress):
            for row, (_, transcript, error) in zip(rows, batch, strict=True):
                if error:
                    complain(error)
                elif transcript:
                    guesses.tell(transcript.guessed)
                    heard.append((row, transcript.text))
                    seconds += transcript.duration
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    failed = len(rows) - len(heard)
    report = _print_json if format is Format.JSON else _print_text
    report(*_scores(heard), Speed(seconds, wall, None if server else cpu), failed)
    raise typer.Exit(int(failed > 0))


def _scores(heard: list[tuple[Row, str]]) -> tuple[Score, dict[str, Score]]:
    by_speaker = defaultdict(list)
    for row, text in heard:
        by_speaker[row.speaker].append((row.text or "", text))
    total = score([pair for pairs in by_speaker.values() for pair in pairs])
    return total, {speaker: score(pairs) for speaker, pairs in by_speaker.items() if speaker}


def _print_json(total: Score, speakers: dict[str, Score], speed: Speed, failed: int) -> None:
    report = {
        **asdict(total),
        "failed": failed,
        **asdict(speed),
        "normalisation": NORMALISATION,
        "speakers": {speaker: asdict(result) for speaker, result in speakers.items()},
    }
    print(json.dumps(report))


def _print_text(total: Score, speakers: dict[str, Score], speed: Speed, failed: int) -> None:
    rate = f"{speed.audio_seconds / speed.wall_seconds:.1f}x by the clock"
    if speed.cpu_seconds:
        rate = f"{speed.audio_seconds / speed.cpu_seconds:.1f}x real time for each core, {rate}"
    left_out = f"; {failed} failed and not scored" if failed else ""
    print_table(
        [
            ("WER (95 % interval)", describe(total)),
            (
                "Errors",
                f"{total.substitutions} substituted, {total.deletions} deleted, "
                f"{total.insertions} inserted, in {total.words} words",
            ),
            ("Recordings", f"{total.recordings}, {speed.audio_seconds:.1f} s in all{left_out}"),
            ("Speed", rate),
            ("Normalisation", NORMALISATION),
        ]
    )
    if speakers:
        print()
        print_table(
            [
                (
                    name,
                    s.recordings,
                    s.words,
                    s.substitutions,
                    s.deletions,
                    s.insertions,
                    describe(s),
                )
                for name, s in speakers.items()
            ],
            ["Speaker", "Recordings", "Words", "Sub", "Del", "Ins", "WER"],
            figures=True,
        )
