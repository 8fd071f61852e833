"""The ways to adapt a model to a speaker, behind one interface: by Gaussians or by output layer."""

import functools
from abc import ABC, abstractmethod
from typing import Any, Generic, Protocol, Self, TypeVar

import numpy as np

from harken.acoustic.contract import AcousticModel
from harken.acoustic.mixtures import Mixtures
from harken.learning import profile
from harken.learning.adaptation import adapt_mixtures
from harken.learning.output_layer import LayerStatistics, adapt_layer, gather_layer
from harken.learning.statistics import Statistics, gather
from harken.learning.weighted_alignment import WeightedAlignment
from harken.runtime.arrays import Flags, Floats
from harken.search.tree import Phones
from harken.search.units import sounds_of_pdfs


class Sums(Protocol):
    """Adaptation statistics, which can be added and taken away in any order."""

    @property
    def frames(self) -> float: ...

    def plus(self, other: Self | None, scale: float = 1.0) -> Self:
        """self + scale * other"""


S = TypeVar("S", bound=Sums)


class AdaptationMethod(ABC, Generic[S]):
    """How one model is adapted. It keeps nothing of any speaker, and equals any other method of
    the same model object, so it can key a cache where a plugin's model cannot."""

    growth = 0.1
    """The model is worth estimating again once the statistics have grown by this share."""

    def __init__(self, base: AcousticModel) -> None:
        self.base = base

    def __eq__(self, other: object) -> bool:
        return isinstance(other, AdaptationMethod) and other.base is self.base

    def __hash__(self) -> int:
        return id(self.base)

    @abstractmethod
    def gather(self, current: AcousticModel, alignment: WeightedAlignment) -> S:
        """Count aligned frames. `current` is the model as it has been adapted so far."""

    @abstractmethod
    def estimate(self, statistics: S, broad: S | None = None) -> AcousticModel:
        """The adapted model. Parameters too few to learn errors may use `broad` instead."""

    @abstractmethod
    def encode(self, statistics: S) -> bytes:
        """The stored form."""

    @abstractmethod
    def decode(self, data: bytes) -> S:
        """Raises `ValueError` with the cause if it cannot."""


class GaussianAdaptation(AdaptationMethod[Statistics]):
    """fMLLR, MLLR and MAP, for a model that has `mixtures`."""

    def __init__(self, base: AcousticModel, mixtures: Mixtures) -> None:
        super().__init__(base)
        self._mixtures = mixtures

    def gather(self, current: AcousticModel, alignment: WeightedAlignment) -> Statistics:
        return gather(self._mixtures, current.mixtures or self._mixtures, *alignment)

    def estimate(self, statistics: Statistics, broad: Statistics | None = None) -> AcousticModel:
        return self.base.with_mixtures(adapt_mixtures(self._mixtures, statistics, broad))

    def encode(self, statistics: Statistics) -> bytes:
        return profile.encode(statistics)

    def decode(self, data: bytes) -> Statistics:
        return profile.decode(data, self._mixtures)


class LayerAdaptation(AdaptationMethod[LayerStatistics]):
    """For a network that has an `output_layer`."""

    growth = 0.4

    def __init__(self, base: AcousticModel, layer: Floats) -> None:
        super().__init__(base)
        self._layer = layer

    def gather(self, current: AcousticModel, alignment: WeightedAlignment) -> LayerStatistics:
        return gather_layer(self._layer, _filler_pdfs(self), *alignment)

    def estimate(
        self, statistics: LayerStatistics, broad: LayerStatistics | None = None
    ) -> AcousticModel:
        return self.base.with_output_layer(adapt_layer(self._layer, statistics))

    def encode(self, statistics: LayerStatistics) -> bytes:
        return profile.encode_layer(statistics)

    def decode(self, data: bytes) -> LayerStatistics:
        return profile.decode_layer(data, self._layer)


@functools.lru_cache(4)
def _filler_pdfs(method: LayerAdaptation) -> Flags:
    model = method.base
    sounds = sounds_of_pdfs(Phones(model.hmms(), model.silence), model.pdf_count)
    return np.isin(sounds, [model.silence, *model.noises])


def can_adapt(model: AcousticModel) -> bool:
    return model.mixtures is not None or model.output_layer is not None


def method_for(model: AcousticModel) -> AdaptationMethod[Any]:
    """The method of a model that `can_adapt`."""
    if model.output_layer is not None:
        return LayerAdaptation(model, model.output_layer)
    assert model.mixtures
    return GaussianAdaptation(model, model.mixtures)
