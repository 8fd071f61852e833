"""A split-merge model's parameters: one HMM over the substates of all phones.

owner        (S,): each substate's phone, ascending
transitions  (2, S + 1, S + 1) probabilities: the moves WITHIN a phone, and those ONWARD into
             the next, which may be the same phone again. Row S starts a recording, and
             column S ends it.
occupancy    (S,): training frames
means        (S, columns)
covariances  (S, columns, columns), or if they are diagonal, (S, columns)
transform    (columns + 1, columns), which features go through first
flattening   the exponent of the emission probabilities: gamma in section 4.1

Those for recognising words are described in `triphones`.
"""

import numpy as np

from harken.plugin import Arrays, Floats, Ints, Mixtures, gaussian_bank, normalised

WITHIN, ONWARD = 0, 1


def as_probabilities(moves: Floats) -> Floats:
    """Transitions from counts of the same shape."""
    return np.stack(np.split(normalised(np.hstack(list(moves))), 2, axis=1))


def first_states(owner: Ints) -> Ints:
    """(phones + 1,): phone p has the substates first[p] <= s < first[p + 1]."""
    return np.searchsorted(owner, np.arange(owner[-1] + 2))


def mixtures_of(parameters: Arrays) -> Mixtures:
    means, covariances = parameters["means"][:, None], parameters["covariances"][:, None]
    return gaussian_bank(means, covariances, parameters["transform"], parameters["owner"])


def moves_of(parameters: Arrays, phone: int) -> tuple[Floats, Floats, Floats]:
    """Expected counts of moves into, within and out of a phone: see `Substates`."""
    first = first_states(parameters["owner"])
    own = slice(first[phone], first[phone + 1])
    within, onward = parameters["transitions"][:, :-1, :-1]
    frames = parameters["occupancy"][:, None]
    arriving = np.add.reduceat(onward[:, own] * frames, first[:-1], axis=0)
    leaving = np.add.reduceat(onward[own] * frames[own], first[:-1], axis=1)
    return arriving, within[own, own] * frames[own], leaving
