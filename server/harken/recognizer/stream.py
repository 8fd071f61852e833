"""One speaker's audio, from samples to segments."""

from collections.abc import Iterable, Iterator

import numpy as np

from harken.api.errors import InputError
from harken.api.options import AudioFormat, Options, Seconds
from harken.api.results import Segment, Word
from harken.arrays import Floats
from harken.audio.intake import Intake
from harken.features.frontend import FrontEnd
from harken.features.normalise import MeanNormaliser
from harken.recognizer.resources import Resources
from harken.recognizer.segmenter import Segmenter, Utterance
from harken.search.cpu import CpuSearch
from harken.search.endpoint import Endpointer
from harken.search.path import Step


class Stream:
    """Feed it audio in chunks of any size: the results do not depend on the chunking.

    Get one from `Recognizer.stream`, and use it from one thread at a time.
    """

    def __init__(self, resources: Resources, options: Options, format: AudioFormat) -> None:
        recipe = resources.model.recipe
        self._resources = resources
        self._intake = Intake(format, recipe.sample_rate)
        self._front_end = FrontEnd(recipe)
        self._normaliser = MeanNormaliser(recipe, live=options.live is not False)
        self._segmenter = Segmenter(
            CpuSearch(resources.network, resources.tuning),
            resources.model.score,
            Endpointer(options.endpointing, recipe.frame_seconds),
            recipe.frame_seconds,
        )
        self._finished = False

    @property
    def duration(self) -> Seconds:
        """Of the audio fed so far."""
        return self._intake.seconds

    def feed(self, audio: bytes | np.ndarray) -> list[Segment]:
        """Take bytes in the stream's format, or an array of int16 or of floats in -1..1.

        Returns the segments that became final.
        """
        self._require_open()
        return self._segments(self._decode(self._intake.feed(audio)))

    def partial(self) -> Segment | None:
        """The words heard since the last final segment, if any. They may still change."""
        return self._segment(self._segmenter.start, self._segmenter.best_path())

    def finish(self) -> list[Segment]:
        """End the audio, and return the remaining segments."""
        self._require_open()
        self._finished = True
        segments = self._segments(self._decode(self._intake.finish()))
        segments += self._segments(self._decode([np.zeros(0, np.float32)], last=True))
        return segments + self._segments(self._segmenter.finish())

    def _require_open(self) -> None:
        if self._finished:
            raise InputError("the stream is finished: open another one for more audio")

    def _decode(self, chunks: Iterable[Floats], last: bool = False) -> Iterator[Utterance]:
        for samples in chunks:
            for block in self._normaliser.push(self._front_end.push(samples, last), last):
                yield from self._segmenter.push(block)

    def _segments(self, utterances: Iterable[Utterance]) -> list[Segment]:
        found = (self._segment(one.start, one.lattice.best_path()) for one in utterances)
        return [segment for segment in found if segment]

    def _segment(self, start: int, path: list[Step]) -> Segment | None:
        def seconds(frame: int) -> Seconds:
            exact = (start + frame) * self._resources.model.recipe.frame_seconds
            return min(round(exact, 4), self.duration)

        words = tuple(
            Word(
                word=self._resources.lexicon.spelling(step.label),
                start=seconds(step.start),
                end=seconds(step.end),
                confidence=step.confidence,
            )
            for step in path
            if step.label >= 0
        )
        if not words:
            return None
        text = " ".join(word.word for word in words)
        return Segment(start=words[0].start, end=words[-1].end, text=text, words=words)
