"""What every game has in common."""

from abc import ABC, abstractmethod
from random import Random
from typing import ClassVar

from nimd.compat import Self, StrEnum

#: (pile, count) in Nim and (row, column) in tic-tac-toe. Piles, rows and columns count from 0
#: here, and from 1 in every sentence meant for a person.
Move = tuple[int, int]

WON, DRAWN, LOST = 1, 0, -1


class Reason(StrEnum):
    """Why a game ended. The values are stored, so they never change."""

    LAST_STONE = "last-stone"
    LINE = "line"
    FULL_GRID = "full-grid"
    AGREED = "agreed"
    RESIGNED = "resigned"
    FORFEIT = "forfeit"
    TIMEOUT = "timeout"
    ABORTED = "aborted"


class IllegalMove(ValueError):
    """A move against the rules. Its text is a sentence for the player."""


class Position(ABC):
    """A board with a player to move. `str` gives the text that `parse` reads back."""

    __slots__ = ()

    #: The game's id. It is stored, so it never changes.
    game: ClassVar[str]
    #: The game that this is a variant of, with the same boards and moves; or else its own id.
    base_game: ClassVar[str]
    #: For people: the game's name, and its rule in one sentence.
    title: ClassVar[str]
    rule: ClassVar[str]
    #: How a variant differs from its base game, in a few words.
    difference: ClassVar[str] = ""
    can_be_drawn: ClassVar[bool]

    @classmethod
    @abstractmethod
    def parse(cls, text: str) -> Self: ...

    @abstractmethod
    def play(self, move: Move) -> Self:
        """Return the next position, or raise `IllegalMove`."""

    @abstractmethod
    def move_to(self, other: Self) -> Move | None:
        """The move that leads from here to `other`, if one does."""

    @property
    @abstractmethod
    def ending(self) -> Reason | None:
        """Why the game is over, or None while it is not."""

    @property
    @abstractmethod
    def value(self) -> int:
        """WON, DRAWN or LOST for the player to move, with best play by both."""

    def winner(self, last_mover: int) -> int | None:
        """The seat that has won a finished game, or None for a draw."""
        value = self.value
        return None if value == DRAWN else last_mover if value == LOST else 1 - last_mover

    @property
    def is_decision(self) -> bool:
        """Whether some legal moves keep the position's value and others lose it."""
        return len({self.play(move).value for move in self.legal_moves()}) > 1

    @abstractmethod
    def legal_moves(self) -> list[Move]:
        """Every move that `play` accepts, in order; none once the game is over."""

    @abstractmethod
    def best_moves(self) -> list[Move]:
        """Moves that keep the position's value; at least one until the game is over."""

    @abstractmethod
    def random_move(self, random: Random) -> Move: ...

    @abstractmethod
    def describe(self, move: Move) -> str:
        """A move from here, as words that follow a name."""

    @abstractmethod
    def picture(self) -> list[str]:
        """The board as lines of plain text."""

    def snapshot(self) -> list[str]:
        return [self.game, str(self)]
