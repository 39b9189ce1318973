"""Tic-tac-toe: X moves first, and three in a line win."""

from functools import cache
from random import Random
from typing import ClassVar

from attrs import frozen

from nimd.games.rules import DRAWN, LOST, WON, IllegalMove, Move, Position, Reason

EMPTY = "."
LINES = ((0, 1, 2), (3, 4, 5), (6, 7, 8), (0, 3, 6), (1, 4, 7), (2, 5, 8), (0, 4, 8), (2, 4, 6))


class OffGrid(IllegalMove):
    pass


class Occupied(IllegalMove):
    pass


@frozen(cache_hash=True)
class TicTacToe(Position):
    game: ClassVar[str] = "tictactoe"
    can_be_drawn: ClassVar[bool] = True

    #: Row by row: "X", "O" or ".".
    cells: str = EMPTY * 9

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
        return TicTacToe(_marked(self.cells, 3 * row + column))

    def move_to(self, other: "TicTacToe") -> Move | None:
        return next((move for move in self.legal_moves() if self.play(move) == other), None)

    @property
    def ending(self) -> Reason | None:
        if _has_line(self.cells):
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


def _has_line(cells: str) -> bool:
    return any(cells[a] == cells[b] == cells[c] != EMPTY for a, b, c in LINES)


@cache  # The game has 5,478 positions.
def _value(cells: str) -> int:
    if _has_line(cells):
        return LOST
    best = LOST if EMPTY in cells else DRAWN
    for index, cell in enumerate(cells):
        if cell == EMPTY and best != WON:
            best = max(best, -_value(_marked(cells, index)))
    return best
