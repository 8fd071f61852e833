"""A loaded split-merge model."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from harken.plugin import (
    Arrays,
    Floats,
    Ints,
    MixtureModel,
    ModelFolder,
    SpeakerAdaptive,
    Substates,
    read_folder,
)
from harken_splitmerge import contexts, decoding, triphones
from harken_splitmerge.counting import label_frames
from harken_splitmerge.states import ONWARD, first_states, mixtures_of, moves_of

STORED = (
    "owner",
    "transitions",
    "occupancy",
    "means",
    "covariances",
    "transform",
    "flattening",
    "weights",
    "stay",
)
SAT = SpeakerAdaptive(mixtures_of, label_frames, ("means", "covariances"))
_DECODERS = {"variational": decoding.variational, "viterbi": decoding.viterbi}


@dataclass(kw_only=True, eq=False)
class SplitMergeModel(MixtureModel):
    """An acoustic model with learned substates, and its own phone decoders."""

    parameters: Arrays
    phone_decoders = tuple(_DECODERS)

    def substates(self, phone: int) -> Substates:
        return Substates(*moves_of(self.parameters, phone))

    def decode_phones(self, features: Floats, decoder: str) -> Ints:
        moves, owner = self.parameters["transitions"].sum(axis=0), self.parameters["owner"]
        return _DECODERS[decoder](self._flattened(features), moves, owner)

    def classify_phones(self, features: Floats, edges: Ints) -> Ints:
        parts = (self.parameters[name] for name in ("transitions", "owner", "occupancy"))
        return decoding.classify(self._flattened(features), edges, *parts)

    def _flattened(self, features: Floats) -> Floats:
        """Each substate's score, from `mixtures`, which may be adapted or narrow-band."""
        (terms,), (polynomials,) = self.mixtures.terms(features), self.mixtures.polynomials
        owner = self.parameters["owner"]
        if "weights" in self.parameters:
            own = polynomials[owner, np.arange(len(owner)) - first_states(owner)[owner]]
        else:
            own = polynomials[:, 0]
        return terms @ own.T * self.parameters["flattening"]


def _read(folder: ModelFolder, prefix: str = "") -> Arrays:
    phones, width = len(folder.card.phones), folder.card.recipe.dimension
    owner = folder.array("owner", (None,), 0, phones - 1)
    ordered = (np.diff(owner) >= 0).all() and len(np.unique(owner)) == phones
    folder.require(ordered, "owner must list every phone, in order")
    size = len(owner)
    moves = folder.array("transitions", (2, size + 1, size + 1), 0.0, 1.0)
    folder.require(moves[ONWARD].min() > 1e-20, "transitions must allow any next phone")
    folder.require(np.allclose(moves.sum(axis=(0, 2)), 1, atol=1e-3), "transitions must add to 1")
    parameters = {
        "owner": owner,
        "covariances": folder.covariances(f"{prefix}covariances", (size, width)),
        "transitions": moves,
        "occupancy": folder.array("occupancy", (size,), 1e-3, 1e12),
        "means": folder.array(f"{prefix}means", (size, width), -1e4, 1e4),
        "transform": folder.array("transform", (width + 1, width), -1e4, 1e4),
        "flattening": folder.array("flattening", (), 0.01, 1.0),
    }
    if folder.card.version > 1:
        thirds, most = (phones, triphones.THIRDS), int(np.bincount(owner).max())
        parameters["weights"] = folder.array("weights", (*thirds, phones, most), 0.0, 1.0)
        parameters["stay"] = folder.array("stay", thirds, 0.01, 0.99)
    return parameters


def load_model(path: Path) -> SplitMergeModel:
    folder = read_folder(path)
    parameters = _read(folder)
    if folder.card.version == 1:
        hmms, mixtures = contexts.hmms_of(parameters, folder.card.silence), mixtures_of(parameters)
    else:
        hmms = triphones.hmms_of(parameters, folder.card.silence)
        mixtures = SAT._replace(mixtures_of=triphones.mixtures_of).load(folder, parameters, _read)
    return SplitMergeModel.trained(folder, hmms, mixtures, parameters=parameters)
