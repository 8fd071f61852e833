import numpy as np
import pytest

from recordings import read
from signals import clip_samples, noise, wav

VOICE = clip_samples() // 2


def mixed(*channels):
    return read(wav(np.stack(channels, axis=1))) * 32768


@pytest.mark.parametrize("delay", [0, len(VOICE)], ids=["at once", "in turn"])
def test_two_voices_are_both_kept_at_their_level(delay):
    first, second = np.pad(VOICE, (0, delay)), np.pad(VOICE[::-1] // 8, (delay, 0))
    assert np.array_equal(mixed(first, second), first + second)


def test_hiss_on_an_unused_channel_does_not_lower_the_voice():
    assert np.abs(mixed(noise(len(VOICE), level=2), VOICE) - VOICE).max() < 12


def test_an_offset_does_not_hide_an_inverted_channel():
    speech = slice(8000, None)
    assert np.array_equal(mixed(VOICE + 5000, 5000 - VOICE)[speech], VOICE[speech])
