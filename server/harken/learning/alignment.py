"""From a path's words to its phones and HMM states."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from harken.acoustic.contract import AcousticModel, Position, Segments
from harken.arrays import Floats, Ints
from harken.kernel import kernel
from harken.language.lexicon import Pronunciation
from harken.search.path import Step
from harken.search.tree import Phones
from harken.search.vocabulary import Vocabulary


class StateAlignment(NamedTuple):
    """One step of a path, frame by frame."""

    step: Step
    phones: tuple[int, ...]
    place: Ints
    """Each frame's index in `phones`."""
    state: Ints
    pdf: Ints


@kernel
def align_chain(
    scores: Floats, transitions: Floats, best: Floats, back: Ints, states: Ints
) -> float:
    """Viterbi through a chain of HMMs. Fills `states` with flat indices; returns the score.

    `scores`, `best` and `back` are (frames, HMMs, S); `transitions` is (HMMs, S + 1, S + 1).
    """
    frames, hmms, size = scores.shape
    total, last = -np.inf, 0
    for frame in range(frames + 1):
        entering, entered_from = 0.0 if frame == 0 else -np.inf, 0
        for hmm in range(hmms):
            leaving, left_from = -np.inf, 0
            for target in range(size + 1):
                score, source = entering + transitions[hmm, size, target], entered_from
                if target == size:
                    score = -np.inf
                for state in range(size if frame else 0):
                    moved = best[frame - 1, hmm, state] + transitions[hmm, state, target]
                    if moved > score:
                        score, source = moved, hmm * size + state
                if target == size:
                    leaving, left_from = score, source
                elif frame < frames:
                    best[frame, hmm, target] = score + scores[frame, hmm, target]
                    back[frame, hmm, target] = source
            entering, entered_from = leaving, left_from
        total, last = entering, entered_from
    for frame in range(frames - 1, -1, -1):
        states[frame] = last
        last = back[frame, last // size, last % size]
    return total


def word_hmms(phones: Phones, left: int, spoken: Pronunciation, right: int) -> Ints:
    around = phones.context[[left, *spoken, right]]
    inner = [Position.INTERNAL] * (len(spoken) - 2)
    places = [Position.BEGIN, *inner, Position.END] if spoken[1:] else [Position.SINGLE]
    return phones.hmm(np.array(places), around[:-2], np.array(spoken), around[2:])


def align_word(scores: Floats, chain: Ints, phones: Phones) -> tuple[float, Ints]:
    """`scores` has a column for each state of the chain. Returns the score and each frame's."""
    absent = phones.hmms.pdfs[chain] < 0
    scores = np.where(absent, -np.inf, scores.reshape(-1, *absent.shape))
    transitions = phones.hmms.transitions[phones.hmms.topology[chain]].astype(np.float32)
    states = np.empty(len(scores), np.int32)
    best, back = np.empty(scores.shape), np.empty(scores.shape, np.int32)
    return align_chain(
        np.ascontiguousarray(scores, np.float32), transitions, best, back, states
    ), states


def chains_of(
    path: list[Step], vocabulary: Vocabulary
) -> Iterator[tuple[Step, Pronunciation, Ints]]:
    """Each step with its phones, and their HMMs in context. Noises count as pauses."""
    phones = vocabulary.phones
    pause = (phones.silence,)
    spoken = [vocabulary.pronunciation(s.label) if s.label >= 0 else pause for s in path]
    padded = [pause, *spoken, pause]
    for step, before, own, after in zip(path, padded, spoken, padded[2:], strict=False):
        left = before[-1] if step.label >= 0 else phones.silence
        yield step, own, word_hmms(phones, left, own, after[0])


def align_states(
    path: list[Step], features: Floats, vocabulary: Vocabulary, model: AcousticModel
) -> Iterator[StateAlignment]:
    """Align each step in its own frames. A word that is cut short is skipped."""
    phones = vocabulary.phones
    for step, own, chain in chains_of(path, vocabulary):
        pdfs = phones.hmms.pdfs[chain]
        scores = model.score_some(features[step.start : step.end], np.maximum(pdfs, 0).ravel())
        score, states = align_word(scores, chain, phones)
        if score > -np.inf:
            yield StateAlignment(step, own, *np.divmod(states, pdfs.shape[1]), pdfs.ravel()[states])


def phone_segments(aligned: Iterable[StateAlignment], frames: int, phones: Phones) -> Segments:
    """Frames that no step covers are a pause, and a taught word's pieces count as phones."""
    phone, state = np.full(frames, phones.silence, np.int32), np.zeros(frames, np.int32)
    begins = np.zeros(frames + 1, np.bool_)
    for step, spoken, place, own_state, _ in aligned:
        phone[step.start : step.end] = phones.context[list(spoken)][place]
        state[step.start : step.end] = own_state
        begins[step.start : step.end + 1] = np.diff(place, prepend=-1, append=-1) != 0
    begins[[0, -1]] = True
    edges = np.flatnonzero(begins)
    return Segments(phone[edges[:-1]], edges, state)
