"""Cepstral mean normalisation on endless audio."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from harken.arrays import Floats
from harken.features.frontend import Block
from harken.features.recipe import FeatureRecipe

WINDOW_SECONDS = 30.0
"""The mean is that of this much recent activity. Long silences do not move it."""
LOOK_AHEAD_SECONDS = 15.0
"""How far decoding trails the audio when it need not be live."""
WARM_UP_SECONDS = 1.0
"""A live stream's first speech waits for this much activity, or for a pause."""


class MeanNormaliser:
    """Delays blocks, and subtracts the mean that is known as each one leaves."""

    def __init__(self, recipe: FeatureRecipe, live: bool) -> None:
        self._recipe = recipe
        self._delay = 0 if live else round(LOOK_AHEAD_SECONDS * recipe.frame_rate)
        self._waiting: deque[Block] = deque()
        self._waiting_frames = 0
        self._window: deque[tuple[int, Floats]] = deque()
        self._count = 0
        self._sum = np.zeros(recipe.cepstra)

    def push(self, block: Block, last: bool = False) -> Iterator[Block]:
        self._observe(block)
        self._waiting.append(block)
        self._waiting_frames += len(block.features)
        warming_up = self._count < WARM_UP_SECONDS * self._recipe.frame_rate and block.active.any()
        delay = 0 if last else np.inf if warming_up else self._delay
        while self._waiting_frames > delay:
            block = self._waiting.popleft()
            self._waiting_frames -= len(block.features)
            if self._recipe.subtract_mean:
                block.features[:, : self._recipe.cepstra] -= self._mean()
            if len(block.features):
                yield block

    def _observe(self, block: Block) -> None:
        heard = block.features[block.active, : self._recipe.cepstra]
        if not len(heard):
            return
        total = heard.sum(axis=0, dtype=np.float64)
        self._window.append((len(heard), total))
        self._count += len(heard)
        self._sum += total
        while self._count > WINDOW_SECONDS * self._recipe.frame_rate:
            count, total = self._window.popleft()
            self._count -= count
            self._sum -= total

    def _mean(self) -> Floats:
        mean = self._sum / max(self._count, 1)
        if self._recipe.typical_mean:
            # The first cepstrum is the recording level, of which nothing is typical.
            prior = self._recipe.typical_seconds * self._recipe.frame_rate
            typical = np.array(self._recipe.typical_mean)
            mean[1:] = ((self._sum + prior * typical) / (self._count + prior))[1:]
        return mean
