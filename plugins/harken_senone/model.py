"""A loaded senone model."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from harken.plugin import AcousticModel, FeatureRecipe, Floats, Hmms, Ints, Mixtures, Tuning, narrow


@dataclass(kw_only=True, eq=False)
class SenoneModel(AcousticModel):
    recipe: FeatureRecipe
    phones: tuple[str, ...]
    silence: int
    noises: tuple[int, ...]
    fingerprint: str
    tuning: Tuning
    lexicon: Path
    language_model: Path
    inventory: Hmms
    mixtures: Mixtures

    def __post_init__(self) -> None:
        self.pdf_count = len(self.mixtures.codebook)
        self._narrowed: dict[FeatureRecipe, AcousticModel] = {}

    def hmms(self) -> Hmms:
        return self.inventory

    def narrowed(self, band_hz: float) -> AcousticModel:
        narrowing = narrow(self.recipe, band_hz)
        if narrowing is None:
            return self
        recipe = narrowing.recipe
        if recipe not in self._narrowed:
            model = self
            if mixtures := self.mixtures.projected(narrowing.matrix):
                key = f"{self.fingerprint}/{recipe.filters}"
                model = replace(self, recipe=recipe, mixtures=mixtures, fingerprint=key)
            self._narrowed[recipe] = model
        return self._narrowed[recipe]

    def score(self, features: Floats) -> Floats:
        return self.mixtures.score(features)

    def score_some(self, features: Floats, pdfs: Ints) -> Floats:
        blocks = (features[at : at + 256] for at in range(0, len(features), 256))
        return np.concatenate([self.mixtures.score_exactly(block, pdfs) for block in blocks])
