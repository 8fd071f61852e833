"""Several channels as one."""

import numpy as np
from numpy.typing import NDArray

_MEMORY = 0.999
"""The share of the past that each block keeps: of 100 ms blocks, the last minutes count."""
_SAME_SOUND = 0.5
"""The least correlation, of either sign, between channels that carry one sound."""


class Downmix:
    """Averages the channels that carry the loudest one's sound, and adds in the others.

    A plain mean would cancel an inverted channel, and halve a voice beside a silent one.
    No channel is dropped, so a second voice is heard from its first word.
    """

    def __init__(self, channels: int) -> None:
        self._covariance = np.zeros((channels, channels))

    def __call__(self, frames: NDArray[np.float32]) -> NDArray[np.float32]:
        """Mix the next block, of shape (n, channels), into a new array."""
        if frames.shape[1] == 1 or not len(frames):
            return frames[:, 0].copy()
        centred = frames - frames.mean(axis=0, dtype=np.float64)
        self._covariance = _MEMORY * self._covariance + centred.T @ centred
        return (frames @ self._weights()).clip(-1, 1).astype(np.float32)

    def _weights(self) -> NDArray[np.float64]:
        power = self._covariance.diagonal()
        shared = self._covariance[power.argmax()]
        same = np.abs(shared) > _SAME_SOUND * np.sqrt(power.max() * power)
        # The first of them sets the polarity, since another may be the loudest next time.
        signs = np.where(same, np.sign(shared * shared[same.argmax()]), 1)
        return signs / max(same.sum(), 1)
