"""Tells sound that could be speech from silence, hiss and hum, at any level.

Speech changes the shape of its spectrum several times a second; noise, even as it fades in and
out, does not. A frame is active if some mel bands have swung widely against the others in the
recent past, so activity outlasts speech by that long.
"""

import numpy as np

from harken.arrays import Flags, Floats
from harken.features.recipe import FeatureRecipe
from harken.kernel import kernel

MEMORY_SECONDS = 0.4
_SMOOTHING_SECONDS = 0.05
_SWING = 12.0
"""The ratio of a band's highest power to its lowest that counts as movement."""
_OPENING_SWING = 7.0
"""Enough in the first second: a tightly trimmed word has no background to stand out from. Over
minutes, noise would reach it by chance."""
_MOVING_BANDS = 4


@kernel
def mark_activity(energies: Floats, span: int, opening: int, active: Flags) -> None:
    """`energies` is (frames, filters), with NaN for none. Marks its last `len(active)` frames.

    So many of those are still in the `opening`.
    """
    for index in range(len(active)):
        end = len(energies) - len(active) + index + 1
        moving, swing = 0, _OPENING_SWING if index < opening else _SWING
        for band in range(energies.shape[1]):
            low, high = np.inf, 0.0
            for frame in range(max(0, end - span), end):
                value = energies[frame, band]
                low, high = value if value < low else low, value if value > high else high
            moving += high > swing * low
        active[index] = moving >= _MOVING_BANDS


class ActivityDetector:
    def __init__(self, recipe: FeatureRecipe) -> None:
        self._span = round(MEMORY_SECONDS * recipe.frame_rate)
        self._width = max(1, round(_SMOOTHING_SECONDS * recipe.frame_rate))
        self._opening = recipe.frame_rate
        self._recent: Floats = np.zeros((0, recipe.filters))

    def push(self, energies: Floats) -> Flags:
        """One flag for each of (frames, filters). Digital silence, which has no shape, is NaN."""
        recent = np.concatenate([self._recent[-self._span - self._width :], energies])
        self._recent = recent
        count = max(0, len(recent) - self._width + 1)
        smoothed = recent[:count].copy()
        for shift in range(1, self._width):
            smoothed += recent[shift : shift + count]
        smoothed /= np.sort(smoothed, axis=1)[:, smoothed.shape[1] // 2, None]
        active = np.zeros(len(energies), np.bool_)
        mark_activity(smoothed, self._span, self._opening, active)
        self._opening -= len(energies)
        return active
