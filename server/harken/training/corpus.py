"""Training corpora: a manifest, a Kaldi data folder, or a LibriSpeech tree."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from harken.api.errors import InputError
from harken.manifest import read_manifest
from harken.textfile import read_lines


class Recording(NamedTuple):
    name: str
    """What messages call it."""
    audio: Path
    speaker: str
    text: str
    span: tuple[float, float] | None = None
    """Seconds, if it is only a part of the file."""


def read_corpus(path: Path) -> list[Recording]:
    """A recording with no speaker counts as a speaker of its own."""
    if not path.is_dir():
        return [
            Recording(str(row.audio), row.audio, row.speaker or str(row.audio), row.text or "")
            for row in read_manifest(path, need_text=True)
        ]
    recordings = list(_kaldi(path) if (path / "wav.scp").exists() else _librispeech(path))
    if not recordings:
        raise InputError(f"{path}: no recordings: expected wav.scp and text, or *.trans.txt files")
    return recordings


def _table(path: Path) -> dict[str, tuple[str, str]]:
    """Each line's first field, to the place of the line and the rest of it."""
    table = {}
    for number, line in enumerate(read_lines(path), 1):
        if fields := line.split(maxsplit=1):
            if fields[0] in table:
                raise InputError(f"{path}, line {number}: {fields[0]!r} is listed twice")
            table[fields[0]] = (f"{path}, line {number}", "".join(fields[1:]).strip())
    return table


def _kaldi_audio(folder: Path, place: str, value: str) -> Path:
    if value.endswith("|"):
        # Commands are never run. The usual ones only convert a format that Harken reads itself.
        tool, *arguments = value[:-1].split() or [""]
        files = [one for one in arguments if one.lower().endswith((".flac", ".sph", ".wv1"))]
        if Path(tool).name not in ("flac", "sph2pipe") or len(files) != 1 or "|" in arguments:
            raise InputError(f"{place}: commands are not run; give the audio file's path")
        value = files[0]
    # Kaldi's paths start from the recipe's folder, which is usually two above the data.
    roots = (folder, Path(), folder.resolve().parent.parent)
    return next((root / value for root in roots if (root / value).exists()), folder / value)


def _kaldi(folder: Path) -> Iterator[Recording]:
    files = _table(folder / "wav.scp")
    speakers, segments = (
        _table(folder / name) if (folder / name).exists() else {}
        for name in ("utt2spk", "segments")
    )
    for name, (place, text) in _table(folder / "text").items():
        source, span = name, None
        if name in segments:
            place, value = segments[name]
            try:
                source, start, end = value.split()
                span = (float(start), math.inf if float(end) == -1 else float(end))
            except ValueError:
                span = (math.nan, math.nan)
            if not 0 <= span[0] < span[1]:
                raise InputError(f"{place}: expected a recording, a start and a later end")
        if source not in files:
            raise InputError(f"{place}: {source!r} is not in wav.scp")
        speaker = speakers.get(name, (place, name))[1]
        yield Recording(name, _kaldi_audio(folder, *files[source]), speaker, text, span)


def _librispeech(root: Path) -> Iterator[Recording]:
    for listing in sorted(root.rglob("*.trans.txt")):
        files = {path.stem: path for path in sorted(listing.parent.iterdir())}
        for name, (_, text) in _table(listing).items():
            audio = files.get(name, listing.parent / f"{name}.flac")
            yield Recording(str(audio), audio, name.partition("-")[0], text)
