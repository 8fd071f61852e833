"""The parameters of a model that Harken trained, and how they become HMMs and mixtures.

senone       (left, phone, right, states)
codebook     (senones,): each one's phone, ascending
weights      (streams, senones, densities)
means        (streams, phones, densities, columns of a stream), and variances likewise
transform    (columns + 1, columns), which features go through first
transitions  (phones, states + 1, states + 1) probabilities, laid out as in `Hmms`
"""

from pathlib import Path

import numpy as np

from harken.plugin import (
    Arrays,
    Hmms,
    MixtureModel,
    Mixtures,
    MixtureStream,
    read_folder,
    triphone_hmms,
)

STORED = ("senone", "codebook", "weights", "means", "variances", "transitions", "transform")


def hmms_of(parameters: Arrays) -> Hmms:
    with np.errstate(divide="ignore"):
        transitions = np.log(parameters["transitions"], dtype=np.float32)
    return triphone_hmms(parameters["senone"], transitions)


def mixtures_of(parameters: Arrays) -> Mixtures:
    streams, _, _, width = parameters["means"].shape
    columns = np.arange(streams * width).reshape(streams, width)
    parts = (parameters[name] for name in ("means", "variances", "weights"))
    return Mixtures(
        list(map(MixtureStream, columns, *parts)), parameters["codebook"], parameters["transform"]
    )


def load_trained_model(path: Path) -> MixtureModel:
    folder = read_folder(path)
    phones = len(folder.card.phones)
    codebook = folder.array("codebook", (None,), 0, phones - 1)
    folder.require((np.diff(codebook) >= 0).all(), "codebook is out of order")
    senone = folder.array("senone", (phones, phones, phones, None), 0, len(codebook) - 1)
    means = folder.array("means", (None, phones, None, None), -1e6, 1e6)
    streams, _, densities, width = means.shape
    folder.require(streams * width == folder.card.recipe.dimension, "means do not fit model.json")
    parameters = {
        "senone": senone,
        "codebook": codebook,
        "means": means,
        "transform": folder.array("transform", (streams * width + 1, streams * width), -1e4, 1e4),
        "variances": folder.array("variances", means.shape, 1e-12, 1e12),
        "weights": folder.array("weights", (streams, len(codebook), densities), 0.0, 1.0),
        "transitions": folder.array("transitions", (phones, *[senone.shape[3] + 1] * 2), 0.0, 1.0),
    }
    return MixtureModel.trained(folder, hmms_of(parameters), mixtures_of(parameters))
