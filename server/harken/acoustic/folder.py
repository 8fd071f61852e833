"""A trained model on disk: `model.json`, `parameters.npz`, a lexicon and a language model."""

import collections
import json
import os
import zipfile
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import Field, ValidationError

from harken.acoustic.contract import Tuning
from harken.api.errors import ModelError
from harken.api.options import Settings
from harken.features.recipe import FeatureRecipe
from harken.runtime.cache import fingerprint
from harken.runtime.textfile import read_lines

VERSION = 2
"""Format 2 has parameters that a reader of format 1 would pass over or misread."""
CARD, PARAMETERS, LEXICON, LANGUAGE_MODEL = "model.json", "parameters.npz", "lexicon.dict", "lm"
BEFORE_HELD_OUT = "before-held-out"
"""A subfolder with those files that were different before the held-out speakers were added."""
MAX_BYTES = 4 << 30


class CurvePoint(Settings):
    """The mean log likelihood of a frame, or the mean loss, before a pass of training."""

    stage: str
    measure: Literal["likelihood", "loss"] = "likelihood"
    training: float
    held_out: float | None = None


class EncoderRows(Settings):
    """The features of a second pass that follows a model with an encoder."""

    fingerprint: str
    """That model's. Any other encoder's columns mean other things."""
    dimension: int = Field(ge=1, le=4096)


class Rescoring(Settings):
    """The part of a model card that only a second pass has."""

    readings: int = Field(ge=2, le=1000)
    companions: tuple[FeatureRecipe, ...] = Field(default=(), max_length=8)
    encoder: EncoderRows | None = None
    weights: dict[str, float] = Field(default_factory=dict)
    weights_alone: dict[str, float] = Field(default_factory=dict)
    """Not used: the best weights without the first pass's acoustic score, for comparison."""


class ModelCard(Settings):
    """The content of `model.json`."""

    version: int = VERSION
    backend: str
    phones: tuple[str, ...]
    silence: int = Field(ge=0)
    recipe: FeatureRecipe
    tuning: Tuning = Tuning()
    rescoring: Rescoring | None = None
    held_out: str = ""
    """A digest of the recordings that were held out."""
    curve: tuple[CurvePoint, ...] = ()


class ModelFolder(NamedTuple):
    """A trained model's card and parameters as read from disk, with checks on its arrays."""

    path: Path
    card: ModelCard
    parameters: dict[str, Any]
    fingerprint: str

    def require(self, condition: object, problem: str) -> None:
        if not condition:
            raise ModelError(f"{self.path / PARAMETERS}: {problem}")

    def array(
        self, name: str, shape: tuple[int | None, ...], low: float = -1e9, high: float = 1e9
    ) -> Any:
        """A parameter of that shape (None is any size but 0), with values from `low` to `high`.
        It is int32 if both bounds are integers, and otherwise float32."""
        self.require(name in self.parameters, f"{name} is missing")
        array, whole = self.parameters[name], isinstance(low + high, int)
        self.require(array.dtype.kind == ("i" if whole else "f"), f"{name} has the wrong type")
        sizes = zip(array.shape, shape, strict=False)
        fits = array.ndim == len(shape) and all(n == (wanted or n or 1) for n, wanted in sizes)
        self.require(fits, f"{name} does not fit the other arrays or model.json")
        self.require(low <= array.min() and array.max() <= high, f"{name} is out of range")
        return array.astype(np.int32 if whole else np.float32, copy=False)

    def covariances(self, name: str, means: tuple[int, ...]) -> Any:
        """Full or diagonal ones, for means of that shape."""
        full = np.ndim(self.parameters.get(name, 0)) > len(means)
        array = self.array(name, means + means[-1:] * full, -1e6, 1e6)
        spread = np.linalg.eigvalsh(array) if full else array
        self.require(spread.min() > 1e-6, f"{name} must be positive definite")
        return array


def _once(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    names = collections.Counter(name for name, _ in pairs)
    if len(names) < len(pairs):
        raise ValueError(f"{names.most_common(1)[0][0]!r} is given twice")
    return dict(pairs)


def _card_fields(folder: Path) -> dict[str, Any]:
    try:
        fields = json.loads(
            "\n".join(read_lines(folder / CARD, ModelError)), object_pairs_hook=_once
        )
    except (ValueError, RecursionError) as error:
        raise ModelError(f"{folder / CARD}: not JSON: {error}") from None
    if not isinstance(fields, dict) or "backend" not in fields:
        raise ModelError(f"{folder / CARD}: not a model's description: it names no backend")
    return fields


def backend_of(folder: Path) -> str | None:
    """The backend that trained a folder, or None if it is no trained model."""
    return str(_card_fields(folder)["backend"]) if (folder / CARD).exists() else None


def read_folder(folder: Path) -> ModelFolder:
    fields = _card_fields(folder)
    if not isinstance(version := fields.get("version"), int) or version < 1:
        raise ModelError(f"{folder / CARD}: version: it must be a whole number, from 1")
    if version > VERSION:
        raise ModelError(f"{folder / CARD}: format {version} needs a newer Harken")
    try:
        card = ModelCard.model_validate(fields)
    except ValidationError as error:
        problem = error.errors()[0]
        field = ".".join(map(str, problem["loc"]))
        raise ModelError(f"{folder / CARD}: {field}: {problem['msg']}") from None
    if card.silence >= len(card.phones):
        raise ModelError(f"{folder / CARD}: silence: there is no such phone")
    # Weights and beams are left out, so that editing them keeps words and profiles valid.
    # So are the recipe's defaults, so that a later release can add a setting.
    key = fingerprint(
        folder / PARAMETERS,
        repr((card.phones, card.silence, card.recipe.model_dump(exclude_defaults=True))),
    )
    try:
        with zipfile.ZipFile(folder / PARAMETERS) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_BYTES:
                raise ValueError("it is larger than 4 GiB")
        with np.load(folder / PARAMETERS, allow_pickle=False) as arrays:
            parameters = dict(arrays)
        if odd := [name for name, one in parameters.items() if not isinstance(one, np.ndarray)]:
            raise ValueError(f"{odd[0]} is not an array")
        return ModelFolder(folder, card, parameters, key)
    except Exception as error:  # NumPy parses each header as Python, which fails in many ways.
        raise ModelError(f"{folder / PARAMETERS}: damaged: {error}") from None


def trained_pass(backend: str, which: str | None) -> ModelFolder:
    """The folder of a second pass that has to be trained first."""
    if which is None:
        raise ModelError(f"{backend}: give the folder that `harken train {backend}` made")
    if backend_of(Path(which)) != backend:
        raise ModelError(f"{which}: not a folder that `harken train {backend}` made")
    return read_folder(Path(which))


def write_parameters(folder: Path, parameters: dict[str, Any]) -> None:
    folder.mkdir(exist_ok=True)
    np.savez_compressed(folder / PARAMETERS, allow_pickle=False, **parameters)


def write_folder(folder: Path, card: ModelCard, parameters: dict[str, Any]) -> None:
    """Afterwards, these and any other files in it are on the disk."""
    write_parameters(folder, parameters)
    text = card.model_dump_json(indent=1, exclude={"tuning" if card.rescoring else "rescoring"})
    (folder / CARD).write_text(text + "\n", encoding="utf-8")
    for path in filter(Path.is_file, folder.rglob("*")):
        with path.open("r+b") as file:
            os.fsync(file.fileno())
