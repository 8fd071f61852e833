"""The streaming front end: samples in, blocks of feature vectors out."""

from typing import NamedTuple

import numpy as np

from harken.arrays import Flags, Floats
from harken.features.activity import ActivityDetector
from harken.features.mfcc import MelAnalyser, cepstra, mel_filters
from harken.features.noise import NoiseRemover
from harken.features.recipe import FeatureRecipe


class Block(NamedTuple):
    """Consecutive frames."""

    features: Floats
    """(frames, dimension), float32"""
    active: Flags
    """Which frames could be speech."""


class Deltas:
    """Appends the recipe's differences to each frame. The first and last frames repeat."""

    def __init__(self, recipe: FeatureRecipe) -> None:
        self._deltas = recipe.deltas
        self._reach = max((abs(offset) for taps in recipe.deltas for offset, _ in taps), default=0)
        self._held: Floats = np.zeros((0, recipe.cepstra))

    def push(self, frames: Floats, last: bool = False) -> Floats:
        """(frames, cepstra) to (frames, dimension), lagging by the widest difference's reach."""
        reach = self._reach
        before = self._held if len(self._held) else frames[:1].repeat(reach, axis=0)
        padded = np.concatenate([before, frames])
        if last:
            padded = np.concatenate([padded, padded[-1:].repeat(reach, axis=0)])
        count = max(0, len(padded) - 2 * reach)
        self._held = padded[count:]
        result = np.zeros((count, 1 + len(self._deltas), padded.shape[1]), np.float32)
        result[:, 0] = padded[reach : reach + count]
        for column, taps in enumerate(self._deltas, 1):
            for offset, weight in taps:
                result[:, column] += weight * padded[reach + offset : reach + offset + count]
        return result.reshape(count, result.shape[1] * result.shape[2])


class FrontEnd:
    """Features before mean normalisation."""

    def __init__(self, recipe: FeatureRecipe) -> None:
        self._recipe = recipe
        # An offset says nothing about speech, and leaks into the low filters if it is left in.
        self._analyser = MelAnalyser(recipe.model_copy(update={"remove_dc": True}))
        self._activity = ActivityDetector(recipe)
        self._noise = NoiseRemover() if recipe.remove_noise else None
        self._deltas = Deltas(recipe)
        self._flags: Flags = np.zeros(0, np.bool_)
        self._offset: float | None = None
        self._quietest = _rounding_noise(recipe)

    def push(self, samples: Floats, last: bool = False) -> Block:
        """Take mono samples in -1..1, at the recipe's rate."""
        if self._offset is None and len(samples):
            self._offset = float(samples.mean())
        energies = self._analyser.push(samples - (self._offset or 0.0), last)
        nothing = (energies <= self._quietest).all(axis=1, keepdims=True)
        np.maximum(energies, self._quietest, out=energies)
        active = self._activity.push(np.where(nothing, np.nan, energies))
        if last:
            active[-1:] = False  # The step down to the padding is no sound.
        if self._noise:
            self._noise.apply(energies)
        features = self._deltas.push(cepstra(energies, self._recipe), last)
        flags = np.concatenate([self._flags, active])
        self._flags = flags[len(features) :]
        return Block(features, flags[: len(features)])


def _rounding_noise(recipe: FeatureRecipe) -> Floats:
    """Mel energies 10 dB under those of 16-bit rounding. No model has heard digital silence."""
    angles = 2 * np.pi * np.fft.rfftfreq(recipe.fft_size)
    emphasis = np.abs(1 - recipe.pre_emphasis * np.exp(-1j * angles)) ** 2
    power = 0.1 / 12 * np.sum(np.hamming(recipe.window_samples) ** 2)
    floor: Floats = power * emphasis @ mel_filters(recipe)
    return floor
