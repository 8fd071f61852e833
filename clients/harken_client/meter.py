"""Opens the recordings of a batch, and tells from their files how far it has come."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

from harken_client.inputs import Recording


class Progress(NamedTuple):
    done: int
    total: int
    fraction: float
    """Of the bytes to decode, those that have been read."""


class Meter:
    def __init__(self, recordings: Sequence[Recording]) -> None:
        self._recordings = recordings
        self._sizes = [_size(recording) for recording in recordings]
        self._reading: dict[int, BinaryIO] = {}
        self._read: set[int] = set()
        self._done: set[int] = set()

    @contextmanager
    def open(self, index: int) -> Iterator[BinaryIO | Path]:
        """A file that cannot be opened comes as its path, for the engine to say why in turn."""
        path = self._recordings[index].path
        if path is None:
            yield sys.stdin.buffer
        elif (file := _opened(path)) is None:
            yield path
        else:
            with file:
                self._reading[index] = file
                try:
                    yield file
                finally:
                    self._reading.pop(index, None)  # A failed try may outlive the next.
                    with suppress(OSError, ValueError):  # A pipe has no size; or it is closed.
                        if file.tell():  # An engine may only note the file, and read it later.
                            self._read.add(index)

    def finish(self, index: int, *, decoded: bool) -> None:
        if not decoded:
            self._sizes[index] = 0  # It took no time, so it must not sway the estimate.
        self._done.add(index)

    def progress(self) -> Progress:
        done = self._done.copy()
        whole = done | self._read.copy()
        read = sum(self._sizes[index] for index in whole)
        for index, file in self._reading.copy().items():
            with suppress(OSError, ValueError):  # It is a pipe, or has just been closed.
                read += 0 if index in whole else min(file.tell(), self._sizes[index])
        return Progress(len(done), len(self._sizes), read / max(sum(self._sizes), 1))


def _opened(path: Path) -> BinaryIO | None:
    with suppress(OSError, ValueError):
        return path.open("rb", buffering=0)  # Unbuffered, `tell` is safe on another thread.
    return None


def _size(recording: Recording) -> int:
    with suppress(OSError, ValueError):
        if recording.path:
            return recording.path.stat().st_size
    return 0
