"""The E step, on the workers."""

from collections.abc import Sequence

import numpy as np

from harken.plugin import Arrays, Example, Floats, Ints, segments_of
from harken_splitmerge.chain import Chain, forward_backward
from harken_splitmerge.states import first_states, mixtures_of


def transcription(example: Example) -> tuple[Ints, Ints] | None:
    """Its phones, and the edges of their frames."""
    if "given" in example.notes:
        phone, starts = example.notes["given"].T
    elif segments := segments_of(example):
        phone, starts = segments.phone, segments.edges[:-1]
    else:
        return None
    kept = starts < len(example.features)
    return phone[kept], np.append(starts[kept], len(example.features))


def windows(edges: Ints, drift: int) -> tuple[Ints, Ints]:
    """Each boundary may move by `drift` frames, so long as every phone can still have a frame."""
    place = np.arange(len(edges) - 1)
    begin = np.maximum(edges[:-1] - drift, place)
    return begin, np.minimum(edges[1:] + drift, edges[-1] - place[::-1])


def merge_losses(forward: Floats, backward: Floats, frequency: Floats) -> Floats:
    """Section 2.3: minus the log of the likelihood ratio, for each pair of siblings.

    The arrays are (frames, substates) and (substates,), with siblings side by side.
    """
    forward, backward = (one.reshape(len(one), -1, 2) for one in (forward, backward))
    share = frequency.reshape(-1, 2) / frequency.reshape(-1, 2).sum(axis=1, keepdims=True)
    merged = forward.sum(axis=2) * (backward * share).sum(axis=2)
    ratio = 1 - (forward * backward).sum(axis=2) + merged
    return -np.log(np.maximum(ratio, 1e-30)).sum(axis=0)


def count_states(
    parameters: Arrays, examples: Sequence[Example], drift: int = 0, merging: bool = False
) -> Arrays:
    """`moments` of each substate, moves `taken`, and when `merging`, each pair's `loss`."""
    mixtures, first = mixtures_of(parameters), first_states(parameters["owner"])
    moves, flattening = parameters["transitions"], float(parameters["flattening"])
    polynomials = mixtures.polynomials[0][:, 0] * np.float32(flattening)
    moments, taken = np.zeros(polynomials.shape, np.float32), np.zeros(moves.shape)
    counts: Arrays = {"score": 0.0, "frames": 0, "loss": np.zeros(len(polynomials) // 2)}
    for example in examples:
        if not (found := transcription(example)):
            continue
        phone, edges = found
        chain = Chain.of(first[phone], np.diff(first)[phone], *windows(edges, drift))
        terms = np.ascontiguousarray(mixtures.terms(example.features)[0])
        nodes = [
            (slice(low, low + size), slice(begin, end))
            for low, size, begin, end in np.column_stack(chain[:4]).tolist()
        ]
        for node, (states, frames) in enumerate(nodes):
            chain.block(chain.emitted, node)[:] = terms[frames] @ polynomials[states].T
        score = forward_backward(chain, moves, taken, np.empty(chain.size.max()))
        if not np.isfinite(score):
            continue
        counts["score"] += score / flattening + mixtures.volume * len(terms)
        counts["frames"] += len(terms)
        posterior = chain.forward * chain.backward
        posterior = np.where(posterior > 1e-10, posterior, 0).astype(np.float32)
        for node, (states, frames) in enumerate(nodes):
            moments[states] += chain.block(posterior, node).T @ terms[frames]
            if merging:
                counts["loss"][states.start // 2 : states.stop // 2] += merge_losses(
                    chain.block(chain.forward, node),
                    chain.block(chain.backward, node),
                    parameters["occupancy"][states] + 1e-3,
                )
    return counts | {"moments": moments, "taken": taken.astype(np.float32)}
