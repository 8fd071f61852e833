"""The parameters of a model that Harken trained, and how they become HMMs and mixtures.

senone       (left, phone, right, states)
codebook     (senones,): each one's phone, ascending
weights      (streams, senones, densities)
means        (streams, phones, densities, cepstra), and variances likewise
transitions  (phones, states + 1, states + 1) probabilities, laid out as in `Hmms`
"""

from pathlib import Path

import numpy as np

from harken.plugin import (
    LANGUAGE_MODEL,
    LEXICON,
    Arrays,
    Hmms,
    Mixtures,
    MixtureStream,
    ModelFolder,
    Position,
    read_folder,
)
from harken_senone.model import SenoneModel

STORED = ("senone", "codebook", "weights", "means", "variances", "transitions")


def hmms_of(parameters: Arrays) -> Hmms:
    """One HMM for each triphone, wherever it stands in a word."""
    senone = parameters["senone"]
    numbers = np.arange(senone[..., 0].size).reshape(senone.shape[:3])
    with np.errstate(divide="ignore"):
        transitions = np.log(parameters["transitions"], dtype=np.float32)
    return Hmms(
        np.broadcast_to(numbers, (len(Position), *numbers.shape)),
        senone.reshape(-1, senone.shape[3]),
        np.indices(numbers.shape)[1].ravel(),
        transitions,
    )


def mixtures_of(parameters: Arrays) -> Mixtures:
    streams, _, _, width = parameters["means"].shape
    columns = np.arange(streams * width).reshape(streams, width)
    parts = (parameters[name] for name in ("means", "variances", "weights"))
    return Mixtures(list(map(MixtureStream, columns, *parts)), parameters["codebook"])


def _check(folder: ModelFolder) -> None:
    require, count = folder.require, len(folder.card.phones)
    require(set(STORED) <= folder.parameters.keys(), "some arrays are missing")
    arrays = senone, codebook, weights, means, variances, moves = [
        folder.parameters[n] for n in STORED
    ]
    kinds = [(one.dtype.kind, one.ndim) for one in arrays]
    require(kinds == list(zip("iiffff", (4, 1, 3, 4, 4, 3), strict=True)), "the arrays are damaged")
    streams, _, densities, width = means.shape
    size = senone.shape[3] + 1
    require(
        all(one.size for one in arrays)
        and senone.shape[:3] == (count,) * 3
        and weights.shape == (streams, len(codebook), densities)
        and means.shape == variances.shape == (streams, count, densities, width)
        and streams * width == folder.card.recipe.dimension
        and moves.shape == (count, size, size),
        "the arrays do not fit one another or model.json",
    )
    require(
        0 <= senone.min() <= senone.max() < len(codebook)
        and 0 <= codebook[0] <= codebook[-1] < count
        and (np.diff(codebook) >= 0).all()
        and all(((one >= 0) & (one <= 1)).all() for one in (weights, moves))
        and (np.abs(means) < 1e6).all()
        and ((variances > 1e-12) & (variances < 1e12)).all(),
        "some values are out of range",
    )


def load_trained_model(path: Path) -> SenoneModel:
    folder = read_folder(path)
    _check(folder)
    card = folder.card
    return SenoneModel(
        recipe=card.recipe,
        phones=card.phones,
        silence=card.silence,
        noises=(),
        fingerprint=folder.fingerprint,
        tuning=card.tuning,
        lexicon=path / LEXICON,
        language_model=path / LANGUAGE_MODEL,
        inventory=hmms_of(folder.parameters),
        mixtures=mixtures_of(folder.parameters),
    )
