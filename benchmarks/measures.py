"""Measures of confidence."""

import kaldialign
import numpy as np

from harken.arrays import Flags, Floats


def words_right(reference: str, heard: str) -> list[bool]:
    """For each word heard, whether the alignment with the reference has it right."""
    pairs = kaldialign.align(reference.split(), heard.split(), "")
    return [said == word for said, word in pairs if word]


def area_under_curve(chance: Floats, right: Flags) -> float:
    """How often a right item has a higher chance than a wrong one. Ties count half."""
    wrong = np.sort(chance[~right])
    ranks = np.searchsorted(wrong, chance[right]) + np.searchsorted(wrong, chance[right], "right")
    return float(ranks.mean() / 2 / len(wrong))


def calibration_error(chance: Floats, right: Flags) -> float:
    """The mean gap between the stated chance and the share that is right, in ten equal bins."""
    bins = np.minimum(chance * 10, 9).astype(int)
    return float(np.abs(np.bincount(bins, chance - right)).sum() / len(chance))
