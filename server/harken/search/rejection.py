"""Tells a grammar's sentence from other speech that was forced onto it."""

from typing import NamedTuple

import numpy as np

from harken.acoustic.calibration import UNIT_SECONDS
from harken.acoustic.contract import AcousticModel
from harken.runtime.arrays import Flags, Records
from harken.search.confidence import calibrated, garbage_ratios, lengths
from harken.search.path import Step

_LEAST_SPEECH_SECONDS = 0.1
"""Less than this is a click, and not worth reporting as rejected."""
_SMOOTHING_SECONDS = 0.07
_COMMAND_CLARITY = 0.6
"""A command needs this share of the least clarity, since it must also pass `acceptance`. A short
word on the telephone has little more."""
_FAINT_DB = 30.0
"""Sound this far under the loudest is the room's murmur: a pause need not explain it."""


class SpeechRule(NamedTuple):
    """A frame is speech if, on average over the `width` frames around it, the garbage model beats
    silence by more than `margin`."""

    width: int
    margin: float


def speech_rule(model: AcousticModel) -> SpeechRule:
    width = max(1, round(_SMOOTHING_SECONDS / model.frame_seconds))
    return SpeechRule(width, model.calibration.speech_margin * model.frame_seconds / UNIT_SECONDS)


def is_speech(fit: Records, model: AcousticModel) -> Flags:
    """The frames that something explains far better than silence or noise does."""
    width, least = speech_rule(model)
    margin = np.convolve(fit["anything"] - fit["silence"], np.ones(width) / width)
    return margin[width // 2 :][: len(fit)] > least


def holds_speech(fit: Records, model: AcousticModel) -> bool:
    return bool(is_speech(fit, model).sum() >= round(_LEAST_SPEECH_SECONDS / model.frame_seconds))


def is_indistinct(fit: Records, model: AcousticModel, command: bool) -> bool:
    """Whether nothing in a segment is clearly speech, as with clatter or a distant murmur."""
    if (least := model.calibration.least_clarity) is None or not len(fit):
        return False
    width = max(1, round(_LEAST_SPEECH_SECONDS / model.frame_seconds))
    gains = np.convolve(fit["anything"] - fit["silence"], np.ones(width) / width)
    least *= _COMMAND_CLARITY if command else 1
    return bool(gains.max() < least * model.frame_seconds / UNIT_SECONDS)


class SentenceEvidence(NamedTuple):
    """The predictors of acceptance. A ratio is a log-likelihood ratio, garbage model over path."""

    constant: float
    mean_ratio: float
    """For each 10 ms of the words."""
    worst_ratio: float
    """For each 10 ms of the worst word."""
    unexplained: float
    """Grows with the speech that the path takes for pauses or noise."""
    log_frames: float
    lost_share: float
    """Of what the garbage model gains over silence, the share that the path does not. In noise
    every ratio is small, and this one is not."""


def sentence_evidence(path: list[Step], fit: Records, model: AcousticModel) -> SentenceEvidence:
    """Compare a path with the garbage model."""
    garbage, faint = fit["anything"].copy(), fit["level"] < fit["level"].max() - _FAINT_DB
    for step in path:
        faint[step.start : step.end] &= step.label < 0
    garbage[faint] = np.minimum(garbage, fit["silence"])[faint]
    behind = garbage_ratios(path, garbage)
    frames = lengths(path, model)
    word = np.array([step.label >= 0 for step in path])
    mean = behind[word].sum() / frames[word].sum()
    # A short word's own figure is noisy, so it is drawn towards the mean.
    worst = ((behind[word] + 10 * mean) / (frames[word] + 10)).max()
    unexplained = np.maximum(behind - model.calibration.filler_allowance * frames, 0)[~word].sum()
    lost = max(behind.sum(), 0) / (max((garbage - fit["silence"]).sum(), 0) + 20)
    return SentenceEvidence(
        1, mean, worst, np.log1p(unexplained / 30), np.log(frames[word].sum()), min(lost, 1)
    )


def acceptance(path: list[Step], fit: Records, model: AcousticModel) -> float:
    """The chance that the path's sentence is what was said."""
    if all(step.label < 0 for step in path):
        return 0.0
    evidence = np.array(sentence_evidence(path, fit, model))
    return float(calibrated(evidence, model.calibration.sentences))
