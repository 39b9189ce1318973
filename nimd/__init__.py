"""Pair players, referee Nim and tic-tac-toe, and record who won."""

__version__ = "1.0.0"
