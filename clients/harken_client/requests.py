"""Turns files and chunks of audio into the messages of a stream."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from harken.api.errors import AudioError
from harken.api.options import AudioFormat, Options
from harken.api.streaming import StreamConfig
from harken.api.v1 import recognizer_pb2 as pb
from harken.api.wire import to_proto
from harken.audio.files import Source, open_audio
from harken.audio.pcm import DTYPES, Chunk, as_float, as_frames

Request = pb.StreamingRecognizeRequest

MESSAGE_SIZE = 1 << 16


def config_request(config: StreamConfig) -> Request:
    return Request(config=to_proto(pb.StreamConfig, config))


def audio_requests(chunk: Chunk, format: AudioFormat) -> Iterator[Request]:
    data = _encoded(chunk, format)
    for start in range(0, len(data), MESSAGE_SIZE):
        yield Request(audio=data[start : start + MESSAGE_SIZE])


def file_requests(source: Source, options: Options | None) -> Iterator[Request]:
    """The file is opened in here, so that only the thread that reads it can close it."""
    with open_audio(source) as audio:
        yield config_request(StreamConfig.for_file(audio.format, options))
        pending = b""
        for chunk in audio:
            pending += chunk
            if len(pending) >= MESSAGE_SIZE:
                yield Request(audio=pending)
                pending = b""
        yield Request(audio=pending)


class Upload:
    """Carries an error in the audio's source to the caller.

    gRPC reads requests on a thread or task of its own, and would only log the error.
    """

    def __init__(self) -> None:
        self._error: Exception | None = None

    @contextmanager
    def sending(self) -> Iterator[None]:
        """Keep an error, and let the stream end as if the audio had."""
        try:
            yield
        except Exception as error:
            self._error = error

    @contextmanager
    def receiving(self) -> Iterator[None]:
        """Raise the kept error at the end, in place of whatever the server made of it."""
        try:
            yield
        except Exception:
            if self._error is None:
                raise
        if self._error is not None:
            raise self._error


def _encoded(chunk: Chunk, format: AudioFormat) -> bytes:
    if isinstance(chunk, bytes | bytearray | memoryview):
        return bytes(chunk)
    frames = as_frames(chunk, format.channels)
    if format.encoding == "f32le":
        frames = as_float(frames)
    elif frames.dtype.kind == "f":
        raise AudioError('float samples need a format with the encoding "f32le"')
    return np.asarray(frames, DTYPES[format.encoding]).tobytes()
