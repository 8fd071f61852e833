"""Streaming mel cepstra, numerically those of CMU Sphinx."""

import functools

import numpy as np

from harken.arrays import Floats
from harken.features.plp import plp_cepstra
from harken.features.recipe import FeatureRecipe

FULL_SCALE = 32768.0
"""Models were trained on 16-bit sample values."""
_LOG_FLOOR = 1e-4


def filter_corners(recipe: FeatureRecipe) -> Floats:
    """Hz. Filter i rises from corner i to corner i + 1, and falls to corner i + 2."""
    low, high = np.log1p(np.array([recipe.low_hz, recipe.high_hz]) / 700)
    corners: Floats = 700 * np.expm1(np.linspace(low, high, recipe.filters + 2))
    if recipe.round_filters:
        bin_hz = recipe.sample_rate / recipe.fft_size
        corners = np.floor(corners / bin_hz + 0.5) * bin_hz
    return corners


@functools.lru_cache(16)
def mel_filters(recipe: FeatureRecipe) -> Floats:
    """(FFT bins, filters)"""
    corners = filter_corners(recipe)
    left, centre, right = corners[:-2], corners[1:-1], corners[2:]
    hz = np.fft.rfftfreq(recipe.fft_size, 1 / recipe.sample_rate)[:, None]
    tiny = 1e-9
    rising, falling = (hz - left) / (centre - left + tiny), (right - hz) / (right - centre + tiny)
    weights: Floats = np.maximum(np.minimum(rising, falling), 0)
    return weights * 2 / (right - left + tiny) if recipe.unit_area else weights


@functools.lru_cache(16)
def cosine_transform(recipe: FeatureRecipe) -> Floats:
    """(filters, cepstra): takes log mel energies to liftered cepstra."""
    count, order = recipe.filters, np.arange(recipe.cepstra)
    basis: Floats = np.cos(np.pi / count * np.outer(np.arange(count) + 0.5, order))
    if recipe.transform == "legacy":
        basis[0] /= 2
        basis /= count
    else:
        basis *= np.sqrt(2 / count)
        if recipe.transform == "dct":
            basis[:, 0] /= np.sqrt(2)
    if recipe.lifter:
        basis *= 1 + recipe.lifter // 2 * np.sin(np.pi * order / recipe.lifter)
    return basis


def cepstra(energies: Floats, recipe: FeatureRecipe) -> Floats:
    """(frames, filters) to (frames, cepstra)"""
    if recipe.transform == "plp":
        return plp_cepstra(energies + _LOG_FLOOR, filter_corners(recipe)[1:-1], recipe.cepstra)
    return np.log(energies + _LOG_FLOOR) @ cosine_transform(recipe)


def decibels(features: Floats, recipe: FeatureRecipe) -> Floats:
    """Each frame's level, from its first cepstrum, which follows the mean log energy."""
    return features[:, 0] / cosine_transform(recipe)[:, 0].sum() * 10 / np.log(10)


class MelAnalyser:
    """Cuts samples into overlapping frames, and gives each frame's mel energies."""

    def __init__(self, recipe: FeatureRecipe) -> None:
        self._recipe = recipe
        self._filters = mel_filters(recipe)
        self._window = np.hamming(recipe.window_samples)
        self._last_sample = 0.0
        self._waiting = np.zeros(0)

    def push(self, samples: Floats, last: bool = False) -> Floats:
        """Samples in -1..1 to (frames, filters). After the `last`, zeros fill one more frame."""
        recipe, size = self._recipe, len(self._window)
        scaled = np.concatenate([[self._last_sample], samples * np.float64(FULL_SCALE)])
        self._last_sample = scaled[-1]
        signal = np.concatenate([self._waiting, scaled[1:] - recipe.pre_emphasis * scaled[:-1]])
        count = max(0, (len(signal) - size) // recipe.hop + 1)
        if last and len(signal) > count * recipe.hop:
            count += 1
            signal = np.concatenate([signal, np.zeros(size)])
        self._waiting = signal[count * recipe.hop :]
        strides = (recipe.hop * signal.itemsize, signal.itemsize)
        frames: Floats = np.ndarray((count, size), signal.dtype, signal, strides=strides)
        if recipe.remove_dc:
            frames = frames - frames.mean(axis=1, keepdims=True)
        spectrum = np.fft.rfft(frames * self._window, recipe.fft_size)
        energies: Floats = (spectrum.real**2 + spectrum.imag**2) @ self._filters
        return energies
