"""How training time and memory follow the number of Dask workers, and the amount of speech."""

import argparse
import logging
import tempfile
import threading
import time
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from distributed import LocalCluster

import harken
from harken.manifest import read_manifest

SMALL = {"densities": 8, "senones": 300}
"""Fixed sizes, since the default ones grow with the corpus."""


def timed(manifest: Path, out: Path, **options: Any) -> tuple[float, float, float]:
    """Seconds in all, seconds for the last pass, and the most MB that all processes held during
    the passes."""
    ends: list[float] = []
    memory, done = [(0.0, 0)], threading.Event()

    def watch() -> None:
        while not done.wait(0.5):
            family = [psutil.Process(), *psutil.Process().children(recursive=True)]
            memory.append((time.perf_counter(), sum(one.memory_info().rss for one in family)))

    def progress(line: str) -> None:
        if line.startswith("Pass"):
            ends.append(time.perf_counter())

    threading.Thread(target=watch, daemon=True).start()
    start = time.perf_counter()
    harken.train("senone", manifest, out, progress=progress, **options)
    done.set()
    peak = max(size for when, size in memory if ends[0] <= when <= ends[-1])
    return time.perf_counter() - start, ends[-1] - ends[-2], peak / 1e6


def workers(manifest: Path, work: Path, **options: Any) -> None:
    seconds = []
    for count in (1, 2):
        quiet = {"dashboard_address": None, "silence_logs": logging.CRITICAL}
        with LocalCluster(n_workers=count, threads_per_worker=1, **quiet) as cluster:
            address = cluster.scheduler_address
            seconds.append(timed(manifest, work / str(count), cluster=address, **options)[0])
        print(f"{count} worker(s): {seconds[-1]:.0f} s", flush=True)
    one, two = (np.load(work / name / "parameters.npz") for name in "12")
    gap = max(np.abs(one[name] - two[name]).max() for name in one)
    print(f"{seconds[0] / seconds[1]:.2f} times as fast; parameters differ by at most {gap:g}")


def data(manifest: Path, work: Path, **options: Any) -> None:
    rows = read_manifest(manifest, need_text=True)
    tenth = [f"{row.audio.resolve()}\t{row.speaker}\t{row.text}" for row in rows[::10]]
    (work / "tenth.tsv").write_text("\n".join(["audio\tspeaker\ttext", *tenth]), encoding="utf-8")
    for name, path in (("a tenth", work / "tenth.tsv"), ("all", manifest)):
        total, last, memory = timed(path, work / name, settings=SMALL, jobs=1, **options)
        print(f"{name}: {total:.0f} s in all, {last:.1f} s a pass, {memory:.0f} MB", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["workers", "data"])
    parser.add_argument("manifest", type=Path)
    parser.add_argument("--lexicon", type=Path)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        run = workers if given.what == "workers" else data
        run(given.manifest, Path(folder), lexicon=given.lexicon)
