"""Hints: phrases that may come anywhere, as a small automaton beside the language model."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from harken.language.automaton import Automaton, make_automaton

HINT_PROBABILITY = 5e-4
"""Of each hint, in any context."""
ALL_HINTS = 0.01
"""A long list shares this much, so that it cannot crowd out ordinary words."""


def hint_weight(count: int) -> float:
    return math.log(min(HINT_PROBABILITY, ALL_HINTS / max(count, 1)))


def compile_hints(
    phrases: dict[tuple[str, ...], float],
    prons: Callable[[str], Sequence[int]],
    state_after: Callable[[Sequence[str]], int],
    first_state: int,
) -> Automaton:
    """A prefix tree, whose states are numbered from `first_state`.

    A phrase's first word pays its weight and the others are free. The main automaton knows nothing
    of this: the same words compete through it at their usual scores. A finished phrase returns to
    the main state that `state_after` gives.
    """
    inner = {phrase[:length] for phrase in phrases for length in range(len(phrase))}
    number = {prefix: index for index, prefix in enumerate(sorted(inner))}
    arcs = []
    for phrase, weight in phrases.items():
        for length, word in enumerate(phrase):
            after = phrase[: length + 1]
            target = first_state + number[after] if after in number else state_after(after)
            source = number[phrase[:length]]
            arcs += [(source, pron, 0.0 if length else weight, target) for pron in prons(word)]
    # A phrase that begins a longer one can also stop there.
    backoff = np.array([state_after(prefix) if prefix in phrases else -1 for prefix in number])
    sources, labels, weights, targets = map(np.array, zip(*arcs, strict=True))
    final = np.where(backoff < 0, -np.inf, 0.0)
    return make_automaton(sources, labels, weights, targets, final, backoff=backoff)
