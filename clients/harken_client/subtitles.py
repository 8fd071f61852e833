"""SubRip and WebVTT, in cues that are short enough to read."""

import html
import textwrap
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from harken.api.results import Transcript, Word

LINE_LENGTH = 42
LINES = 2
LONGEST = 7.0
SHORTEST = 1.0
"""Seconds. A shorter cue stays on, as far as the next one allows."""

_PAUSE_WORTH = 2.0
"""To split at a pause of a second is worth this share of the cue away from its middle."""
_GLUE = "\0"
"""Stands for the spaces within a taught word, which stays on one line."""
# SubRip has no escapes, and players take these for markup.
_SRT_SAFE = str.maketrans("<>{}", "\u2039\u203a()")


class Cue(NamedTuple):
    start: float
    end: float
    text: str


def srt(transcript: "Transcript") -> str:
    return "".join(
        f"{number}\n{_span(cue, ',')}\n{cue.text.translate(_SRT_SAFE)}\n\n"
        for number, cue in enumerate(_cues(transcript), 1)
    )


def vtt(transcript: "Transcript") -> str:
    return "WEBVTT\n\n" + "".join(
        f"{_span(cue, '.')}\n{html.escape(cue.text, quote=False)}\n\n" for cue in _cues(transcript)
    )


def _cues(transcript: "Transcript") -> Iterator[Cue]:
    cues = [cue for one in transcript.segments if one.words for cue in _split(one.words)]
    limits = [cue.start for cue in cues[1:]] + [transcript.duration]
    for cue, limit in zip(cues, limits, strict=False):
        yield cue._replace(end=max(cue.end, min(cue.start + SHORTEST, limit)))


def _split(words: "Sequence[Word]") -> list[Cue]:
    """Halve the words, at a pause if one is near the middle, until each part fits."""
    start, end = words[0].start, words[-1].end
    text = " ".join(_GLUE.join(word.word.split()) for word in words)
    lines = textwrap.wrap(text, LINE_LENGTH, break_long_words=False, break_on_hyphens=False)
    if len(words) == 1 or (len(lines) <= LINES and end - start <= LONGEST):
        return [Cue(start, end, "\n".join(lines).replace(_GLUE, " "))]
    merits = [
        _PAUSE_WORTH * (after.start - before.end) - abs(count / len(words) - 0.5)
        for count, (before, after) in enumerate(pairwise(words), 1)
    ]
    cut = merits.index(max(merits)) + 1
    return _split(words[:cut]) + _split(words[cut:])


def _span(cue: Cue, point: str) -> str:
    return f"{_clock(cue.start, point)} --> {_clock(cue.end, point)}"


def _clock(time: float, point: str) -> str:
    seconds, milliseconds = divmod(round(time * 1000), 1000)
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}{point}{milliseconds:03}"
