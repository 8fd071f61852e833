"""Harken beside PocketSphinx on the same recordings, as Markdown. Needs Linux.

python benchmarks/peers.py MANIFEST... [--limit N] [--mode files|live|commands] [--plot FILE]
"""

import argparse
import json
import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
import wave
from collections.abc import Iterator, Sequence
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import numpy as np

from harken import HarkenError
from harken.audio.files import open_audio
from harken.audio.intake import Intake
from harken.corpus.manifest import Row, read_manifest
from harken.evaluation.word_errors import NORMALISATION, describe, score
from plot import Point, draw
from systems import RATE, SYSTEMS

HERE = Path(__file__).resolve().parent
CLIP = HERE.parent / "examples" / "synthetic.wav"
STARTS = 3
PAIR = ("Harken", "PocketSphinx")


class Run(NamedTuple):
    texts: list[str]
    waits: list[float]
    cpu: float
    peak: float


def run(system: str, rows: list[Row], live: bool, phrases: Sequence[str] = ()) -> Run:
    recordings = [(str(row.audio), row.speaker) for row in rows]
    done = subprocess.run(
        [sys.executable, HERE / "systems.py"],
        input=json.dumps(
            {"system": system, "live": live, "recordings": recordings, "phrases": phrases}
        ),
        stdout=subprocess.PIPE,
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
        text=True,
        check=True,
    )
    return Run(**json.loads(done.stdout))


def convert(source: Path, target: Path, rate: int | None = RATE) -> float:
    """Write a mono WAV file, at its own rate or another, and return its seconds."""
    with open_audio(source) as audio, wave.open(str(target), "wb") as file:
        rate = rate or audio.format.sample_rate
        file.setparams((1, 2, rate, 0, "NONE", ""))
        intake = Intake(audio.format, rate)
        for block in [
            *(block for chunk in audio for block in intake.feed(chunk)),
            *intake.finish(),
        ]:
            file.writeframes(np.rint(block * 32768).clip(-32768, 32767).astype("<i2").tobytes())
    return intake.seconds


def spread(rows: Sequence[Row], limit: int | None) -> list[Row]:
    """At most `limit` recordings, spread evenly over the list in the order of speakers."""
    listed = sorted(rows, key=lambda row: row.speaker or "")
    count = min(limit or len(rows), len(rows))
    return [listed[index * len(listed) // count] for index in range(count)]


def as_wav(rows: list[Row], folder: Path, rate: int | None = RATE) -> tuple[list[Row], float]:
    """The recordings as WAV files in `folder`, and their seconds."""
    copies = [replace(row, audio=folder / f"{rate}-{n}.wav") for n, row in enumerate(rows)]
    pairs = zip(rows, copies, strict=True)
    return copies, sum(convert(old.audio, new.audio, rate) for old, new in pairs)


def start_up() -> Iterator[list[str]]:
    for system in PAIR:
        run(system, [Row(CLIP)], live=False)  # Fills the caches.
        seconds = []
        for _ in range(STARTS):
            began = time.perf_counter()
            result = run(system, [Row(CLIP)], live=False)
            seconds.append(time.perf_counter() - began)
        yield [system, f"{statistics.median(seconds):.2f} s", f"{result.peak:.0f} MB"]


def compare(
    sets: dict[str, list[Row]],
    seconds: float,
    live: bool,
    phrases: Sequence[str],
    points: list[Point],
) -> Iterator[list[str]]:
    """`sets` holds each system's recordings."""
    runs = {system: run(system, rows, live, phrases) for system, rows in sets.items()}
    for system, result in runs.items():
        texts = zip(sets[system], result.texts, strict=True)
        errors = score([(row.text or "", text) for row, text in texts])
        points.append(Point(system, seconds / result.cpu, 100 * (errors.wer or 0)))
        yield [
            "live" if live else "whole file",
            system,
            describe(errors),
            f"{seconds / result.cpu:.1f}x",
            f"{runs['PocketSphinx'].cpu / result.cpu:.1f}",
            f"{1000 * statistics.median(result.waits):.0f} ms" if live else "",
            f"{result.peak:.0f} MB",
        ]


def print_table(title: str, header: list[str], rows: Iterator[list[str]]) -> None:
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n{'|---' * len(header)}|", flush=True)
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)


def report(manifest: Path, limit: int | None, systems: Sequence[str], mode: str) -> list[Point]:
    """With the mode `commands`, the texts are the phrases, and Harken gets the audio's own rate."""
    listed = list(read_manifest(manifest, need_text=True))
    chosen = spread(listed, limit)
    phrases = sorted({row.text or "" for row in listed}) if mode == "commands" else []
    points: list[Point] = []
    with tempfile.TemporaryDirectory() as folder:
        sets = {}
        for system in systems:
            rate = None if phrases and system == "Harken" else RATE
            sets[system], seconds = as_wav(chosen, Path(folder), rate)
        name = f"{manifest.resolve().parent.name}/{manifest.name}"
        print_table(
            f"{name}: {len(chosen)} recordings, {seconds / 60:.1f} minutes",
            ["Mode", "System", "WER (95 % interval)", "Speed", "Ratio", "Wait", "Peak memory"],
            compare(sets, seconds, mode == "live", phrases, points),
        )
    return points


def processor() -> str:
    for line in Path("/proc/cpuinfo").read_text().splitlines():
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return platform.machine()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("manifests", nargs="+", type=Path, metavar="MANIFEST")
    parser.add_argument("--limit", type=int, help="recordings from each, spread evenly over it")
    parser.add_argument("--mode", choices=["files", "live", "commands"], default="files")
    parser.add_argument("--plot", type=Path, help="also run the presets and Whisper, and draw all")
    arguments = parser.parse_args()
    if arguments.limit is not None and arguments.limit < 1:
        parser.error("--limit must be at least 1")
    print(
        f"Harken {version('harken')} and PocketSphinx {version('pocketsphinx')} on {processor()}.\n"
        "Speed is seconds of audio for each CPU second, without loading; "
        "ratio is speed over PocketSphinx's.\n"
        "Live audio comes in chunks of 100 ms; wait is the median time from the last chunk to the "
        f"final result.\nText is normalised: {NORMALISATION}."
    )
    header = ["System", "From launch to exit", "Peak memory"]
    print_table(f"Warm start, transcribing {CLIP.name}", header, start_up())
    try:
        systems = list(SYSTEMS) if arguments.plot else PAIR
        points = {
            one.resolve().parent.name: report(one, arguments.limit, systems, arguments.mode)
            for one in arguments.manifests
        }
        if arguments.plot:
            draw(points, arguments.plot)
    except HarkenError as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
