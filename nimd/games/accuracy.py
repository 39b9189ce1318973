"""How well a game was played.

A *decision* is a move made where some legal moves keep the position's value and others lose it.
A player's *accuracy* is the share of their decisions that kept it.
"""

from collections.abc import Iterable
from functools import lru_cache
from math import sqrt
from typing import NamedTuple

from nimd.games.nim import Nim
from nimd.games.rules import Move, Position

#: The standard deviations of a 95% confidence interval.
Z = 1.96
#: Enough for all 4,520 positions of tic-tac-toe that have a move.
POSITIONS_CACHED = 5000


class Tally(NamedTuple):
    """One player's decisions, and how many of them were right."""

    decisions: int
    correct: int


def share(decisions: int, correct: int) -> float | None:
    return correct / decisions if decisions else None


def lower_bound(decisions: int, correct: int) -> float:
    """The accuracy that a player almost surely has: the low end of Wilson's score interval.

    It is -1 with no decisions, so that it sorts below every real figure.
    """
    if not correct:
        return 0.0 if decisions else -1.0
    spread = Z * sqrt(correct * (decisions - correct) / decisions + Z * Z / 4)
    return (correct + Z * Z / 2 - spread) / (decisions + Z * Z)


def tally(opening: Position, moves: Iterable[Move]) -> tuple[Tally, Tally]:
    """The first mover's and the second's. The moves must be legal."""
    verdicts = judge(opening, moves)
    return _count(verdicts[::2]), _count(verdicts[1::2])


def judge(opening: Position, moves: Iterable[Move]) -> list[bool | None]:
    """Whether each move was right, or None for one that was no decision."""
    return _judge_nim(opening, moves) if type(opening) is Nim else _judge_any(opening, moves)


def _count(verdicts: list[bool | None]) -> Tally:
    return Tally(len(verdicts) - verdicts.count(None), verdicts.count(True))


def _judge_any(position: Position, moves: Iterable[Move]) -> list[bool | None]:
    verdicts: list[bool | None] = []
    for move in moves:
        was_decision, value = _evaluate(position)
        position = position.play(move)
        verdicts.append(_evaluate(position)[1] == -value if was_decision else None)
    return verdicts


@lru_cache(maxsize=POSITIONS_CACHED)
def _evaluate(position: Position) -> tuple[bool, int]:
    """Whether the move from here is a decision, and the position's value."""
    return position.is_decision, position.value


def _judge_nim(opening: Nim, moves: Iterable[Move]) -> list[bool | None]:
    """Speed: every rated game is judged, so this gets the same verdicts without making positions.

    In a lost position every move loses. In a won one, a pile has at most one winning move, so
    there is a way to go wrong exactly when some pile holds two stones or more.
    """
    piles, nim_sum = list(opening.piles), opening.nim_sum
    large = len(piles) - piles.count(0) - piles.count(1)
    verdicts: list[bool | None] = []
    for pile, count in moves:
        size = piles[pile]
        left = piles[pile] = size - count
        was_decision = nim_sum and large
        nim_sum ^= size ^ left
        if left < 2 <= size:
            large -= 1
        verdicts.append(not nim_sum if was_decision else None)
    return verdicts
