"""The E step, on the workers."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from harken.plugin import Arrays, Example, Floats, FrameLabels, Ints, segments_of
from harken_splitmerge.chain import Chain, forward_backward
from harken_splitmerge.states import first_states, mixtures_of
from harken_splitmerge.triphones import THIRDS, neighbours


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


class _Aligned(NamedTuple):
    """An example after forward-backward."""

    example: Example
    terms: Floats
    chain: Chain
    score: float

    def nodes(self) -> list[tuple[slice, slice]]:
        """Each phone's substates and frames."""
        rows = np.column_stack([self.chain.low, self.chain.size, self.chain.begin, self.chain.end])
        return [(slice(low, low + n), slice(begin, end)) for low, n, begin, end in rows.tolist()]


def _align(
    parameters: Arrays, examples: Sequence[Example], drift: int, taken: Floats
) -> Iterator[_Aligned]:
    """Those examples that some path fits. Their moves are added to `taken`."""
    mixtures, first = mixtures_of(parameters), first_states(parameters["owner"])
    moves, flattening = parameters["transitions"], float(parameters["flattening"])
    polynomials = mixtures.polynomials[0][:, 0] * np.float32(flattening)
    for example in examples:
        if not (found := transcription(example)):
            continue
        phone, edges = found
        chain = Chain.of(first[phone], np.diff(first)[phone], *windows(edges, drift))
        terms = np.ascontiguousarray(mixtures.terms(example.features)[0])
        aligned = _Aligned(example, terms, chain, 0.0)
        for node, (states, frames) in enumerate(aligned.nodes()):
            chain.block(chain.emitted, node)[:] = terms[frames] @ polynomials[states].T
        score = forward_backward(chain, moves, taken, np.empty(chain.size.max()))
        if np.isfinite(score):
            yield aligned._replace(score=score / flattening + mixtures.volume * len(terms))


def label_frames(parameters: Arrays, examples: Sequence[Example]) -> Iterator[FrameLabels]:
    """With each frame's likeliest substate, within the first alignments."""
    for aligned in _align(parameters, examples, 0, np.zeros(parameters["transitions"].shape)):
        chain = aligned.chain
        posterior = chain.forward * chain.backward
        best = [low + chain.block(posterior, n).argmax(axis=1) for n, low in enumerate(chain.low)]
        states = np.concatenate(best)
        yield FrameLabels(aligned.example, states, parameters["owner"][states])


def count_states(
    parameters: Arrays, examples: Sequence[Example], drift: int = 0, merging: bool = False
) -> Arrays:
    """`moments` of each substate, moves `taken`, and when `merging`, each pair's `loss`."""
    size, width = parameters["means"].shape
    squares = width * (width + 1) // 2 if parameters["covariances"].ndim == 3 else width
    moments = np.zeros((size, width + squares + 1), np.float32)
    taken = np.zeros(parameters["transitions"].shape)
    counts: Arrays = {"score": 0.0, "frames": 0, "loss": np.zeros(size // 2)}
    for aligned in _align(parameters, examples, drift, taken):
        chain, terms = aligned.chain, aligned.terms
        counts["score"] += aligned.score
        counts["frames"] += len(terms)
        posterior = chain.forward * chain.backward
        posterior = np.where(posterior > 1e-10, posterior, 0).astype(np.float32)
        for node, (states, frames) in enumerate(aligned.nodes()):
            moments[states] += chain.block(posterior, node).T @ terms[frames]
            if merging:
                counts["loss"][states.start // 2 : states.stop // 2] += merge_losses(
                    chain.block(chain.forward, node),
                    chain.block(chain.backward, node),
                    parameters["occupancy"][states] + 1e-3,
                )
    return counts | {"moments": moments, "taken": taken.astype(np.float32)}


def count_thirds(silence: int, parameters: Arrays, examples: Sequence[Example]) -> Arrays:
    """Each phone's `occurrences`, and its substates' frames in the shape of `weights`: `thirds`."""
    owner = parameters["owner"]
    sizes = np.bincount(owner)
    thirds = np.zeros((len(sizes), THIRDS, len(sizes), sizes.max()), np.float32)
    counts: Arrays = {"score": 0.0, "frames": 0, "occurrences": np.zeros(len(sizes))}
    for aligned in _align(parameters, examples, 0, np.zeros(parameters["transitions"].shape)):
        chain, phones = aligned.chain, owner[aligned.chain.low]
        counts["score"] += aligned.score
        counts["frames"] += len(aligned.terms)
        counts["occurrences"] += np.bincount(phones, minlength=len(sizes))
        posterior = chain.forward * chain.backward
        padded = np.pad(phones, 1, constant_values=silence)
        beside = neighbours(padded[:-2], phones, padded[2:], silence)
        for node, phone in enumerate(phones):
            frames = chain.block(posterior, node)
            third = THIRDS * (2 * np.arange(len(frames)) + 1) // (2 * len(frames))
            shares = (third == np.arange(THIRDS)[:, None]) @ frames
            thirds[phone, range(THIRDS), beside[node], : sizes[phone]] += shares
    return counts | {"thirds": thirds}
