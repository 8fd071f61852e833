"""Many recordings at once."""

import sys
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import BinaryIO, NamedTuple, Protocol

from harken.api.errors import HarkenError, InputError
from harken.api.options import AudioFormat, Options
from harken.api.results import Transcript
from harken.audio.sources import RawAudio, Source, file_errors
from harken.service.workers import cores
from harken_client.inputs import Recording
from harken_client.outputs import OutputFolder, Target

_AHEAD = 32
"""Results that each job may have waiting behind a long recording."""


class Transcriber(Protocol):
    """A `Recognizer` or a `Client`."""

    def transcribe(self, source: Source, options: Options, /) -> Transcript: ...


class Outcome(NamedTuple):
    """It has neither transcript nor error if the output folder held its result already."""

    recording: Recording
    transcript: Transcript | None = None
    error: HarkenError | None = None


class Progress(NamedTuple):
    done: int
    total: int
    fraction: float
    """Of the bytes to decode, those that have been read."""


class Batch:
    """Iterate once over it to transcribe on `jobs` threads, and get outcomes in input order.

    `raw` is the format of the recordings if they have no header.
    """

    def __init__(
        self,
        engine: Transcriber,
        recordings: Sequence[Recording],
        options: Options | None = None,
        *,
        jobs: int | None = None,
        raw: AudioFormat | None = None,
        output: OutputFolder | None = None,
    ) -> None:
        if jobs is not None and jobs < 1:
            raise InputError("jobs: there must be at least one")
        self._engine, self._recordings, self._options = engine, recordings, options or Options()
        self._jobs, self._raw, self._output = jobs or cores(), raw, output
        self._sizes = [_size(recording) for recording in recordings]
        self._done: list[int] = []
        self._reading: dict[int, BinaryIO] = {}

    def __iter__(self) -> Iterator[Outcome]:
        pool = ThreadPoolExecutor(self._jobs, thread_name_prefix="harken-batch")
        waiting: deque[Future[Outcome]] = deque()
        try:
            for index, recording in enumerate(self._recordings):
                waiting.append(pool.submit(self._run, index, self._claim(recording)))
                if len(waiting) >= _AHEAD * self._jobs:
                    yield waiting.popleft().result()
            while waiting:
                yield waiting.popleft().result()
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    def progress(self) -> Progress:
        """Any thread may ask."""
        done = self._done.copy()
        read = sum(self._sizes[index] for index in done)
        for index, file in self._reading.copy().items():
            with suppress(OSError, ValueError):  # It is a pipe, or has just been closed.
                read += min(file.tell(), self._sizes[index])
        return Progress(len(done), len(self._sizes), read / max(sum(self._sizes), 1))

    def _claim(self, recording: Recording) -> Target | None:
        """Names go out in input order, whichever job ends first."""
        if self._output is None or recording.error:
            return None
        return self._output.claim(recording, settings=repr((self._options, self._raw)))

    def _run(self, index: int, target: Target | None) -> Outcome:
        recording = self._recordings[index]
        try:
            if recording.error:
                raise recording.error
            transcript = None if target and target.is_done() else self._transcribe(index)
            if target and transcript:
                target.write(transcript)
            outcome = Outcome(recording, transcript)
        except HarkenError as error:
            # Without the traceback, which would keep a whole decoder alive.
            error.__context__ = None
            outcome = Outcome(recording, error=error.with_traceback(None))
        if outcome.transcript is None:
            self._sizes[index] = 0  # It took no time, so it must not sway the estimate.
        self._done.append(index)
        return outcome

    def _transcribe(self, index: int) -> Transcript:
        path = self._recordings[index].path
        if path is None:
            return self._engine.transcribe(self._source(sys.stdin.buffer), self._options)
        with file_errors(str(path)):
            file = path.open("rb", buffering=0)  # Unbuffered, `tell` is safe on another thread.
        with file:
            self._reading[index] = file
            try:
                return self._engine.transcribe(self._source(file), self._options)
            finally:
                del self._reading[index]

    def _source(self, file: BinaryIO) -> Source:
        return RawAudio(file, self._raw) if self._raw else file


def _size(recording: Recording) -> int:
    with suppress(OSError, ValueError):
        if recording.path:
            return recording.path.stat().st_size
    return 0
