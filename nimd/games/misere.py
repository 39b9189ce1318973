"""Misère Nim, in which whoever takes the last stone loses."""

from typing import ClassVar

from attrs import frozen

from nimd.games.nim import Nim
from nimd.games.rules import LOST, WON, Move


@frozen(cache_hash=True)
class MisereNim(Nim):
    """It is played as Nim is, until only one pile has more than one stone (Bouton, 1901)."""

    game: ClassVar[str] = "misere"
    title: ClassVar[str] = "Misère Nim"
    rule: ClassVar[str] = (
        "Take any number of stones from one pile; whoever takes the last stone loses."
    )
    difference: ClassVar[str] = "the last stone loses"

    @property
    def value(self) -> int:
        if any(size > 1 for size in self.piles):
            return super().value
        return LOST if sum(self.piles) % 2 else WON

    def best_moves(self) -> list[Move]:
        large = [pile for pile, size in enumerate(self.piles) if size > 1]
        if len(large) != 1:
            return super().best_moves()
        # Leave an odd number of single stones.
        [pile] = large
        left = 0 if self.piles.count(1) % 2 else 1
        return [(pile, self.piles[pile] - left)]
