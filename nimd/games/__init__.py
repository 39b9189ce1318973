"""The rules: positions as immutable values, and best play. No Twisted and no I/O."""

from nimd.games.misere import MisereNim
from nimd.games.nim import Nim
from nimd.games.rules import IllegalMove, Move, Position, Reason
from nimd.games.strategy import choose_move
from nimd.games.tictactoe import TicTacToe

__all__ = [
    "IllegalMove",
    "MisereNim",
    "Move",
    "Nim",
    "Position",
    "Reason",
    "TicTacToe",
    "choose_move",
]

GAMES: dict[str, type[Position]] = {kind.game: kind for kind in (Nim, MisereNim, TicTacToe)}

#: Nim and its variants. NGP can carry any of them, but cannot say which.
NIM_GAMES = {game: kind for game, kind in GAMES.items() if issubclass(kind, Nim)}

#: The boards that the page offers, each with its title.
BOARDS: dict[str, tuple[str, Position]] = {
    "nim": (Nim.title, Nim()),
    "heaps": ("Short Nim", Nim((3, 4, 5))),
    "misere": (MisereNim.title, MisereNim()),
    "tictactoe": (TicTacToe.title, TicTacToe()),
}


def restore_position(saved: list[str]) -> Position:
    """The opposite of `Position.snapshot`."""
    game, text = saved
    return GAMES[game].parse(text)
