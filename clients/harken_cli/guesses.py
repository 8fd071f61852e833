"""Tells the user how words outside the lexicon were taken."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from harken_cli.terminal import tell

if TYPE_CHECKING:
    from harken import Guess


class Guesses:
    """Each guess is told once, however many results carry it."""

    def __init__(self) -> None:
        self._told: set[Guess] = set()

    def tell(self, guessed: "Iterable[Guess]") -> None:
        for guess in guessed:
            if guess not in self._told:
                self._told.add(guess)
                tell(f"guessed: {guess.word} = {', '.join(guess.readings)}")
