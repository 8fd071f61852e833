"""Tunes PocketSphinx's beams and weights on training speakers, and tests it with the result.

python benchmarks/tune_pocketsphinx.py TRAIN_MANIFEST [TEST_MANIFEST...] [--limit N]

Settings are tried in turn, and each is kept if it lowers the errors times a small power of the CPU
time. So the peer gets what Harken got: the fewest errors, and beams no wider than needed.
"""

import argparse
import tempfile
import time
from pathlib import Path

from harken.corpus.manifest import Row, read_manifest
from harken.evaluation.word_errors import Score, describe, score
from peers import as_wav, spread
from systems import Harken, PocketSphinx

TRIALS: list[list[dict[str, float]]] = [
    [{"maxhmmpf": 10_000}, {"maxhmmpf": 5000}, {"maxhmmpf": 3000}, {"maxhmmpf": 1500}],
    [{"beam": 1e-60, "pbeam": 1e-60, "wbeam": 1e-40}],
    [{"topn": 8}, {"topn": 16}],
    [{"bestpathlw": 8}, {"bestpathlw": 6.5}],
    [{"bestpathlw": 11}, {"bestpathlw": 13}],
    [{"lw": 8, "fwdflatlw": 10}],
    [{"lw": 5, "fwdflatlw": 7}],
    [{"wip": 0.2}, {"wip": 0.05}],
]
"""Each list leads away from the defaults, and is followed for as long as it helps."""
CPU_POWER = 0.03
"""Twice the speed is worth 2 % more errors."""


def measure(system: Harken | PocketSphinx, rows: list[Row]) -> tuple[Score, float]:
    """The errors, and the CPU seconds."""
    began = time.process_time()
    pairs = [(row.text or "", system.whole(str(row.audio))) for row in rows]
    cpu = time.process_time() - began
    return score(pairs), cpu


def tune(rows: list[Row], seconds: float) -> dict[str, float]:
    def cost(settings: dict[str, float]) -> float:
        errors, cpu = measure(PocketSphinx([], settings), rows)
        print(f"{settings}: {describe(errors)} at {seconds / cpu:.1f}x", flush=True)
        return float((errors.wer or 0) * cpu**CPU_POWER)

    best: dict[str, float] = {}
    least = cost(best)
    for direction in TRIALS:
        for change in direction:
            if (found := cost(best | change)) >= least:
                break
            best, least = best | change, found
    return best


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("train", type=Path)
    parser.add_argument("tests", nargs="*", type=Path)
    parser.add_argument("--limit", type=int, default=29, help="training recordings")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        chosen = spread(read_manifest(given.train, need_text=True), given.limit)
        settings = tune(*as_wav(chosen, Path(folder)))
        print(f"Chosen: {settings}")
        systems: dict[str, Harken | PocketSphinx] = {
            "PocketSphinx, tuned": PocketSphinx([], settings),
            "Harken with en-us": Harken([], model="en-us"),
        }
        for test in given.tests:
            rows, seconds = as_wav(spread(read_manifest(test, need_text=True), None), Path(folder))
            for name, system in systems.items():
                system.whole(str(rows[0].audio))  # Loads the kernels.
                errors, cpu = measure(system, rows)
                print(f"{test}: {name}: {describe(errors)} at {seconds / cpu:.1f}x", flush=True)


if __name__ == "__main__":
    main()
