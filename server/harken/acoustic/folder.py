"""A trained model on disk: `model.json`, `parameters.npz`, a lexicon and a language model."""

import json
import zipfile
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field, ValidationError

from harken.acoustic.contract import Tuning
from harken.api.errors import ModelError
from harken.api.options import Settings
from harken.cache import fingerprint
from harken.features.recipe import FeatureRecipe
from harken.textfile import read_lines

VERSION = 1
CARD, PARAMETERS, LEXICON, LANGUAGE_MODEL = "model.json", "parameters.npz", "lexicon.dict", "lm"
MAX_BYTES = 4 << 30


class CurvePoint(Settings):
    """Log likelihoods for each frame, before a pass of training."""

    stage: str
    training: float
    held_out: float | None = None


class ModelCard(Settings):
    version: int = VERSION
    backend: str
    phones: tuple[str, ...]
    silence: int = Field(ge=0)
    recipe: FeatureRecipe
    tuning: Tuning = Tuning()
    curve: tuple[CurvePoint, ...] = ()


class ModelFolder(NamedTuple):
    path: Path
    card: ModelCard
    parameters: dict[str, Any]
    fingerprint: str

    def require(self, condition: object, problem: str) -> None:
        if not condition:
            raise ModelError(f"{self.path / PARAMETERS}: {problem}")


def _card_fields(folder: Path) -> dict[str, Any]:
    try:
        fields = json.loads("\n".join(read_lines(folder / CARD, ModelError)))
    except (ValueError, RecursionError) as error:
        raise ModelError(f"{folder / CARD}: not JSON: {error}") from None
    if not isinstance(fields, dict):
        raise ModelError(f"{folder / CARD}: not a model's description")
    return fields


def backend_of(folder: Path) -> str | None:
    """The backend that trained a folder, or None if it is no trained model."""
    return str(_card_fields(folder).get("backend")) if (folder / CARD).exists() else None


def read_folder(folder: Path) -> ModelFolder:
    fields = _card_fields(folder)
    if fields.get("version") != VERSION:
        raise ModelError(f"{folder / CARD}: format {fields.get('version')} needs a newer Harken")
    try:
        card = ModelCard.model_validate(fields)
    except ValidationError as error:
        problem = error.errors()[0]
        field = ".".join(map(str, problem["loc"]))
        raise ModelError(f"{folder / CARD}: {field}: {problem['msg']}") from None
    if card.silence >= len(card.phones):
        raise ModelError(f"{folder / CARD}: silence: there is no such phone")
    # Weights and beams are left out, so that editing them keeps words and profiles valid.
    key = fingerprint(
        folder / PARAMETERS, repr((card.phones, card.silence, card.recipe.model_dump()))
    )
    try:
        with zipfile.ZipFile(folder / PARAMETERS) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_BYTES:
                raise ValueError("it is larger than 4 GiB")
        with np.load(folder / PARAMETERS, allow_pickle=False) as arrays:
            return ModelFolder(folder, card, dict(arrays), key)
    except (OSError, ValueError, EOFError, MemoryError, zipfile.BadZipFile, zlib.error) as error:
        raise ModelError(f"{folder / PARAMETERS}: damaged: {error}") from None


def write_card(folder: Path, card: ModelCard) -> None:
    (folder / CARD).write_text(card.model_dump_json(indent=1) + "\n", encoding="utf-8")
