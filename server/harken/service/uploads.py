"""The recordings of a `RecognizeMany` call, as files that a thread reads while they arrive."""

import asyncio
import io
from collections.abc import AsyncIterator, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from typing import Any

from harken.api.errors import AudioError, InputError
from harken.api.options import AudioFormat
from harken.api.v1 import recognizer_pb2 as pb
from harken.api.wire import from_proto
from harken.audio.sources import RawAudio

Request = pb.RecognizeManyRequest


class Uploads:
    """Make and close it on the event loop, and iterate over it on another thread.

    A message is taken only when its audio is read, so gRPC holds back a client that is faster.
    """

    def __init__(self, requests: AsyncIterator[Request]) -> None:
        self._requests = requests
        self._loop = asyncio.get_running_loop()
        self._closed: Future[Request | None] = Future()

    def __iter__(self) -> Iterator[RawAudio]:
        while (request := self._receive()) is not None:
            if not request.HasField("format"):
                raise InputError("format: each recording must begin with its format")
            file = _File(self._pieces())
            yield RawAudio(io.BufferedReader(file), from_proto(AudioFormat, request.format))
            file.discard()

    def close(self) -> None:
        """The thread gets a `CancelledError` when it next needs a message."""
        self._closed.set_result(None)

    def _pieces(self) -> Iterator[bytes | None]:
        """One recording's audio, and then None if the client could not read it all."""
        while (request := self._receive()) is not None and request.HasField("audio"):
            yield request.audio
        if request is None or not request.HasField("end"):
            raise InputError("end: each recording's audio must be followed by its end")
        if request.end.broken:
            yield None

    def _receive(self) -> Request | None:
        async def read() -> Request | None:
            return await anext(self._requests, None)

        if not self._closed.done():
            reading = asyncio.run_coroutine_threadsafe(read(), self._loop)
            wait([reading, self._closed], return_when=FIRST_COMPLETED)
            if not reading.cancel():
                return reading.result()
        raise CancelledError


class _File(io.RawIOBase):
    def __init__(self, pieces: Iterator[bytes | None]) -> None:
        self._pieces = pieces
        self._piece = io.BytesIO()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if count := self._piece.readinto(buffer):
            return count
        for piece in self._pieces:
            if piece is None:
                raise AudioError("audio: the client could not read all of it")
            if piece:
                self._piece = io.BytesIO(piece)
                return self._piece.readinto(buffer)
        return 0

    def discard(self) -> None:
        """Pass over what the reader left, as it does after an error."""
        for _ in self._pieces:
            pass
