"""Runs a stream's second pass beside its first, and keeps the final results in order."""

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import NamedTuple

from harken.acoustic.contract import AcousticModel
from harken.acoustic.second_pass import Passage
from harken.api.options import Options, Seconds
from harken.api.results import Segment
from harken.learning.evidence import Evidence
from harken.recognizer.passes import Loaded
from harken.recognizer.reading import Reader
from harken.recognizer.rescoring import rescore
from harken.recognizer.segmenter import Utterance
from harken.recognizer.task import Task

log = logging.getLogger(__name__)


class Finished(NamedTuple):
    """What the first pass made of a segment."""

    utterance: Utterance
    model: AcousticModel
    """As it was adapted for this segment."""
    segment: Segment
    passage: Passage
    """Without readings."""


class Improved(NamedTuple):
    segments: list[Segment]
    evidence: Evidence | None = None
    """For adaptation, if the second pass knows the words better than the first."""


class _Running(NamedTuple):
    first: list[Segment]
    deadline: float
    answer: Future[Improved]


def _budget(options: Options, live: bool, length: Seconds) -> Seconds:
    return options.rescore_budget or (5 + length if live else 60 + 10 * length)


class Finisher:
    """One segment is in the second pass at a time, and the next waits for it."""

    def __init__(
        self, loaded: Loaded | None, task: Task, reader: Reader, options: Options, live: bool
    ) -> None:
        self._loaded, self._task, self._reader = loaded, task, reader
        self._options, self._live = options, live
        self.results: list[Segment] = []
        self._running: _Running | None = None
        self._abandoned: Future[Improved] | None = None

    @property
    def waiting(self) -> list[Segment]:
        """The first pass's results that the second has yet to give back."""
        return self._running.first if self._running else []

    def add(self, segment: Segment, finished: Callable[[], Finished | None]) -> None:
        """`finished` is asked if the second pass can take the segment, and may decline."""
        self.collect(block=True)
        if not self._loaded or segment.rejected:
            self.results.append(segment)
        elif self._abandoned and not self._abandoned.done():  # Or late work would pile up.
            self._fall_back([segment], "late")
        elif (work := finished()) is None:
            self._fall_back([segment], "skipped")
        else:
            length = len(work.passage.samples) / work.passage.sample_rate
            deadline = time.monotonic() + _budget(self._options, self._live, length)
            work = work._replace(passage=work.passage._replace(deadline=deadline))
            self._running = _Running([segment], deadline, Future())
            arguments = (work, self._running.answer)
            threading.Thread(None, self._run, "harken-second-pass", arguments, daemon=True).start()
            if not self._live:
                self.collect(block=True)

    def awaited(self) -> tuple[Future[Improved], Seconds] | None:
        """What `collect` is waiting for, and for how long at most."""
        if not self._running:
            return None
        return self._running.answer, max(0, self._running.deadline - time.monotonic())

    def collect(self, block: bool = False) -> None:
        """Move the second pass's answer to `results`, if it has come or is overdue."""
        if not (self._running and self._loaded):
            return
        first, deadline, answer = self._running
        wait([answer], max(0, deadline - time.monotonic()) if block else 0)
        if not answer.done():
            if not block and time.monotonic() < deadline:
                return
            self._abandoned = answer
            self._fall_back(first, "late")
        elif isinstance(error := answer.exception(), TimeoutError):
            self._fall_back(first, "late")
        elif error:
            log.warning("The second pass %s failed: %s", self._loaded.name, error)
            self._fall_back(first, "failed")
        else:
            done = {"second_pass": "done"}
            self.results += [one.model_copy(update=done) for one in answer.result().segments]
        self._running = None

    def _fall_back(self, segments: list[Segment], why: str) -> None:
        self.results += [one.model_copy(update={"second_pass": why}) for one in segments]

    def _run(self, work: Finished, answer: Future[Improved]) -> None:
        try:
            improved = self._improve(work)
            if time.monotonic() > work.passage.deadline:
                raise TimeoutError
            answer.set_result(improved)
        except Exception as error:
            answer.set_exception(error)

    def _improve(self, work: Finished) -> Improved:
        assert self._loaded
        utterance, odds = rescore(
            self._loaded.second, work.passage, work.utterance, self._task.vocabulary, work.model
        )
        segment = self._reader.final(utterance, self._reader.words(utterance), odds)
        return Improved([segment] if segment else [])
