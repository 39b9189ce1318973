"""Best of N. Drawn games count towards the N, so a series always ends."""

from collections.abc import Callable

from nimd.core.contest import Contest
from nimd.core.player import Player, Terms
from nimd.core.result import Result
from nimd.games import Position, Reason
from nimd.runtime.json_types import Json

LENGTHS = (1, 3, 5, 7, 9)
LENGTH_RULE = f"A series is an odd number of games, up to {LENGTHS[-1]}."
GIVING_UP = (Reason.RESIGNED, Reason.FORFEIT, Reason.TIMEOUT)

#: `Lobby.start`.
Start = Callable[[tuple[Player, Player], Position, Contest], object]


class Series(Contest):
    """Games on one opening, with the first move alternating. Giving up a game loses the series."""

    #: A snapshot has only the series that are still being played.
    transient = ("over", "winner")

    def __init__(self, players: tuple[Player, Player], terms: Terms, start: Start) -> None:
        #: As they sat for the first game.
        self.players = players
        self.opening = terms.opening
        self.best_of = terms.best_of
        self.wins = {player.name: 0 for player in players}
        self.played = 0
        self.over = False
        #: Once it is over: who won it, or None if it was level or interrupted.
        self.winner: str | None = None
        self._start = start

    def record_result(self, result: Result, *, interrupted: bool) -> None:
        self.played += 1
        if result.winner_name is not None:
            self.wins[result.winner_name] += 1
        behind, ahead = sorted(self.wins, key=self.wins.__getitem__)
        lead = self.wins[ahead] - self.wins[behind]
        games_left = self.best_of - self.played
        if result.reason in GIVING_UP:
            self.over, self.winner = True, result.winner_name
        elif lead > games_left:
            self.over, self.winner = True, ahead
        else:
            self.over = interrupted or not games_left or result.reason is Reason.ABORTED

    def start_next(self, result: Result) -> None:
        if not self.over:
            first, second = self.players
            self._start((second, first) if self.played % 2 else (first, second), self.opening, self)

    def summary(self) -> str:
        if self.best_of == 1:
            return ""
        (first, first_wins), (second, second_wins) = self.wins.items()
        score = f"Best of {self.best_of}: {first} {first_wins}, {second} {second_wins}."
        if not self.over:
            return score
        if self.winner is None:
            return f"{score} The series ends with no winner."
        return f"{score} {self.winner} wins the series."

    def snapshot(self) -> Json:
        return {"best_of": self.best_of, "played": self.played, "wins": [*self.wins.items()]}

    def restore(self, saved: Json) -> None:
        self.wins, self.played = dict(saved["wins"]), saved["played"]


def series_of(contest: Contest | None) -> Series | None:
    """A match's contest, if that is a series of several games."""
    return contest if isinstance(contest, Series) and contest.best_of > 1 else None
