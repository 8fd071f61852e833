"""Audio files, recognised by content and decoded piece by piece."""

import io
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain, groupby
from pathlib import Path
from typing import BinaryIO, NoReturn

import av
from av.container import InputContainer
from pydantic import ValidationError

from harken.api.errors import AudioError
from harken.api.options import AudioFormat
from harken.audio.pcm import DTYPES

Source = str | os.PathLike[str] | bytes | BinaryIO
"""A path, the content of a file, or a file that is open for binary reading."""

# Only formats that hold their own audio. Playlists and concat lists name other files and URLs.
_DEMUXERS = "aac,ac3,aiff,amr,asf,au,avi,caf,flac,matroska,mov,mp3,mpegts,nistsphere,ogg,w64,wav,wv"


class AudioFile:
    """An open recording. Iterate once over it, for chunks of raw audio in `format`."""

    def __init__(self, container: InputContainer, name: str) -> None:
        self._name = name
        if not container.streams.audio:
            raise AudioError(f"{name}: the file has no audio track")
        track = container.streams.audio[0]
        if track.codec_context is None:
            raise AudioError(f"{name}: the audio's encoding is not supported")
        frames = _decoded(container, track)
        first = next(frames, None)
        self._frames = chain([first], frames) if first is not None else frames
        # The decoder knows better than the header, but a file without samples has only that.
        origin = first if first is not None else track.codec_context
        self._layout = origin.layout
        try:
            self.format = AudioFormat(
                sample_rate=origin.sample_rate,
                channels=origin.layout.nb_channels,
                encoding="s16le" if origin.format and origin.format.bits <= 16 else "f32le",
            )
        except ValidationError:
            raise AudioError(
                f"{name}: audio at {origin.sample_rate} Hz with "
                f"{origin.layout.nb_channels} channel(s) is not supported"
            ) from None

    def __iter__(self) -> Iterator[bytes]:
        frame_size = DTYPES[self.format.encoding].itemsize * self.format.channels
        packed = "s16" if self.format.encoding == "s16le" else "flt"
        with _explained(self._name, "damaged audio"):
            # Files that were joined can change their rate or channels on the way.
            for _, run in groupby(self._frames, _shape):
                converter = av.AudioResampler(packed, self._layout, self.format.sample_rate)
                for frame in chain(run, [None]):
                    for piece in converter.resample(frame):
                        yield bytes(piece.planes[0])[: piece.samples * frame_size]


@contextmanager
def open_audio(source: Source) -> Iterator[AudioFile]:
    """Open a recording. Nothing in it can make Harken open another file or a URL.

    Any failure, now or while reading, is an `AudioError` that names the file.
    """
    name = _name_of(source)
    with ExitStack() as stack:
        with _explained(name, "not audio in a known format"):
            container = av.open(
                _Nameless(_binary(source, stack)),
                "r",
                container_options={"format_whitelist": _DEMUXERS, "protocol_whitelist": "none"},
                io_open=_refuse,
                metadata_errors="ignore",
            )
            stack.enter_context(container)
        with _explained(name, "damaged audio"):
            audio = AudioFile(container, name)
        yield audio


class _Nameless:
    """A file without its name, so that FFmpeg cannot take the extension as a hint."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        # Not wrapped: PyAV loses a KeyboardInterrupt that is raised in a callback's Python code.
        self.read, self.seekable, self.tell = file.read, file.seekable, file.tell

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        try:
            return self._file.seek(offset, whence)
        except (OSError, ValueError):
            return -1  # FFmpeg tries offsets that may not exist, and expects a status.


def _name_of(source: Source) -> str:
    if isinstance(source, str | os.PathLike):
        return os.fspath(source)
    return str(getattr(source, "name", "audio"))


def _binary(source: Source, stack: ExitStack) -> BinaryIO:
    if isinstance(source, str | os.PathLike):
        return stack.enter_context(Path(source).open("rb"))
    if isinstance(source, bytes | bytearray | memoryview):
        return io.BytesIO(source)
    if isinstance(source, io.TextIOBase) or not hasattr(source, "seekable"):
        raise AudioError(
            f"audio must be a path, bytes or a binary file, not {type(source).__name__}"
        )
    return source


def _decoded(container: InputContainer, track: av.AudioStream) -> Iterator[av.AudioFrame]:
    for number, packet in enumerate(container.demux(track)):
        try:
            yield from track.decode(packet)
        except av.InvalidDataError:
            # Sound MP3 files have tags between and after their frames, which come as packets.
            if number == 0 or container.format.name != "mp3":
                raise


def _shape(frame: av.AudioFrame) -> tuple[str, str, int]:
    return frame.format.name, frame.layout.name, frame.sample_rate


def _refuse(url: str, flags: int, options: object) -> NoReturn:
    raise PermissionError("the file refers to another file")


@contextmanager
def _explained(name: str, problem: str) -> Iterator[None]:
    try:
        yield
    except av.FFmpegError:
        raise AudioError(f"{name}: {problem}") from None
    except (OSError, ValueError) as cause:
        raise AudioError(f"{name}: {getattr(cause, 'strerror', None) or cause}") from None
