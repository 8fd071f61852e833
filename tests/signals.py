"""Audio for tests, and ways to cut it."""

import io
import wave
from itertools import pairwise

import numpy as np
from hypothesis import strategies as st

from support import CLIP


def wav(samples, rate=16000):
    """The bytes of a WAV file that holds int16 samples of shape (n,) or (n, channels)."""
    content = io.BytesIO()
    with wave.open(content, "wb") as file:
        file.setparams((1 if samples.ndim == 1 else samples.shape[1], 2, rate, 0, "NONE", ""))
        file.writeframes(samples.astype("<i2").tobytes())
    return content.getvalue()


def clip_samples():
    """The bundled clip, as int16 at 16 kHz."""
    with wave.open(str(CLIP)) as file:
        return np.frombuffer(file.readframes(file.getnframes()), "<i2")


def noise(shape, level=3000):
    return np.random.default_rng(0).normal(0, level, shape).astype(np.int16)


def chunkings(audio):
    """A strategy for lists of pieces, empty ones too, that join to `audio`."""
    cuts = st.lists(st.integers(0, len(audio)), max_size=40)
    return cuts.map(lambda at: [audio[a:b] for a, b in pairwise([0, *sorted(at), len(audio)])])


WITHOUT_SPEECH = {
    "empty": np.zeros(0, np.int16),
    "one sample": np.ones(1, np.int16),
    "very short": noise(160),
    "zeros": np.zeros(32000, np.int16),
    "quiet room": noise(32000, level=3),
    "hiss": noise(48000, level=600),
}
