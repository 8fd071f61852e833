"""Cuts one spoken word from the microphone's audio."""

import math
import threading
from collections.abc import Iterator

import numpy as np

from harken.api.errors import AudioError
from harken.api.options import AudioFormat, Seconds
from harken.audio.sources import RawAudio

_LONGEST: Seconds = 15
_PAUSE: Seconds = 0.8
_SHORTEST_WORD: Seconds = 0.12
"""Longer than a click."""
_LEAD: Seconds = 0.5
"""What is kept before the word, whose start may be soft."""
_MARGIN = 15
"""The decibels by which a word stands out from the pause after it."""
_QUIET = 10
"""The level of 16-bit samples under which all is silence."""


def record_take(chunks: Iterator[bytes], format: AudioFormat, stop: threading.Event) -> RawAudio:
    """Take short 16-bit chunks of one length, until a pause follows a word or `stop` is set."""
    taken, levels = [], []
    for chunk in chunks:
        samples = np.frombuffer(chunk, "<i2").reshape(-1, format.channels)
        step = len(samples) / format.sample_rate
        taken.append(chunk)
        levels.append(20 * math.log10(max(samples.std(axis=0).max(), _QUIET)))
        background = max(levels[-round(_PAUSE / step) :])
        loud = [index for index, level in enumerate(levels) if level > background + _MARGIN]
        if len(loud) * step >= _SHORTEST_WORD:
            del taken[: max(loud[0] - round(_LEAD / step), 0)]
            break
        if len(taken) * step < _LEAD:
            stop.clear()  # It was meant for the take before, which had ended by itself.
        elif stop.is_set():
            break
        elif len(taken) * step >= _LONGEST:
            raise AudioError(
                f"no word stood out in {_LONGEST} s: check the microphone, "
                "or end each take with Enter"
            )
    return RawAudio(b"".join(taken), format)
