"""The taught words that one speaker can use, with their plural and possessive forms."""

import math
from typing import NamedTuple

import numpy as np

from harken.acoustic.contract import AcousticModel
from harken.language.lexicon import Pronunciation
from harken.language.pieces import Terms
from harken.learning.baseforms import Baseforms
from harken.runtime.arrays import Ints
from harken.search.tree import Phones
from harken.search.units import Units

_PRIOR_SECONDS, _SHORT_WORD_CHANCE = (0.25, 0.7), 2e-5
"""A word's probability in dictation rises between these lengths. A short one is easily heard by
mistake; a long one must beat the several common words that it sounds like."""
_POSSESSIVE, _PLURAL = math.log(0.03), math.log(0.01)
_SIBILANTS = {"S", "Z", "SH", "ZH", "CH", "JH"}
_VOICELESS = {"P", "T", "K", "F", "TH"}


class UserWord(NamedTuple):
    """A taught word's pronunciations, and its log probability in dictation."""

    pronunciations: list[Pronunciation]
    weight: float


class UserLexicon:
    """The taught words as lexicon entries, and the phone set extended with their units."""

    def __init__(
        self, words: dict[str, Baseforms], phones: Phones, model: AcousticModel, sounds: Ints
    ) -> None:
        """`sounds` gives each pdf's phone."""
        units, names = Units(phones, sounds), model.phones
        priors = np.log([_SHORT_WORD_CHANCE, model.calibration.long_word_chance])
        self.entries: dict[str, UserWord] = {}
        for word, forms in words.items():
            spoken = [units.add(*zip(*form.states, strict=True)) for form in forms.senonic]
            weight = float(np.interp(forms.seconds, _PRIOR_SECONDS, priors))
            self.entries[word] = UserWord([*forms.phonetic, *spoken], weight)
        self.phones = units.phones()
        context = self.phones.context
        for word, (spoken, weight) in list(self.entries.items()):
            # The paper's suffix forms (section 4.3): the baseform, then the suffix's own phones.
            last = names[context[spoken[0][-1]]]
            ending = ["IH", "Z"] if last in _SIBILANTS else ["S" if last in _VOICELESS else "Z"]
            if word[-1].isascii() and word[-1].isalnum() and set(ending) <= set(names):
                longer = [(*one, *map(names.index, ending)) for one in spoken[:2]]
                plural = "es" if word.endswith(("s", "x", "z", "ch", "sh")) else "s"
                self.entries.setdefault(word + "'s", UserWord(longer, weight + _POSSESSIVE))
                self.entries.setdefault(word + plural, UserWord(longer, weight + _PLURAL))
        self.terms = Terms(self.entries)

    def spelling(self, text: str) -> str | None:
        """The word as it was taught, if `text` is it in any letter case."""
        return text if text in self.entries else self.terms.find(text)
