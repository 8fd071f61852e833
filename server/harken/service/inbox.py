"""Lets a thread read a call's messages while they arrive."""

import asyncio
import io
from collections.abc import AsyncIterator, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class Inbox(Generic[T]):
    """Make and close it on the event loop, and `receive` on another thread.

    A message is taken only when it is wanted, so gRPC holds back a client that is faster.
    """

    def __init__(self, messages: AsyncIterator[T]) -> None:
        self._messages, self._loop = messages, asyncio.get_running_loop()
        self._closed: Future[T | None] = Future()

    def close(self) -> None:
        """The thread gets a `CancelledError` when it next needs a message."""
        self._closed.set_result(None)

    def receive(self) -> T | None:
        async def read() -> T | None:
            return await anext(self._messages, None)

        if not self._closed.done():
            reading = asyncio.run_coroutine_threadsafe(read(), self._loop)
            wait([reading, self._closed], return_when=FIRST_COMPLETED)
            if not reading.cancel():
                return reading.result()
        raise CancelledError


class Pieces(io.RawIOBase):
    """Some bytes objects as one file, which cannot seek. A read waits for one piece at most."""

    def __init__(self, pieces: Iterator[bytes]) -> None:
        self._pieces, self._piece = pieces, io.BytesIO()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if count := self._piece.readinto(buffer):
            return count
        self._piece = io.BytesIO(next(filter(None, self._pieces), b""))
        return self._piece.readinto(buffer)
