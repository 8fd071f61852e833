"""Where a recording's bytes come from."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from harken.api.errors import AudioError
from harken.api.options import AudioFormat

File = str | os.PathLike[str] | bytes | BinaryIO
"""A path, the content of a file, or a file that is open for binary reading."""


@dataclass(frozen=True)
class RawAudio:
    """A file of bare samples, with the format that it has no header to tell."""

    file: File
    format: AudioFormat


Source = File | RawAudio


def name_of(source: Source) -> str:
    if isinstance(source, RawAudio):
        return name_of(source.file)
    if isinstance(source, str | os.PathLike):
        return os.fspath(source)
    return str(getattr(source, "name", "audio"))


@contextmanager
def open_binary(source: Source) -> Iterator[BinaryIO]:
    """A file that the caller opened stays open."""
    file = source.file if isinstance(source, RawAudio) else source
    if isinstance(file, str | os.PathLike):
        with file_errors(name_of(file)):
            opened = Path(file).open("rb")  # noqa: SIM115
        with opened:
            yield opened
    elif isinstance(file, bytes | bytearray | memoryview):
        yield io.BytesIO(file)
    elif isinstance(file, io.TextIOBase) or not hasattr(file, "seekable"):
        raise AudioError(f"audio must be a path, bytes or a binary file, not {type(file).__name__}")
    else:
        yield file


def read_up_to(file: BinaryIO, size: int, name: str) -> bytes:
    """Fewer bytes only at the end, even from an unbuffered pipe."""
    pieces = []
    with file_errors(name):
        while size and (piece := file.read(size)):
            pieces.append(piece)
            size -= len(piece)
    return b"".join(pieces)


@contextmanager
def file_errors(name: str) -> Iterator[None]:
    """Make a failure to open or read into an `AudioError` that names the file."""
    try:
        yield
    except (OSError, ValueError) as cause:
        raise AudioError(f"{name}: {getattr(cause, 'strerror', None) or cause}") from None
