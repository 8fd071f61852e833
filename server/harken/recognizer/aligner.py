"""Word and phone times for a known text."""

import itertools
from collections.abc import Iterable

import numpy as np

from harken.acoustic.contract import AcousticModel
from harken.api.errors import InputError
from harken.api.results import AlignedWord, Alignment, Phone
from harken.arrays import Floats
from harken.learning.alignment import align_states
from harken.recognizer.hearing import Hearing
from harken.recognizer.task import Task
from harken.search.cpu import CpuSearch
from harken.search.path import Step

_BEAMS = (300.0, 3000.0)
"""The second is for a text that differs from the speech in places."""
_BLOCK_FRAMES = 32


def read_features(hearing: Hearing, chunks: Iterable[bytes]) -> Floats:
    """A whole recording's, which take 16 kB for each second."""
    blocks = [block for chunk in chunks for block in hearing.feed(chunk)] + list(hearing.finish())
    nothing = np.zeros((0, hearing.model.recipe.dimension), np.float32)
    return np.concatenate([nothing, *(block.features for block in blocks)])


def force_path(task: Task, model: AcousticModel, features: Floats) -> list[Step]:
    """The best path through a task's one sentence."""
    for beam in _BEAMS:
        wide = {"beam": beam, "word_beam": beam}
        search = CpuSearch(task.network, task.tuning.model_copy(update=wide))
        search.begin()
        for start in range(0, len(features), _BLOCK_FRAMES):
            search.advance(model.score(features[start : start + _BLOCK_FRAMES]))
        if (lattice := search.end()).complete:
            return lattice.best_path()
    raise InputError("text: it does not fit the audio, which ends before the text does")


def align(task: Task, hearing: Hearing, chunks: Iterable[bytes]) -> Alignment:
    features = read_features(hearing, chunks)
    model, words = hearing.model, []
    path = force_path(task, model, features)
    for step, spoken, place, _ in align_states(path, features, task.vocabulary, model):
        if step.label >= 0:
            edges = step.start + np.searchsorted(place, np.arange(len(spoken) + 1))
            times = [hearing.seconds(edge) for edge in edges.tolist()]
            phones = tuple(
                Phone(phone=model.phones[phone], start=start, end=end)
                for phone, (start, end) in zip(spoken, itertools.pairwise(times), strict=True)
            )
            word = task.vocabulary.spelling(step.label)
            words.append(AlignedWord(word=word, start=times[0], end=times[-1], phones=phones))
    return Alignment(duration=hearing.duration, words=tuple(words))
