"""The games that measure a client's play. They are the same for every client, in every check."""

from collections.abc import Iterable
from random import Random

from attrs import define, field

from nimd.course.check.findings import Mistake, Play
from nimd.games.accuracy import judge
from nimd.games.nim import Nim
from nimd.games.rules import Move
from nimd.games.strategy import choose_move

#: Fewer stones than this make too short a game.
MIN_STONES = 8


@define
class Game:
    """What a client did in one game."""

    #: Each position that it was given, and its move: None if that was illegal, or never came.
    turns: list[tuple[Nim, Move | None]] = field(factory=list)
    is_finished: bool = False


def reply(position: Nim) -> Move:
    """Always the same for one position. Some are mistakes, so a lost game can be won again."""
    return choose_move(position, "medium", Random(str(position)))


def opening(rules: type[Nim], seed: str, seat: int, value: int) -> Nim:
    """A board that a usual game can reach, on which this player's first position has `value`."""
    random = Random(seed)
    while True:
        board = rules(tuple(random.randint(0, size) for size in rules().piles))
        first = board if seat == 1 or board.ending else board.play(reply(board))
        if sum(first.piles) >= MIN_STONES and first.value == value:
            return board


def measure(games: Iterable[tuple[str, Game]], *, playable: bool, rules: type[Nim] = Nim) -> Play:
    """The decisions in these cases' games. Leaving a game unfinished is a wrong one."""
    decisions, correct, mistakes = 0, 0, []
    for case, game in games:
        for position, move in game.turns:
            best = min(position.best_moves())
            if (is_right := judge(position, [move or best])[0]) is None:
                continue
            decisions += 1
            if move and is_right:
                correct += 1
            else:
                mistakes.append(Mistake(case, str(position), move, best))
        stopped_at_a_turn = bool(game.turns) and game.turns[-1][1] is None
        decisions += not (game.is_finished or stopped_at_a_turn)
    return Play(playable, decisions, correct, tuple(mistakes), rules.game)
