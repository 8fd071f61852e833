"""Phone recognition and classification with the whole HMM: sections 3 and 4.2 of the paper.

`scores` are (frames, substates) flattened log likelihoods, and `moves` the model's two kinds of
transitions added up: as in the paper, a phone that is said twice running counts as one.
"""

import numpy as np

from harken.plugin import Floats, Ints
from harken_splitmerge.states import ONWARD, WITHIN, first_states

_BEAM = 25.0


def viterbi(scores: Floats, moves: Floats, owner: Ints) -> Ints:
    """Each frame's phone, on the best path through the substates."""
    logs = np.log(moves)
    best, back = logs[-1, :-1] + scores[0], []
    for row in scores[1:]:
        alive = np.flatnonzero(best > best.max() - _BEAM)
        onward = (best[alive] - best.max())[:, None] + logs[alive, :-1]
        back.append((alive, best[alive]))
        best = onward.max(axis=0) + row
    path = [int((best + logs[:-1, -1]).argmax())]
    for alive, earlier in reversed(back):
        path.append(alive[(earlier + logs[alive, path[-1]]).argmax()])
    return owner[path[::-1]]


def pair_posteriors(scores: Floats, moves: Floats, owner: Ints) -> Floats:
    """(frames - 1, phones, phones): P(Y[t] = y, Y[t + 1] = y' | x)."""
    first, inner = first_states(owner)[:-1], moves[:-1, :-1]
    emitted = np.exp(
        np.maximum(scores - scores.max(axis=1, keepdims=True), -_BEAM, dtype=np.float64)
    )
    arriving, history = moves[-1, :-1], []
    for row in emitted:
        forward = arriving * row
        alive = np.flatnonzero(forward > forward.max() * np.exp(-_BEAM))
        history.append((alive, (forward[alive] / forward.sum()).astype(np.float32)))
        arriving = history[-1][1] @ inner[alive]
    pairs = np.zeros((len(scores) - 1, len(first), len(first)), np.float32)
    backward = moves[history[-1][0], -1]
    for frame in range(len(pairs) - 1, -1, -1):
        (alive, forward), (later, _) = history[frame : frame + 2]
        onward = np.zeros((len(owner), len(first)), np.float32)
        share = backward * emitted[frame + 1, later]
        onward[later, owner[later]] = np.maximum(share / share.max(), 1e-20)
        by_phone = inner[alive] @ onward
        backward = by_phone.sum(axis=1)
        np.add.at(pairs[frame], owner[alive], forward[:, None] * by_phone)
    return pairs / pairs.sum(axis=(1, 2), keepdims=True)


def variational(scores: Floats, moves: Floats, owner: Ints) -> Ints:
    """Each frame's phone, in the best sequence under Q, the nearest chain over phones alone."""
    if len(scores) < 2:
        return viterbi(scores, moves, owner)
    pairs = pair_posteriors(scores, moves, owner)
    singles = pairs.sum(axis=2, keepdims=True)
    logs = np.log(pairs + 1e-36) - np.log(singles + 1e-24)
    best, back = np.log(singles[0, :, 0] + 1e-36), []
    for q in logs:
        onward = best[:, None] + q
        back.append(onward.argmax(axis=0))
        best = onward.max(axis=0)
    path = [int(best.argmax())]
    for sources in reversed(back):
        path.append(sources[path[-1]])
    return np.array(path[::-1])


def classify(
    scores: Floats, edges: Ints, transitions: Floats, owner: Ints, occupancy: Floats
) -> Ints:
    """The likeliest phone for each segment, by the forward probability of each phone alone."""
    first, inner = first_states(owner), transitions[WITHIN]
    entry, leave = occupancy @ transitions[ONWARD, :-1], transitions[ONWARD].sum(axis=1)
    lengths, totals = np.diff(edges), np.zeros((len(edges) - 1, len(first) - 1))
    for phone, own in enumerate(map(slice, first, first[1:])):
        forward = np.tile(entry[own].astype(np.float64), (len(lengths), 1))
        going = np.arange(len(lengths))
        for offset in range(lengths.max(initial=0)):
            row = scores[edges[going] + offset, own]
            top = row.max(axis=1, keepdims=True)
            forward *= np.exp(row - top, dtype=np.float64)
            ending = lengths[going] == offset + 1
            forward[ending] *= leave[own]
            scale = forward.sum(axis=1, keepdims=True)
            totals[going, phone] += (top + np.log(scale))[:, 0]
            forward, going = (forward / scale)[~ending] @ inner[own, own], going[~ending]
    return totals.argmax(axis=1)
