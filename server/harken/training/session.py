"""What a backend's trainer works with: the corpus, parallel counting, and checkpoints."""

import functools
import json
import zipfile
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from harken.arrays import Arrays
from harken.features.recipe import FeatureRecipe
from harken.training.shards import Example, Shard
from harken.training.workers import Workers

Counter = Callable[[Arrays, Iterable[Example]], Arrays]
"""From parameters and examples to counts, which include `score` (log likelihood) and `frames`.
It must be a function of a module, so that a worker can import it."""


class Stage(NamedTuple):
    """One pass over the corpus."""

    name: str
    counter: Counter
    update: Callable[[Arrays, Arrays, np.random.Generator], Arrays]
    """From parameters and their counts to new parameters."""
    max_frames: int | None = None
    """An early stage of a large corpus needs only some of it."""


def _count_shard(count: Counter, parameters: Arrays, shard: Shard) -> Arrays:
    return count(parameters, shard.examples())


@dataclass
class Session:
    phones: tuple[str, ...]
    silence: int
    recipe: FeatureRecipe
    shards: Sequence[Shard]
    held_out: Sequence[Shard]
    workers: Workers
    seed: int
    checkpoint: Path
    progress: Callable[[str], None]
    curve: list[dict[str, Any]] = field(default_factory=list)

    def total(
        self,
        count: Counter,
        parameters: Arrays,
        shards: Sequence[Shard] | None = None,
        max_frames: int | None = None,
    ) -> Arrays:
        """The sum of the counts of all shards, by default the training ones."""
        total: Arrays = {}
        function = functools.partial(_count_shard, count, parameters)
        for counts in self.workers.map(function, self.shards if shards is None else shards):
            for name, value in counts.items():
                total[name] = total.get(name, 0) + np.asarray(value, np.float64)
            if max_frames and total["frames"] >= max_frames:
                break
        return total

    def run(self, start: Callable[[], Arrays], stages: Sequence[Stage]) -> Arrays:
        """Go through the stages, from the last checkpoint if there is one."""
        parameters = self._resumed() or start()
        for index in range(len(self.curve), len(stages)):
            name, count, update, max_frames = stages[index]
            counts = self.total(count, parameters, max_frames=max_frames)
            point: dict[str, Any] = {"stage": name, "training": _mean_score(counts)}
            line = f"Pass {index + 1} of {len(stages)}, {name}: {point['training']:.2f} a frame"
            if self.held_out:
                point["held_out"] = _mean_score(self.total(count, parameters, self.held_out))
                line += f", held out {point['held_out']:.2f}"
            parameters = update(parameters, counts, np.random.default_rng([self.seed, index]))
            self.curve.append(point)
            unfinished = self.checkpoint.with_name("unfinished.npz")
            np.savez(unfinished, _curve=np.array(json.dumps(self.curve)), **parameters)
            unfinished.replace(self.checkpoint)
            self.progress(line)
        return parameters

    def _resumed(self) -> Arrays | None:
        try:
            with np.load(self.checkpoint, allow_pickle=False) as saved:
                parameters = dict(saved)
            self.curve = json.loads(parameters.pop("_curve").item())
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None
        self.progress(f"Resuming after pass {len(self.curve)}")
        return parameters


def _mean_score(counts: Arrays) -> float:
    return round(float(counts["score"] / max(counts["frames"], 1)), 3)
