"""Choosing and judging moves, for any game."""

from collections.abc import Iterable, Iterator
from random import Random

from attrs import frozen

from nimd.games.rules import Move, Position

#: How often each level looks for the best move instead of a random one.
LEVELS = {"easy": 0.0, "medium": 0.6, "perfect": 1.0}


def choose_move(position: Position, level: str = "perfect", random: Random | None = None) -> Move:
    """A house bot's move. Raises ValueError for an unknown level, or if the game is over."""
    skill = LEVELS.get(str(level).lower())
    if skill is None:
        raise ValueError(f"the levels are {', '.join(LEVELS)}, not {level!r}")
    if position.ending:
        raise ValueError("the game is over, so there is no move to choose")
    random = random or Random()
    if random.random() >= skill:
        return position.random_move(random)
    best = position.best_moves()
    return random.choice([move for move in best if position.play(move).ending] or best)


@frozen
class Step:
    """One move of a game, with the positions on either side of it."""

    before: Position
    move: Move
    after: Position

    @property
    def blunder(self) -> bool:
        """Whether the move threw away a won or a drawn game."""
        return -self.after.value < self.before.value


def replay(position: Position, moves: Iterable[Move]) -> Iterator[Step]:
    for move in moves:
        step = Step(position, move, position.play(move))
        yield step
        position = step.after
