"""Results as the text of a file. Imports nothing heavy, so that `--help` can list the formats."""

import json
from collections.abc import Iterable
from pathlib import PurePath
from typing import TYPE_CHECKING, Literal

from harken.api.errors import InputError
from harken_client.subtitles import srt, vtt
from harken_client.textgrid import textgrid

if TYPE_CHECKING:
    from harken.api.results import AlignedWord, Alignment, Transcript, Word

TranscriptFormat = Literal["text", "json", "srt", "vtt", "ctm"]
AlignmentFormat = Literal["json", "ctm", "textgrid"]


def render(
    transcript: "Transcript", format: TranscriptFormat, audio: str = "audio", id: str | None = None
) -> str:
    """JSON names the recording as `audio`; a ctm as `id`, by default the stem of `audio`."""
    match format:
        case "text":
            return f"{transcript.text}\n"
        case "json":
            return _json(transcript, audio)
        case "srt":
            return srt(transcript)
        case "vtt":
            return vtt(transcript)
        case "ctm":
            words = (word for segment in transcript.segments for word in segment.words)
            return _ctm(words, id or PurePath(audio).stem)
    raise InputError(f"format: a transcript cannot be written as {format!r}")


def render_alignment(alignment: "Alignment", format: AlignmentFormat, audio: str = "audio") -> str:
    """As `render`. A ctm holds only the words."""
    match format:
        case "json":
            return _json(alignment, audio)
        case "ctm":
            return _ctm(alignment.words, PurePath(audio).stem)
        case "textgrid":
            return textgrid(alignment)
    raise InputError(f"format: an alignment cannot be written as {format!r}")


def _json(result: "Transcript | Alignment", audio: str) -> str:
    return json.dumps({"audio": audio, **result.model_dump()}) + "\n"


def _ctm(words: "Iterable[Word | AlignedWord]", id: str) -> str:
    """NIST's columns: recording, channel, start, length, word, and perhaps confidence."""
    recording, lines = _one_field(id), []
    for word in words:
        line = f"{recording} 1 {word.start:.3f} {word.end - word.start:.3f} {_one_field(word.word)}"
        confidence = getattr(word, "confidence", None)
        lines.append(f"{line}\n" if confidence is None else f"{line} {confidence:.3f}\n")
    return "".join(lines)


def _one_field(text: str) -> str:
    return "_".join(text.split())
