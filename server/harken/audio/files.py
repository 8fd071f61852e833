"""Audio files, recognised by content and decoded piece by piece."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from itertools import chain
from typing import BinaryIO

from harken.api.errors import AudioError
from harken.api.options import AudioFormat
from harken.audio.containers import open_track
from harken.audio.sources import RawAudio, Source, file_errors, name_of, open_binary, read_up_to
from harken.audio.wav import WavReader, is_wav

__all__ = ["AudioFile", "Source", "open_audio"]

_PIECE = 1 << 16


@dataclass(frozen=True)
class AudioFile:
    """An open recording. Iterate once over it, for chunks of raw audio in `format`."""

    format: AudioFormat
    chunks: Iterable[bytes]

    def __iter__(self) -> Iterator[bytes]:
        return iter(self.chunks)


@contextmanager
def open_audio(source: Source) -> Iterator[AudioFile]:
    """Open a recording. Nothing in it can make Harken open another file or a URL.

    Any failure, now or while reading, is an `AudioError` that names the file.
    """
    name = name_of(source)
    with open_binary(source) as file, ExitStack() as stack:
        pieces = iter(lambda: read_up_to(file, _PIECE, name), b"")
        if isinstance(source, RawAudio):
            yield AudioFile(source.format, pieces)
            return
        head = next(pieces, b"")
        audio = _plain_wav(head, pieces, name)
        if audio is None:
            with file_errors(name):
                whole = _rewound(file, head, stack)
            track = stack.enter_context(open_track(whole, name))
            audio = AudioFile(track.format, track)
        yield audio


def _plain_wav(head: bytes, rest: Iterator[bytes], name: str) -> AudioFile | None:
    if head.startswith(b"RIFX"):  # FFmpeg would read it as noise.
        raise AudioError(f"{name}: big-endian WAV (RIFX) is not supported; convert it with sox")
    if is_wav(head):
        reader = WavReader(name)
        with suppress(AudioError):  # FFmpeg knows more encodings.
            first = reader.feed(head)
            if reader.format:
                return AudioFile(
                    reader.format, filter(None, chain([first], map(reader.feed, rest)))
                )
    return None


def _rewound(file: BinaryIO, head: bytes, stack: ExitStack) -> BinaryIO:
    """The file from its head on. A pipe is copied to disk, since an index may come last."""
    if file.seekable():
        file.seek(-len(head), os.SEEK_CUR)
        return file
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    copy.write(head)
    shutil.copyfileobj(file, copy)
    copy.seek(0)
    return copy
