"""Turns files and chunks of audio into requests."""

from collections.abc import Iterator
from contextlib import contextmanager

from harken.api.errors import AudioError
from harken.api.options import AudioFormat, Options
from harken.api.streaming import StreamConfig
from harken.api.v1 import recognizer_pb2 as pb
from harken.api.wire import MAX_MESSAGE, to_proto
from harken.audio.files import open_audio
from harken.audio.pcm import Chunk, encode
from harken.audio.sources import RawAudio, Source, name_of, open_binary, read_up_to

Request = pb.StreamingRecognizeRequest

MESSAGE_SIZE = 1 << 16


def config_request(config: StreamConfig) -> Request:
    return Request(config=to_proto(pb.StreamConfig, config))


def audio_requests(chunk: Chunk, format: AudioFormat) -> Iterator[Request]:
    data = encode(chunk, format)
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


def align_request(source: Source, text: str) -> pb.AlignRequest:
    with open_binary(source) as file:
        content = read_up_to(file, MAX_MESSAGE, name_of(source))
    format = source.format if isinstance(source, RawAudio) else None
    request = pb.AlignRequest(
        audio=content, text=text, format=to_proto(pb.AudioFormat, format) if format else None
    )
    if request.ByteSize() > MAX_MESSAGE:
        raise AudioError(
            f"{name_of(source)}: a server aligns files of up to {MAX_MESSAGE >> 20} MiB"
        )
    return request


@contextmanager
def naming(source: Source) -> Iterator[None]:
    """Put a file's name into the server's complaint about it, which has none."""
    try:
        yield
    except AudioError as error:
        raise AudioError(f"{name_of(source)}: {str(error).removeprefix('audio: ')}") from None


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
