"""The M step, splitting and merging: sections 2.2 and 2.3 of the paper."""

import numpy as np

from harken.plugin import Arrays, Floats, Ints, estimate_gaussians, normalised
from harken_splitmerge.states import WITHIN, as_probabilities

MOST_SUBSTATES = 64
"""Of one phone. Every phone takes as long to score as the largest does."""
_MOVE_PRIOR = 0.5
"""Moves out of each substate, shared evenly among the phones."""
_NUDGE, _NOISE = 0.8, 0.3
_LEAK = 0.01


def move_prior(owner: Ints) -> Floats:
    """A count for each of the transitions."""
    sizes = np.bincount(owner)
    owner = np.append(owner, -1)
    onward = _MOVE_PRIOR / (len(sizes) + 2) / np.append(sizes, 1)[owner]
    prior = np.stack([onward * (owner[:, None] == owner), np.tile(onward, (len(owner), 1))])
    prior[WITHIN, -1] = 0
    return prior


def maximise(parameters: Arrays, counts: Arrays, _: object = None) -> Arrays:
    width, full = parameters["means"].shape[1], parameters["covariances"].ndim == 3
    means, covariances = estimate_gaussians(counts["moments"], width, full)
    return parameters | {
        "means": means,
        "covariances": covariances,
        "occupancy": (counts["moments"][:, -1] + _MOVE_PRIOR).astype(np.float32),
        "transitions": as_probabilities(counts["taken"] + move_prior(parameters["owner"])),
    }


def _in_series(moves: Floats, stay: Floats) -> Floats:
    """Make each first sibling lead into the second, and the two last as long as their parent."""
    early = np.arange(0, moves.shape[1] - 1, 2)
    late, go = early + 1, np.minimum(2 * (1 - stay), 0.7)
    moves[:, :, late] *= _LEAK
    moves[WITHIN, early[:, None], np.column_stack([early, late])] = 0
    moves[WITHIN, late[:, None], np.column_stack([early, late])] = 0
    moves = as_probabilities(moves)
    moves[:, early] *= _LEAK * go[:, None]
    moves[:, late] *= go[:, None]
    moves[WITHIN, early, late], moves[WITHIN, late, early] = go, _LEAK * go
    moves[WITHIN, early, early] = moves[WITHIN, late, late] = 1 - go
    return moves


def split(series: bool, parameters: Arrays, counts: Arrays, rng: np.random.Generator) -> Arrays:
    """After the M step, make two of every substate. Siblings stand side by side.

    The paper's 1 % of noise takes dozens of passes to break their symmetry. So one sibling's mean
    also starts nearer to the substates that follow, and in `series` it starts after the other.
    """
    old = maximise(parameters, counts)
    parent = np.arange(len(old["owner"])).repeat(2)
    flow = counts["taken"].sum(axis=0)[:-1, :-1]
    direction = (normalised(flow) - normalised(flow.T)) @ old["means"]
    direction /= np.linalg.norm(direction, axis=1, keepdims=True) + 1e-9
    direction += _NOISE * rng.standard_normal(direction.shape) / np.sqrt(direction.shape[1])
    means = old["means"][parent]
    means[0::2] -= _NUDGE * direction
    means[1::2] += _NUDGE * direction
    wider = np.append(parent, len(parent) // 2)
    moves = old["transitions"][:, wider][:, :, wider] * rng.uniform(0.99, 1.01, (len(wider),) * 2)
    moves[:, :, :-1] /= 2
    if series:
        moves = _in_series(moves, np.diag(old["transitions"][WITHIN])[:-1])
    return old | {
        "owner": old["owner"][parent],
        "means": means,
        "covariances": old["covariances"][parent],
        "occupancy": old["occupancy"][parent] / 2,
        "transitions": as_probabilities(moves),
    }


def merge(share: float, parameters: Arrays, counts: Arrays, _: object = None) -> Arrays:
    """Reverse that share of the last splits which lose the least, by pooling their counts."""
    order = np.argsort(counts["loss"], kind="stable")
    pairs, owner = order[: round(share * len(order))], parameters["owner"][2 * order]
    for phone, size in enumerate(np.bincount(parameters["owner"])):
        pairs = np.union1d(pairs, order[owner == phone][: max(0, size - MOST_SUBSTATES)])
    kept = np.setdiff1d(np.arange(len(counts["moments"]) + 1), 2 * pairs + 1)
    pooled = {
        "moments": np.add.reduceat(counts["moments"], kept[:-1]),
        "taken": np.add.reduceat(np.add.reduceat(counts["taken"], kept, axis=1), kept, axis=2),
    }
    return maximise(parameters | {"owner": parameters["owner"][kept[:-1]]}, pooled)
