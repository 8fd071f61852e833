"""Three-state triphones whose pdfs are mixtures of a phone's substates, for recognising words.

A pdf sums over the substates, each weighted by how often it is occupied in that third of the phone
and beside that neighbour: the left one for the first third, and the right one for the others. So
the search needs three states for a phone, however many substates it has.

weights  (phones, 3, neighbours, the most substates of a phone)
stay     (phones, 3): each state's chance of staying
"""

import numpy as np

from harken.plugin import (
    Arrays,
    Hmms,
    Ints,
    Mixtures,
    MixtureStream,
    left_to_right,
    normalised,
    triphone_hmms,
)
from harken_splitmerge.states import first_states

THIRDS = 3
_PRIOR_FRAMES = 20.0
"""A context's weights lean on those of all contexts."""


def neighbours(left: Ints, phone: Ints, right: Ints, silence: int) -> Ints:
    """(..., 3): the phone that each third depends on. A pause has no context."""
    beside = np.stack([left, right, right], axis=-1)
    beside[phone == silence] = silence
    return beside


def weigh_substates(parameters: Arrays, counts: Arrays, _: object = None) -> Arrays:
    """The parameters with `weights` and `stay`, from `count_thirds`."""
    frames, sizes = counts["thirds"], np.bincount(parameters["owner"])
    present = np.arange(frames.shape[3]) < sizes[:, None, None, None]
    overall = normalised(frames.sum(axis=2, keepdims=True) + 0.5 * present)
    length = (frames.sum(axis=(2, 3)) + 3) / (counts["occurrences"][:, None] + 1)
    return parameters | {
        "weights": normalised(frames + _PRIOR_FRAMES * overall),
        "stay": np.clip(1 - 1 / length, 0.2, 0.98).astype(np.float32),
    }


def hmms_of(parameters: Arrays, silence: int) -> Hmms:
    count = len(parameters["stay"])
    left, phone, right = np.indices((count,) * 3)
    beside = neighbours(left, phone, right, silence)
    pdfs = (phone[..., None] * THIRDS + np.arange(THIRDS)) * count + beside
    return triphone_hmms(pdfs.astype(np.int32), left_to_right(parameters["stay"]))


def mixtures_of(parameters: Arrays) -> Mixtures:
    """Each phone's substates are its codebook. A short one repeats its last, with no weight."""
    first, weights = first_states(parameters["owner"]), parameters["weights"]
    count, size = len(weights), weights.shape[3]
    own = np.minimum(first[:-1, None] + np.arange(size), first[1:, None] - 1)
    means, covariances = parameters["means"][own], parameters["covariances"][own]
    full = covariances.ndim == 4
    stream = MixtureStream(
        np.arange(means.shape[2]),
        means,
        np.diagonal(covariances, axis1=2, axis2=3) if full else covariances,
        weights.reshape(-1, size),
        covariances if full else None,
    )
    return Mixtures([stream], np.arange(count).repeat(THIRDS * count), parameters["transform"])
