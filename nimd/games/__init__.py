"""The rules: positions as immutable values, and best play. No Twisted and no I/O."""

from nimd.games.nim import Nim
from nimd.games.rules import IllegalMove, Move, Position, Reason
from nimd.games.strategy import choose_move
from nimd.games.tictactoe import TicTacToe

__all__ = ["IllegalMove", "Move", "Nim", "Position", "Reason", "TicTacToe", "choose_move"]

GAMES: dict[str, type[Position]] = {kind.game: kind for kind in (Nim, TicTacToe)}
