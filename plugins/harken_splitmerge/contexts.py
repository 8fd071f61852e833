"""An HMM over a phone's substates for each triphone: how a model of format 1 recognises words.

A phone's substates are conditioned on where they were entered from and where they will leave to.
What is lost is which *substate* of the neighbour it was, and all but `MOST_STATES` of its own.
Later models have the weights of `triphones` instead.
"""

import numpy as np

from harken.plugin import Arrays, Floats, Hmms, Ints, Position, normalised
from harken_splitmerge.states import ONWARD, first_states, moves_of

MOST_STATES = 24
_LEAST_VISITS = 0.02
"""A move made less often than this, for each time that the phone is said, is left out."""
_PRIOR = 2.0
"""A context's moves lean on those of all contexts by this many occurrences."""


def conditioned(arriving: Floats, within: Floats, leaving: Floats) -> Floats:
    """(left, right, K + 1, K + 1) probabilities, laid out as in `Hmms`."""
    count, size = arriving.shape
    entry = normalised(arriving + _PRIOR * normalised(arriving.sum(axis=0)))
    leaving = leaving + _PRIOR * normalised(leaving.sum(axis=1))[:, None]
    total = (within.sum(axis=1) + leaving.sum(axis=1))[:, None].astype(np.float64)
    within, leaving = within / total, leaving / total
    reach = np.linalg.solve(np.eye(size) - within, leaving).T  # (right, K)
    moves = np.zeros((count, count, size + 1, size + 1), np.float32)
    moves[:, :, :size, :size] = within * reach[:, None, :] / reach[:, :, None]
    moves[:, :, :size, size] = leaving.T / reach
    moves[:, :, size, :size] = normalised(entry[:, None, :] * reach)
    return moves


def _passable(arcs: np.ndarray) -> np.ndarray:
    """For (..., K + 1, K + 1) flags, the states that lie on some way from the entry to the exit."""
    ahead, behind, inner = (
        arcs[..., -1, :-1],
        arcs[..., :-1, -1],
        arcs[..., :-1, :-1].astype(np.float32),
    )
    for _ in range(inner.shape[-1]):
        ahead = ahead | ((ahead[..., None, :] @ inner)[..., 0, :] > 0)
        behind = behind | ((inner @ behind[..., None])[..., 0] > 0)
    return ahead & behind


def pruned(moves: Floats) -> tuple[Ints, Floats]:
    """Each context's substates (-1 for none), and the moves among them."""
    count, size = len(moves), moves.shape[2] - 1
    fundamental = np.linalg.inv(np.eye(size) - moves[0, :, :size, :size])
    frames = np.einsum("lrs,rst->lrt", moves[:, :, size, :size], fundamental)
    visits = frames * (1 - np.diagonal(moves, axis1=2, axis2=3)[:, :, :size])
    states = np.sort(np.argsort(-visits, axis=2, kind="stable")[:, :, :MOST_STATES], axis=2)
    rows = np.concatenate([states, np.full((count, count, 1), size)], axis=2)
    moves = np.take_along_axis(np.take_along_axis(moves, rows[..., None], 2), rows[:, :, None], 3)
    frames = np.take_along_axis(
        np.pad(frames, ((0, 0), (0, 0), (0, 1)), constant_values=1), rows, 2
    )
    flow, arcs = frames[..., None] * moves, np.zeros(moves.shape, np.bool_)
    stuck = np.ones((count, count), np.bool_)
    for least in (_LEAST_VISITS, _LEAST_VISITS / 10, 0):
        arcs[stuck] = flow[stuck] > least
        stuck[stuck] = ~_passable(arcs[stuck]).any(axis=1)
    used = np.pad(_passable(arcs), ((0, 0), (0, 0), (0, 1)), constant_values=True)
    arcs = (arcs | np.eye(moves.shape[2], dtype=np.bool_)) & used[..., None] & used[:, :, None]
    return np.where(used[..., :-1], states, -1), normalised(moves * arcs)


def hmms_of(parameters: Arrays, silence: int) -> Hmms:
    first = first_states(parameters["owner"])
    count, size = len(first) - 1, min(MOST_STATES, int(np.diff(first).max()))
    pdfs = np.full((count, count, count, size), -1, np.int32)
    transitions = np.zeros((count, count, count, size + 1, size + 1), np.float32)
    ends = parameters["occupancy"] * parameters["transitions"][ONWARD, :-1, -1]
    starts = ends.sum() * parameters["transitions"][ONWARD, -1, :-1]
    for phone in range(count):
        arriving, within, leaving = moves_of(parameters, phone)
        # To the search, a recording begins and ends in silence, and a pause has no context.
        arriving[silence] += starts[first[phone] : first[phone + 1]]
        leaving[:, silence] += ends[first[phone] : first[phone + 1]]
        if phone == silence:
            arriving[:], leaving[:] = arriving.mean(axis=0), leaving.mean(axis=1, keepdims=True)
        states, moves = pruned(conditioned(arriving, within, leaving))
        place = np.append(np.arange(states.shape[2]), size)
        pdfs[:, phone, :, : states.shape[2]] = np.where(states < 0, -1, first[phone] + states)
        transitions[:, phone][:, :, place[:, None], place] = moves
    with np.errstate(divide="ignore"):
        np.log(transitions, out=transitions)
    # Scores stay plain log likelihoods, so the transitions are sharpened instead.
    transitions /= parameters["flattening"]
    numbers = np.arange(count**3).reshape(count, count, count)
    return Hmms(
        np.broadcast_to(numbers, (len(Position), *numbers.shape)),
        pdfs.reshape(-1, size),
        numbers.ravel(),
        transitions.reshape(-1, size + 1, size + 1),
    )
