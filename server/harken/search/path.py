"""A path through the search, as its engines report it."""

from typing import NamedTuple


class Step(NamedTuple):
    """A word or filler over the frames start <= t < end."""

    label: int
    """A pronunciation, PAUSE, NOISE, or NO_WORD for a word that has only begun."""
    start: int
    end: int
    state: int
    """The language state after it."""
    acoustic: float = 0.0
    """Its log likelihood. Only a lattice knows it."""
    confidence: float | None = None
