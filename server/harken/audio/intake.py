"""The door of a stream: any chunks in, the same mono blocks out."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import soxr
from numpy.typing import NDArray

from harken.api.errors import AudioError
from harken.api.options import AudioFormat, Seconds
from harken.audio.pcm import DTYPES, Chunk, as_float, as_frames

Block = NDArray[np.float32]

BLOCKS_PER_SECOND = 10


class Intake:
    """Turns chunks of raw audio into mono float32 blocks in -1..1 at `target_rate`.

    Input is cut into blocks of 100 ms before anything is computed from it, so the blocks are
    bit-identical however the caller chunked the audio. Resampled blocks vary in length.
    `feed` and `finish` are lazy: exhaust each iterator before the next call.
    """

    def __init__(self, format: AudioFormat, target_rate: int) -> None:
        self.sample_rate = format.sample_rate
        self._channels = format.channels
        self._dtype = DTYPES[format.encoding]
        self._split_frame = b""
        self._pending = np.empty(
            (format.sample_rate // BLOCKS_PER_SECOND, format.channels), np.float32
        )
        self._frames = 0
        self._resampler = (
            soxr.ResampleStream(format.sample_rate, target_rate, 1, dtype="float32")
            if format.sample_rate != target_rate
            else None
        )

    @property
    def seconds(self) -> Seconds:
        """The length of the audio taken so far."""
        return self._frames / self.sample_rate

    def feed(self, chunk: Chunk) -> Iterator[Block]:
        """Yield the blocks that `chunk` completes."""
        if isinstance(chunk, bytes | bytearray | memoryview):
            yield from self._take_bytes(memoryview(chunk))
            return
        frames = as_frames(chunk, self._channels)
        if self._split_frame:
            raise AudioError("an array cannot follow bytes that ended inside a sample")
        yield from self._take(frames)

    def finish(self) -> Iterator[Block]:
        """Yield what is left. Bytes that make no whole sample are dropped."""
        yield from self._emit(self._pending[: self._frames % len(self._pending)], last=True)

    def _take_bytes(self, view: memoryview) -> Iterator[Block]:
        data = view.cast("B") if view.c_contiguous and view.nbytes else memoryview(bytes(view))
        frame_size = self._dtype.itemsize * self._channels
        step = frame_size * len(self._pending)
        for start in range(0, len(data), step):
            piece = self._split_frame + data[start : start + step]
            whole = len(piece) - len(piece) % frame_size
            self._split_frame = piece[whole:]
            samples = np.frombuffer(piece[:whole], self._dtype)
            yield from self._take(samples.reshape(-1, self._channels))

    def _take(self, frames: NDArray[Any]) -> Iterator[Block]:
        size = len(self._pending)
        while len(frames):
            filled = self._frames % size
            piece, frames = frames[: size - filled], frames[size - filled :]
            self._pending[filled : filled + len(piece)] = as_float(piece)
            self._frames += len(piece)
            if filled + len(piece) == size:
                yield from self._emit(self._pending, last=False)

    def _emit(self, frames: Block, last: bool) -> Iterator[Block]:
        block = frames.mean(axis=1)
        if self._resampler is not None:
            block = self._resampler.resample_chunk(block, last=last).clip(-1, 1)
        if len(block):
            yield block
