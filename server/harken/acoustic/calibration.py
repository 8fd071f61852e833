"""The constants that turn a model's scores into decisions and probabilities."""

from typing import NamedTuple

UNIT_SECONDS = 0.01
"""Log-likelihood ratios are given for this much audio, and lengths in it, whatever the frames."""


class Calibration(NamedTuple):
    """Fitted by benchmarks/calibrate.py. The defaults are `en-us`'s, and suit Gaussian models."""

    words: tuple[float, ...] = (1.13, 0.44, 0.454, -0.161, -0.241, -0.91)
    """Logistic regression on `harken.search.confidence.word_evidence`."""
    sentences: tuple[float, ...] = (7.016, -1.579, -0.317, -4.011, 0.442, 0.0)
    """Logistic regression on `harken.search.rejection.sentence_evidence`."""
    speech_margin: float = 4.0
    """In speech, the garbage model beats silence by more than this ratio."""
    filler_allowance: float = 1.5
    """The ratio by which it may beat the path in a true pause."""
    worst_fit: float = 6.0
    """The limit on a true text's `mean_ratio` plus `unexplained`. They measured up to 5.2."""
    garbage_price: float = 4.5
    """The ratio that the garbage model pays in alignment. It lies between the ratios of true texts
    and of wrong ones, which `benchmarks/alignment.py damage` weighs against each other."""
    tokens: tuple[float, ...] = (2.267, 1.591, -0.109, -0.133)
    """Logistic regression on a second pass's `token_evidence`, by benchmarks/whisper_pass.py."""
    keywords: tuple[float, ...] = (-7.038, -0.234, -1.096, -0.04, 2.44, 0.454, 1.235, 1.162, 1.098)
    """Logistic regression on `harken.search.keyword_search.KeywordEvidence`."""
    least_clarity: float | None = None
    """A segment is indistinct unless, in some tenth of a second, the garbage model beats silence by
    this ratio; a command needs less. Single words at 6 dB should pass. None for no such test."""
    word_cost: float = 2.0
    """What a word of a command pays, in natural logs of the language model. More drops optional
    words in noise, and less inserts them."""
    keyword_price: float = 5.0
    """The ratio that the garbage model pays in spotting. No keyword above it is found."""
    unlike_clip: float = 0.42
    """A clip of a taught word may be an outlier if its DTW distance from all others is greater."""
    different_words: float = 0.72
    """The mean DTW distance beyond which two groups of clips hold different words."""
    long_word_chance: float = 0.01
    """The probability in dictation of a taught word that lasts 0.7 s or more."""
