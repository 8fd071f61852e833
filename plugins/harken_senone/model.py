"""A loaded senone model."""

from dataclasses import dataclass
from pathlib import Path

from harken.plugin import AcousticModel, FeatureRecipe, Floats, Hmms, Mixtures, Tuning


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

    def hmms(self) -> Hmms:
        return self.inventory

    def score(self, features: Floats) -> Floats:
        if self.projection is not None:
            features = features @ self.projection
        return self.mixtures.score(features)
