import threading

import numpy as np
import pytest

from harken import AudioError, AudioFormat
from harken_client.takes import record_take
from signals import clip_samples, noise

WORDS = clip_samples()[4000:20000]


def chunks(*parts):
    samples = np.concatenate(parts)
    return iter([chunk.tobytes() for chunk in samples.reshape(-1, 800)])


@pytest.mark.parametrize("level", [0, 100])
def test_takes_end_at_pauses_and_hold_the_whole_word(level):
    pause, click = noise(48000, level), noise(800, 9000)
    audio = chunks(click, pause, pause, WORDS, pause, WORDS, pause)
    for longest in (9, 2.5):
        take = record_take(audio, AudioFormat(), threading.Event()).file
        assert WORDS.tobytes() in take
        assert len(take) <= longest * 32000


def test_a_take_without_a_word_ends_on_request_or_fails():
    def pressing(at):
        for number, chunk in enumerate(chunks(noise(320_000))):
            if number == at:
                stop.set()
            yield chunk

    stop = threading.Event()
    assert len(record_take(pressing(39), AudioFormat(), stop).file) == 40 * 1600
    with pytest.raises(AudioError, match="no word stood out"):
        record_take(pressing(1), AudioFormat(), stop)
