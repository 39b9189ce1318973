"""Ratings: openskill's Plackett-Luce model, with its default parameters."""

from typing import Any, NamedTuple, Self

from openskill.models import PlackettLuce, PlackettLuceRating

_MODEL = PlackettLuce()


class Skill(NamedTuple):
    #: mu - 3 sigma: what the player is almost surely worth. It starts at 0.
    rating: float = 0.0
    mu: float = _MODEL.mu
    sigma: float = _MODEL.sigma
    wins: int = 0
    losses: int = 0
    draws: int = 0


class Rater:
    """Speed: one pair of openskill's ratings serves many games, and is never copied.

    Each new rating draws a random id. That is a system call, and so, on the database's thread, a
    wait to get the interpreter back from the reactor.
    """

    def __init__(self) -> None:
        self._teams = _Uncopied([[_MODEL.rating()], [_MODEL.rating()]])

    def rate(self, first: Skill, second: Skill, winner: int | None) -> tuple[Skill, Skill]:
        """Both players' skills after a game."""
        if winner == 1:
            second, first = self.rate(second, first, 0)
            return first, second
        drawn, won = winner is None, winner is not None
        [a], [b] = self._teams
        a.mu, a.sigma, b.mu, b.sigma = first.mu, first.sigma, second.mu, second.sigma
        [a], [b] = _MODEL.rate(self._teams, ranks=[0, 0] if drawn else None)
        return (
            Skill(a.ordinal(), a.mu, a.sigma, first.wins + won, first.losses, first.draws + drawn),
            Skill(
                b.ordinal(), b.mu, b.sigma, second.wins, second.losses + won, second.draws + drawn
            ),
        )


class _Uncopied(list[list[PlackettLuceRating]]):
    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self
