"""Small parts of a corpus that any worker can load, from its cache after the first time."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from harken.api.errors import AudioError
from harken.arrays import Floats, pack_words, unpack_words
from harken.audio.files import open_audio
from harken.audio.intake import Intake
from harken.cache import cached_arrays, fingerprint
from harken.features.frontend import FrontEnd
from harken.features.normalise import MeanNormaliser
from harken.features.recipe import FeatureRecipe
from harken.training.corpus import Recording
from harken.training.phone_graph import PhoneGraph, Transcript, build_phone_graph

MAX_SECONDS = 60
_FRAMES_PER_PHONE = 3


class Example(NamedTuple):
    features: Floats
    graph: PhoneGraph


def read_samples(recording: Recording, rate: int) -> Floats:
    start, end = recording.span or (0, np.inf)
    end = min(end, start + MAX_SECONDS + 1)
    blocks, passed = [np.zeros(0, np.float32)], 0
    with open_audio(recording.audio) as audio:
        intake = Intake(audio.format, rate)
        for chunk in audio:
            for block in intake.feed(chunk):
                if passed + len(block) <= start * rate:
                    passed += len(block)
                else:
                    blocks.append(block)
            if intake.seconds > end:
                break
        blocks += intake.finish()
    return np.concatenate(blocks)[round(start * rate) - passed : round(end * rate) - passed]


def _features(recording: Recording, words: Transcript, recipe: FeatureRecipe) -> Floats:
    """As a stream would give them for a file. Raises `AudioError` if the recording is of no use."""
    samples = read_samples(recording, recipe.sample_rate)
    block = FrontEnd(recipe).push(samples, last=True)
    if len(samples) > MAX_SECONDS * recipe.sample_rate:
        raise AudioError(f"{recording.name}: it is longer than {MAX_SECONDS} s; cut it up")
    if not block.active.any():
        raise AudioError(f"{recording.name}: it holds no speech")
    if len(block.features) < _FRAMES_PER_PHONE * sum(min(map(len, word)) for word in words):
        raise AudioError(f"{recording.name}: it is too short for its text")
    (normalised,) = MeanNormaliser(recipe, live=False).push(block, last=True)
    return normalised.features


class Shard(NamedTuple):
    recipe: FeatureRecipe
    silence: int
    recordings: list[Recording]
    transcripts: list[Transcript]
    key: str

    @classmethod
    def of(
        cls, recipe: FeatureRecipe, silence: int, items: list[tuple[Recording, Transcript]]
    ) -> "Shard":
        files = [one.audio.resolve() for one, _ in items]
        stamps = [(file, file.stat().st_size, file.stat().st_mtime_ns) for file in files]
        key = fingerprint(repr((recipe, silence, items, stamps)))
        recordings = [one._replace(audio=file) for (one, _), file in zip(items, files, strict=True)]
        return cls(recipe, silence, recordings, [words for _, words in items], key)

    def problems(self) -> list[str]:
        """For each recording, why it is left out, or nothing."""
        return unpack_words(self._arrays()["problems"])

    def examples(self) -> Iterator[Example]:
        arrays = self._arrays()
        columns = (
            np.split(arrays[name], arrays["ends"][:, index])[:-1]
            for index, name in enumerate(("features", *PhoneGraph._fields))
        )
        for features, *graph in zip(*columns, strict=True):
            yield Example(features, PhoneGraph(*graph))

    def _arrays(self) -> dict[str, Any]:
        return cached_arrays("shard", self.key, None, self._build)

    def _build(self) -> dict[str, Any]:
        rows, problems = [], []
        for recording, words in zip(self.recordings, self.transcripts, strict=True):
            try:
                features = _features(recording, words, self.recipe)
                rows.append((features, *build_phone_graph(words, self.silence)))
                problems.append("")
            except AudioError as error:
                problems.append(" ".join(str(error).splitlines()))
        arrays = {
            name: np.concatenate([row[index] for row in rows] or [np.zeros(0)])
            for index, name in enumerate(("features", *PhoneGraph._fields))
        }
        sizes = np.array([list(map(len, row)) for row in rows], np.int64).reshape(-1, 4)
        return {**arrays, "ends": sizes.cumsum(axis=0), "problems": pack_words(problems)}
