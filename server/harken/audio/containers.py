"""Every format but plain WAV, through FFmpeg."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, groupby
from typing import BinaryIO, NoReturn

import av
from av.container import InputContainer
from pydantic import ValidationError

from harken.api.errors import AudioError
from harken.api.options import AudioFormat
from harken.audio.pcm import frame_size
from harken.audio.sources import file_errors

# Only formats that hold their own audio. Playlists and concat lists name other files and URLs.
_DEMUXERS = (
    "aac,ac3,aiff,amr,asf,au,avi,caf,flac,flv,matroska,mov,mp3,mpeg,mpegts,nistsphere,ogg,"
    "w64,wav,wv"
)

log = logging.getLogger(__name__)


class Track:
    """A container's first audio track. Iterate once over it, for raw audio in `format`."""

    def __init__(self, container: InputContainer, name: str) -> None:
        self._name = name
        if not container.streams.audio:
            raise AudioError(f"{name}: the file has no audio track")
        track = container.streams.audio[0]
        if track.codec_context is None:
            raise AudioError(f"{name}: the audio's encoding is not supported")
        frames = _decoded(container, track, name)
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
        size = frame_size(self.format)
        packed = "s16" if self.format.encoding == "s16le" else "flt"
        with _explained(self._name, "damaged audio"):
            # Files that were joined can change their rate or channels on the way.
            for _, run in groupby(self._frames, _shape):
                converter = av.AudioResampler(packed, self._layout, self.format.sample_rate)
                for frame in chain(run, [None]):
                    for piece in converter.resample(frame):
                        yield bytes(piece.planes[0])[: piece.samples * size]


@contextmanager
def open_track(file: BinaryIO, name: str, *, live: bool = False) -> Iterator[Track]:
    """Nothing in the file can make FFmpeg open another file or a URL.

    It must be seekable, unless it is `live`: then FFmpeg reads as little ahead as it can.
    """
    options = {"format_whitelist": _DEMUXERS, "protocol_whitelist": "none"}
    if live:
        options |= {"probesize": "2048", "analyzeduration": "1"}
    with _explained(name, "not audio in a known format"):
        container = av.open(
            _Nameless(file),
            "r",
            container_options=options,
            io_open=_refuse,
            metadata_errors="ignore",
        )
    with container:
        with _explained(name, "damaged audio"):
            track = Track(container, name)
        yield track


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


def _decoded(
    container: InputContainer, track: av.AudioStream, name: str
) -> Iterator[av.AudioFrame]:
    """All that can be decoded. Damage is an error only if that is nothing."""
    seconds = 0.0
    damaged_at = None
    for frame in _frames(container, track):
        if frame is not None:
            seconds += frame.samples / frame.sample_rate
            yield frame
        elif damaged_at is None:
            damaged_at = seconds
    if damaged_at is None:
        return
    if not seconds:
        raise AudioError(f"{name}: damaged audio")
    # Sound MP3 files have tags between and after their frames, which come as bad packets.
    if container.format.name != "mp3":
        log.warning("%s: cut or damaged at %.1f s; %.1f s could be read", name, damaged_at, seconds)


def _frames(container: InputContainer, track: av.AudioStream) -> Iterator[av.AudioFrame | None]:
    """None stands for a damaged part."""
    try:
        for packet in container.demux(track):
            try:
                yield from track.decode(packet)
            except av.FFmpegError:
                yield None
    except av.FFmpegError:
        yield None


def _shape(frame: av.AudioFrame) -> tuple[str, str, int]:
    return frame.format.name, frame.layout.name, frame.sample_rate


def _refuse(url: str, flags: int, options: object) -> NoReturn:
    raise PermissionError("the file refers to another file")


@contextmanager
def _explained(name: str, problem: str) -> Iterator[None]:
    with file_errors(name):
        try:
            yield
        except av.FFmpegError:
            raise AudioError(f"{name}: {problem}") from None
