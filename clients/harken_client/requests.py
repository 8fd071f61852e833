"""Turns files and chunks of audio into requests."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from harken.api.errors import AudioError, InputError
from harken.api.options import AudioFormat, Options
from harken.api.streaming import StreamConfig
from harken.api.v1 import recognizer_pb2 as pb
from harken.api.wire import MAX_MESSAGE, Proto, to_proto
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
        yield from (Request(audio=piece) for piece in pieces(audio))


def pieces(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """A file's chunks, which may be tiny, joined to fill messages."""
    pending = b""
    for chunk in chunks:
        pending += chunk
        if len(pending) >= MESSAGE_SIZE:
            yield pending
            pending = b""
    yield pending


def align_request(source: Source, text: str) -> pb.AlignRequest:
    return _fitting(message(pb.AlignRequest, text=text, **_file(source)), name_of(source))


def adapt_request(speaker: str, source: Source, text: str) -> pb.AdaptRequest:
    request = message(pb.AdaptRequest, speaker=speaker, text=text, **_file(source))
    return _fitting(request, name_of(source))


def learn_request(
    word: str, clips: Sequence[Source], phones: Sequence[str], speaker: str | None
) -> pb.LearnRequest:
    request = message(pb.LearnRequest, word=word, phones=phones, speaker=speaker)
    for clip in clips:
        request.clips.add(**_file(clip))
        _fitting(request, name_of(clip))
    return request


def message(kind: type[Proto], **fields: object) -> Proto:
    """A message of what the caller gave. A name from the command line may be any bytes."""
    try:
        return kind(**fields)
    except UnicodeEncodeError as error:
        raise InputError(f"{error.object!r} is not valid Unicode") from None


def _file(source: Source) -> dict[str, Any]:
    """The fields that carry a whole file."""
    with open_binary(source) as file:
        content = read_up_to(file, MAX_MESSAGE, name_of(source))
    format = to_proto(pb.AudioFormat, source.format) if isinstance(source, RawAudio) else None
    return {"audio": content, "format": format}


def _fitting(request: Proto, name: str) -> Proto:
    if request.ByteSize() > MAX_MESSAGE:
        raise AudioError(f"{name}: a server takes up to {MAX_MESSAGE >> 20} MiB in this call")
    return request


def named(name: str, complaint: str) -> AudioError:
    """The server's complaint about a file, with the name that the server does not know."""
    return AudioError(f"{name}: {complaint.removeprefix('audio: ')}")


@contextmanager
def naming(source: Source) -> Iterator[None]:
    try:
        yield
    except AudioError as error:
        raise named(name_of(source), str(error)) from None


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
