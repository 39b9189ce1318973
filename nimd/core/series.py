"""Best of N. Drawn games count towards the N, so a series always ends."""

from nimd.core.result import Result
from nimd.games import Reason

LENGTHS = (1, 3, 5, 7, 9)
LENGTH_RULE = f"A series is an odd number of games, up to {LENGTHS[-1]}."

_GIVING_UP = (Reason.RESIGNED, Reason.FORFEIT, Reason.TIMEOUT)


class Series:
    def __init__(self, names: tuple[str, str], best_of: int) -> None:
        self.best_of = best_of
        self.wins = dict.fromkeys(names, 0)
        self.played = 0
        self.over = False
        #: Once it is over: who took it, or None if it was level or cut short.
        self.winner: str | None = None

    def count(self, result: Result, *, cut_short: bool) -> None:
        """Add a game. Giving up a game gives up the series."""
        self.played += 1
        if result.winner_name is not None:
            self.wins[result.winner_name] += 1
        behind, ahead = sorted(self.wins, key=self.wins.__getitem__)
        lead = self.wins[ahead] - self.wins[behind]
        games_left = self.best_of - self.played
        if result.reason in _GIVING_UP:
            self.over, self.winner = True, result.winner_name
        elif lead > games_left:
            self.over, self.winner = True, ahead
        else:
            self.over = cut_short or not games_left or result.reason is Reason.ABORTED

    def summary(self) -> str:
        (first, first_wins), (second, second_wins) = self.wins.items()
        score = f"Best of {self.best_of}: {first} {first_wins}, {second} {second_wins}."
        if not self.over:
            return score
        if self.winner is None:
            return f"{score} The series ends with no winner."
        return f"{score} {self.winner} wins the series."
