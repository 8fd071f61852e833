"""All that a plugin may import from Harken. The names in `__all__` are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from harken.acoustic.contract import AcousticModel, Backend, Hmms, Position, Trainer, Tuning
from harken.acoustic.folder import LANGUAGE_MODEL, LEXICON, ModelFolder, backend_of, read_folder
from harken.api.errors import InputError, ModelError
from harken.api.validation import validated
from harken.arrays import Arrays, Floats, Ints
from harken.binary import BinaryReader
from harken.cache import cached_arrays, fingerprint
from harken.features.narrowing import narrow
from harken.features.recipe import DELTA, DOUBLE_DELTA, FeatureRecipe
from harken.textfile import read_lines

if TYPE_CHECKING:
    from harken.acoustic.mixtures import Mixtures, MixtureStream
    from harken.learning.statistics import density_shares
    from harken.training.forward_backward import occupancy
    from harken.training.session import Session, Stage
    from harken.training.shards import Example

__all__ = [
    "DELTA",
    "DOUBLE_DELTA",
    "LANGUAGE_MODEL",
    "LEXICON",
    "AcousticModel",
    "Arrays",
    "Backend",
    "BinaryReader",
    "Example",
    "FeatureRecipe",
    "Floats",
    "Hmms",
    "InputError",
    "Ints",
    "MixtureStream",
    "Mixtures",
    "ModelError",
    "ModelFolder",
    "Position",
    "Session",
    "Stage",
    "Trainer",
    "Tuning",
    "backend_of",
    "cached_arrays",
    "density_shares",
    "fingerprint",
    "narrow",
    "occupancy",
    "read_folder",
    "read_lines",
    "validated",
]

# These load Numba, which listing the backends should not.
_COMPILED = {
    **dict.fromkeys(["Mixtures", "MixtureStream"], "harken.acoustic.mixtures"),
    **dict.fromkeys(["Session", "Stage"], "harken.training.session"),
    "Example": "harken.training.shards",
    "density_shares": "harken.learning.statistics",
    "occupancy": "harken.training.forward_backward",
}


def __getattr__(name: str) -> Any:
    if name not in _COMPILED:
        raise AttributeError(f"module 'harken.plugin' has no attribute {name!r}")
    return getattr(import_module(_COMPILED[name]), name)
