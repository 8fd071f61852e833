"""All that a plugin may import from Harken. The names in `__all__` are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from harken.acoustic.contract import AcousticModel, Backend, Hmms, Position, Tuning
from harken.api.errors import ModelError
from harken.arrays import Floats, Ints
from harken.binary import BinaryReader
from harken.cache import cached_arrays, fingerprint
from harken.features.narrowing import narrow
from harken.features.recipe import DELTA, DOUBLE_DELTA, FeatureRecipe
from harken.textfile import read_lines

if TYPE_CHECKING:
    from harken.acoustic.mixtures import Mixtures, MixtureStream

__all__ = [
    "DELTA",
    "DOUBLE_DELTA",
    "AcousticModel",
    "Backend",
    "BinaryReader",
    "FeatureRecipe",
    "Floats",
    "Hmms",
    "Ints",
    "MixtureStream",
    "Mixtures",
    "ModelError",
    "Position",
    "Tuning",
    "cached_arrays",
    "fingerprint",
    "narrow",
    "read_lines",
]

# These load Numba, which listing the backends should not.
_COMPILED = dict.fromkeys(["Mixtures", "MixtureStream"], "harken.acoustic.mixtures")


def __getattr__(name: str) -> Any:
    if name not in _COMPILED:
        raise AttributeError(f"module 'harken.plugin' has no attribute {name!r}")
    return getattr(import_module(_COMPILED[name]), name)
