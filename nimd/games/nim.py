"""Nim. A variant subclasses `Nim`, and overrides `value` and `best_moves`."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import reduce
from operator import attrgetter, index, xor
from random import Random
from typing import ClassVar

from attrs import field, frozen

from nimd.compat import Self
from nimd.games.rules import LOST, WON, IllegalMove, Move, Position, Reason

MAX_STONES_PICTURED = 30


class NoSuchPile(IllegalMove):
    """A move from a pile that the board does not have."""


class BadCount(IllegalMove):
    """A move that takes no stones, or more than the pile holds."""


def _checked(piles: Iterable[int]) -> tuple[int, ...]:
    with suppress(TypeError):
        sizes = tuple(map(index, piles))
        if all(size >= 0 for size in sizes):
            return sizes
    raise ValueError(f"piles are whole numbers from 0 up, such as (1, 3, 5), not {piles!r}")


@frozen(cache_hash=True)
class Nim(Position):
    """Any number of piles, of any size. Both players have the same moves."""

    game: ClassVar[str] = "nim"
    base_game: ClassVar[str] = "nim"
    title: ClassVar[str] = "Nim"
    rule: ClassVar[str] = (
        "Take any number of stones from one pile; whoever takes the last stone wins."
    )
    can_be_drawn: ClassVar[bool] = False

    piles: tuple[int, ...] = field(default=(1, 3, 5, 7, 9), converter=_checked)

    @classmethod
    def parse(cls, text: str) -> Self:
        return cls(tuple(map(int, text.split())))

    def __str__(self) -> str:
        return " ".join(map(str, self.piles))

    def play(self, move: Move) -> Self:
        pile, count = move
        if not 0 <= pile < len(self.piles):
            raise NoSuchPile(why_illegal(self, move))
        if not 1 <= count <= self.piles[pile]:
            raise BadCount(why_illegal(self, move))
        piles = list(self.piles)
        piles[pile] -= count
        return type(self)(tuple(piles))

    def move_to(self, other: Self) -> Move | None:
        for pile, (size, left) in enumerate(zip(self.piles, other.piles, strict=False)):
            if left < size and self.play((pile, size - left)) == other:
                return pile, size - left
        return None

    @property
    def ending(self) -> Reason | None:
        return None if any(self.piles) else Reason.LAST_STONE

    @property
    def nim_sum(self) -> int:
        """Zero exactly when the player to move loses against best play."""
        return reduce(xor, self.piles, 0)

    @property
    def value(self) -> int:
        return WON if self.nim_sum else LOST

    @property
    def is_decision(self) -> bool:
        # Speed: there is a legal move for each stone, and `best_moves` lists all that win.
        return self.value == WON and len(self.best_moves()) < sum(self.piles)

    def legal_moves(self) -> list[Move]:
        return [(pile, n) for pile, size in enumerate(self.piles) for n in range(1, size + 1)]

    def best_moves(self) -> list[Move]:
        total = self.nim_sum
        # When lost, take a single stone: a long game gives the opponent most chances to go wrong.
        counts = (size - (size ^ total) if total else min(size, 1) for size in self.piles)
        return [(pile, count) for pile, count in enumerate(counts) if count > 0]

    def random_move(self, random: Random) -> Move:
        pile = random.choice([pile for pile, size in enumerate(self.piles) if size])
        return pile, random.randint(1, self.piles[pile])

    def describe(self, move: Move) -> str:
        return f"takes {move[1]} from pile {move[0] + 1}"

    def picture(self) -> list[str]:
        return [
            f"pile {number}: {size:>2} {_stones(size)}".rstrip()
            for number, size in enumerate(self.piles, 1)
        ]


def why_illegal(
    position: Position, move: Move, *, first: int = 1, pile: str = "pile", stone: str = "stone"
) -> str:
    """Why a move is illegal, in a protocol's words, with piles counted from `first`."""
    piles, (at, count) = piles_of(position), move
    if not 0 <= at < len(piles):
        last = first + len(piles) - 1
        return f"There is no {pile} {first + at}; the {pile}s are {first} to {last}."
    if count < 1:
        return f"Take at least one {stone}."
    return f"{pile.title()} {first + at} holds {piles[at]}, so {count} is too many."


def _stones(size: int) -> str:
    return " o" * size if size <= MAX_STONES_PICTURED else " o" * MAX_STONES_PICTURED + " ..."


#: The piles of a position that is known to be Nim. Speed: this is called twice for every move.
piles_of: Callable[[Position], tuple[int, ...]] = attrgetter("piles")
