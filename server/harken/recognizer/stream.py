"""One speaker's audio, from samples to segments."""

from collections.abc import Iterable, Iterator

import numpy as np

from harken.acoustic.contract import AcousticModel
from harken.api.errors import InputError
from harken.api.options import AudioFormat, Options, Seconds
from harken.api.results import Segment
from harken.features.frontend import Block
from harken.recognizer.hearing import Hearing
from harken.recognizer.reading import Reader
from harken.recognizer.segmenter import Segmenter, Utterance
from harken.recognizer.task import Task
from harken.search.background import Background
from harken.search.cpu import CpuSearch
from harken.search.endpoint import CommandEndpointer, Endpointer


class Stream:
    """Feed it audio in chunks of any size: the results do not depend on the chunking.

    Get one from `Recognizer.stream`, and use it from one thread at a time.
    """

    def __init__(
        self, model: AcousticModel, task: Task, options: Options, format: AudioFormat
    ) -> None:
        hearing = self._hearing = Hearing(model, format, live=options.live is not False)
        self._reader = Reader(task, options, hearing.seconds)
        frame_seconds = model.recipe.frame_seconds
        endpointer = Endpointer(options.endpointing, frame_seconds)
        if task.grammar:
            final = task.network.automaton.states["final"]
            endpointer = CommandEndpointer(options.endpointing, frame_seconds, final)
        self._segmenter = Segmenter(
            CpuSearch(task.network, task.tuning),
            lambda features: hearing.model.score(features),
            Background(model.pdf_count, task.vocabulary.phones.filler_pdfs()),
            endpointer,
            frame_seconds,
        )
        self._finished = False

    @property
    def duration(self) -> Seconds:
        """Of the audio fed so far."""
        return self._hearing.duration

    def feed(self, audio: bytes | np.ndarray) -> list[Segment]:
        """Take bytes in the stream's format, or an array of int16 or of floats in -1..1.

        Returns the segments that became final.
        """
        self._require_open()
        return self._segments(self._decode(self._hearing.feed(audio)))

    def partial(self) -> Segment | None:
        """The words heard since the last final segment, if any. They may still change."""
        return self._reader.partial(self._segmenter.start, self._segmenter.best_path())

    def finish(self) -> list[Segment]:
        """End the audio, and return the remaining segments."""
        self._require_open()
        self._finished = True
        segments = self._segments(self._decode(self._hearing.finish()))
        return segments + self._segments(self._segmenter.finish())

    def _require_open(self) -> None:
        if self._finished:
            raise InputError("the stream is finished: open another one for more audio")

    def _decode(self, blocks: Iterable[Block]) -> Iterator[Utterance]:
        for block in blocks:
            yield from self._segmenter.push(block)

    def _segments(self, utterances: Iterable[Utterance]) -> list[Segment]:
        found = (self._reader.final(one, self._reader.words(one)) for one in utterances)
        return [segment for segment in found if segment]
