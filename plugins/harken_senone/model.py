"""A loaded senone model."""

from dataclasses import dataclass, replace
from pathlib import Path

from harken.plugin import AcousticModel, FeatureRecipe, Floats, Hmms, Mixtures, Tuning, narrow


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
    projection: Floats | None = None
    """(dimension, fewer): a linear transform that the features go through first."""

    def __post_init__(self) -> None:
        self.pdf_count = len(self.mixtures.codebook)
        self._narrowed: dict[FeatureRecipe, AcousticModel] = {}

    def hmms(self) -> Hmms:
        return self.inventory

    def narrowed(self, band_hz: float) -> AcousticModel:
        narrowing = narrow(self.recipe, band_hz)
        if narrowing is None or self.projection is not None:
            return self
        recipe = narrowing.recipe
        if recipe not in self._narrowed:
            mixtures = self.mixtures.projected(narrowing.matrix)
            self._narrowed[recipe] = (
                replace(self, recipe=recipe, mixtures=mixtures) if mixtures else self
            )
        return self._narrowed[recipe]

    def score(self, features: Floats) -> Floats:
        if self.projection is not None:
            features = features @ self.projection
        return self.mixtures.score(features)
