"""Harken beside PocketSphinx on the same recordings, as Markdown. Needs Linux.

python benchmarks/peers.py MANIFEST... [--limit N]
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
from collections.abc import Iterator
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import numpy as np

from harken import HarkenError
from harken.audio.files import open_audio
from harken.audio.intake import Intake
from harken.manifest import Row, read_manifest
from harken_cli.scoring import NORMALISATION, describe, score
from systems import RATE, SYSTEMS

HERE = Path(__file__).resolve().parent
CLIP = HERE.parent / "examples" / "synthetic.wav"
STARTS = 3


class Run(NamedTuple):
    texts: list[str]
    waits: list[float]
    cpu: float
    peak: float


def run(system: str, rows: list[Row], live: bool) -> Run:
    recordings = [(str(row.audio), row.speaker) for row in rows]
    done = subprocess.run(
        [sys.executable, HERE / "systems.py"],
        input=json.dumps({"system": system, "live": live, "recordings": recordings}),
        stdout=subprocess.PIPE,
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
        text=True,
        check=True,
    )
    return Run(**json.loads(done.stdout))


def convert(source: Path, target: Path) -> float:
    """Write the 16 kHz mono WAV file that both systems get, and return its seconds."""
    with open_audio(source) as audio, wave.open(str(target), "wb") as file:
        file.setparams((1, 2, RATE, 0, "NONE", ""))
        intake = Intake(audio.format, RATE)
        for block in [
            *(block for chunk in audio for block in intake.feed(chunk)),
            *intake.finish(),
        ]:
            file.writeframes(np.rint(block * 32768).clip(-32768, 32767).astype("<i2").tobytes())
    return intake.seconds


def start_up() -> Iterator[list[str]]:
    for system in SYSTEMS:
        run(system, [Row(CLIP)], live=False)  # Fills the caches.
        seconds = []
        for _ in range(STARTS):
            began = time.perf_counter()
            result = run(system, [Row(CLIP)], live=False)
            seconds.append(time.perf_counter() - began)
        yield [system, f"{statistics.median(seconds):.2f} s", f"{result.peak:.0f} MB"]


def compare(rows: list[Row], seconds: float) -> Iterator[list[str]]:
    for live in (False, True):
        runs = {system: run(system, rows, live) for system in SYSTEMS}
        for system, result in runs.items():
            pairs = [(row.text or "", text) for row, text in zip(rows, result.texts, strict=True)]
            yield [
                "live" if live else "whole file",
                system,
                describe(score(pairs)),
                f"{seconds / result.cpu:.1f}x",
                f"{runs['PocketSphinx'].cpu / result.cpu:.1f}",
                f"{1000 * statistics.median(result.waits):.0f} ms" if live else "",
                f"{result.peak:.0f} MB",
            ]


def print_table(title: str, header: list[str], rows: Iterator[list[str]]) -> None:
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n{'|---' * len(header)}|", flush=True)
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)


def report(manifest: Path, limit: int | None) -> None:
    listed = sorted(read_manifest(manifest, need_text=True), key=lambda row: row.speaker or "")
    count = min(limit or len(listed), len(listed))
    chosen = [listed[index * len(listed) // count] for index in range(count)]
    with tempfile.TemporaryDirectory() as folder:
        rows = [replace(row, audio=Path(folder, f"{n}.wav")) for n, row in enumerate(chosen)]
        seconds = sum(convert(old.audio, new.audio) for old, new in zip(chosen, rows, strict=True))
        name = f"{manifest.resolve().parent.name}/{manifest.name}"
        print_table(
            f"{name}: {count} recordings, {seconds / 60:.1f} minutes",
            ["Mode", "System", "WER (95 % interval)", "Speed", "Ratio", "Wait", "Peak memory"],
            compare(rows, seconds),
        )


def processor() -> str:
    for line in Path("/proc/cpuinfo").read_text().splitlines():
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return platform.machine()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("manifests", nargs="+", type=Path, metavar="MANIFEST")
    parser.add_argument("--limit", type=int, help="recordings from each, spread evenly over it")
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
        for manifest in arguments.manifests:
            report(manifest, arguments.limit)
    except HarkenError as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
