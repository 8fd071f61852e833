"""Runs the search over endless features, and cuts them into segments."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from harken.acoustic.contract import AcousticModel
from harken.api.options import Endpointing
from harken.arrays import Floats, Records
from harken.features.frontend import Block
from harken.features.mfcc import decibels
from harken.recognizer.task import Task
from harken.search.background import FIT, Background
from harken.search.cpu import CpuSearch
from harken.search.endpoint import CommandEndpointer, Endpoint, Endpointer
from harken.search.lattice import Lattice
from harken.search.path import Step

_PRE_ROLL_SECONDS = 0.3
"""Decoded before the first activity, for soft onsets."""
_BLOCK_FRAMES = 32


class Utterance(NamedTuple):
    """A finished segment."""

    start: int
    """Its first frame in the stream. The lattice counts frames from here."""
    state: int | None
    """The language state that it began in; None for a sentence's start."""
    features: Floats
    fit: Records
    """The background's, for each frame."""
    lattice: Lattice
    path: list[Step]
    """The lattice's best."""


def _advance(
    search: CpuSearch, background: Background, model: AcousticModel, features: Floats
) -> Records:
    fits = []
    for start in range(0, len(features), _BLOCK_FRAMES):
        block = features[start : start + _BLOCK_FRAMES]
        scores = np.ascontiguousarray(model.score(block))
        search.advance(scores)
        fits.append(background.follow(scores, decibels(block, model.recipe)))
    return np.concatenate([np.zeros(0, FIT), *fits])


def decode_again(
    task: Task, model: AcousticModel, start: int, state: int | None, features: Floats
) -> Utterance:
    """Decode features as one segment, from a language state."""
    search = CpuSearch(task.network, task.tuning)
    search.begin(state)
    background = Background(model.pdf_count, task.vocabulary.phones.filler_pdfs())
    fit = _advance(search, background, model, features)
    lattice = search.end()
    return Utterance(start, state, features, fit, lattice, lattice.best_path())


class Segmenter:
    """Between segments it decodes nothing, so silence costs little and cannot turn into words."""

    def __init__(
        self,
        task: Task,
        base: AcousticModel,
        model: Callable[[], AcousticModel],
        settings: Endpointing,
    ) -> None:
        """`model` is asked at the start of each segment. It gives a variant of `base`."""
        frame_seconds = base.recipe.frame_seconds
        self._search = CpuSearch(task.network, task.tuning)
        self._background = Background(base.pdf_count, task.vocabulary.phones.filler_pdfs())
        self._endpointer = Endpointer(settings, frame_seconds)
        if task.grammar:
            final = task.network.automaton.states["final"]
            self._endpointer = CommandEndpointer(settings, frame_seconds, final)
        self._next_model, self.model = model, base
        self._pre_roll = round(_PRE_ROLL_SECONDS / frame_seconds)
        self.start = 0
        """The stream's frame at which `_held` begins."""
        self._held: list[Floats] = []
        self._fit = np.zeros(0, FIT)
        self._open = False
        self._inactive = 0
        self._state: int | None = None

    def push(self, block: Block) -> Iterator[Utterance]:
        self._held.append(block.features)
        active = np.flatnonzero(block.active)
        frames = len(block.active)
        self._inactive = frames - 1 - int(active[-1]) if len(active) else self._inactive + frames
        if self._open:
            self._decode(block.features)
        elif len(active):
            self._begin()
        else:
            self._drop(max(0, sum(map(len, self._held)) - self._pre_roll))
            return
        path = self._search.best_path()
        if endpoint := self._endpointer.check(path, self._fit, self._inactive):
            yield self._end(endpoint)
            if endpoint.continues and self._held:
                self._begin()

    def finish(self) -> Iterator[Utterance]:
        if self._open:
            yield self._end(Endpoint(None, self._search.frames, continues=False))

    def best_path(self) -> list[Step]:
        """Of the open segment."""
        return self._search.best_path() if self._open else []

    def _begin(self) -> None:
        self._search.begin(self._state)
        self.model = self._next_model()
        self._open, self._fit = True, self._fit[:0]
        self._decode(np.concatenate(self._held))

    def _decode(self, features: Floats) -> None:
        fit = _advance(self._search, self._background, self.model, features)
        self._fit = np.concatenate([self._fit, fit])

    def _end(self, endpoint: Endpoint) -> Utterance:
        lattice = self._search.end(endpoint.frame)
        features, path = np.concatenate(self._held)[: endpoint.frame], lattice.best_path()
        utterance = Utterance(
            self.start, self._state, features, self._fit[: endpoint.frame], lattice, path
        )
        self._state = path[-1].state if path and endpoint.continues else None
        self._open = False
        self._drop(endpoint.resume)
        return utterance

    def _drop(self, frames: int) -> None:
        rest = np.concatenate(self._held)[frames:]
        self._held = [rest] if len(rest) else []
        self.start += frames
