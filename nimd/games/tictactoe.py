"""Tic-tac-toe: X moves first, and three in a line win."""

import re
from functools import cache
from random import Random
from typing import ClassVar

from attrs import frozen

from nimd.games.rules import DRAWN, LOST, WON, IllegalMove, Move, Position, Reason

EMPTY = "."
LINES = ((0, 1, 2), (3, 4, 5), (6, 7, 8), (0, 3, 6), (1, 4, 7), (2, 5, 8), (0, 4, 8), (2, 4, 6))
_GRID = re.compile("[XO.]{9}")


class OffGrid(IllegalMove):
    """A move to a row or a column that the grid does not have."""


class Occupied(IllegalMove):
    """A move to a cell that is marked already."""


@frozen(cache_hash=True)
class TicTacToe(Position):
    """A grid that some game could reach. The number of marks says who is to move."""

    game: ClassVar[str] = "tictactoe"
    base_game: ClassVar[str] = "tictactoe"
    title: ClassVar[str] = "Tic-tac-toe"
    rule: ClassVar[str] = "Take turns to mark a square; whoever gets three in a line wins."
    can_be_drawn: ClassVar[bool] = True

    #: Row by row: "X", "O" or ".".
    cells: str = EMPTY * 9

    def __attrs_post_init__(self) -> None:
        if not (isinstance(self.cells, str) and _GRID.fullmatch(self.cells)):
            raise ValueError(f"a grid is a string of nine of X, O and '.', not {self.cells!r}")
        if self.cells.count("X") - self.cells.count("O") not in (0, 1):
            raise ValueError(f"{self.cells!r} is not a game in which X and O take turns, X first")
        if _mark(self.cells) in _winners(self.cells):
            raise ValueError(f"{self.cells!r} has a move that was made after the game was won")

    @classmethod
    def parse(cls, text: str) -> "TicTacToe":
        return cls(text)

    def __str__(self) -> str:
        return self.cells

    def play(self, move: Move) -> "TicTacToe":
        row, column = move
        if not (0 <= row < 3 and 0 <= column < 3):
            raise OffGrid("Rows and columns are 1 to 3.")
        if self.cells[3 * row + column] != EMPTY:
            raise Occupied("That space is occupied.")
        if self.ending:
            raise IllegalMove("The game is over.")
        return TicTacToe(_marked(self.cells, 3 * row + column))

    def move_to(self, other: "TicTacToe") -> Move | None:
        return next((move for move in self.legal_moves() if self.play(move) == other), None)

    @property
    def ending(self) -> Reason | None:
        if _winners(self.cells):
            return Reason.LINE
        return None if EMPTY in self.cells else Reason.FULL_GRID

    @property
    def value(self) -> int:
        return _value(self.cells)

    def legal_moves(self) -> list[Move]:
        return [] if self.ending else [divmod(i, 3) for i in range(9) if self.cells[i] == EMPTY]

    def best_moves(self) -> list[Move]:
        return [move for move in self.legal_moves() if self.play(move).value == -self.value]

    def random_move(self, random: Random) -> Move:
        return random.choice(self.legal_moves())

    def describe(self, move: Move) -> str:
        return f"puts {_mark(self.cells)} in row {move[0] + 1}, column {move[1] + 1}"

    def picture(self) -> list[str]:
        rows = (" ".join(self.cells[start : start + 3]) for start in (0, 3, 6))
        return ["   1 2 3", *(f"{number}  {row}" for number, row in enumerate(rows, 1))]


def _mark(cells: str) -> str:
    return "X" if cells.count(EMPTY) % 2 else "O"


def _marked(cells: str, index: int) -> str:
    return cells[:index] + _mark(cells) + cells[index + 1 :]


@cache
def _winners(cells: str) -> str:
    """The mark of each line of three."""
    return "".join(cells[a] for a, b, c in LINES if cells[a] == cells[b] == cells[c] != EMPTY)


@cache  # The game has 5,478 positions.
def _value(cells: str) -> int:
    if _winners(cells):
        return LOST
    best = LOST if EMPTY in cells else DRAWN
    for index, cell in enumerate(cells):
        if cell == EMPTY and best != WON:
            best = max(best, -_value(_marked(cells, index)))
    return best
