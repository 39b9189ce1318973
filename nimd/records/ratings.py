"""Ratings: openskill's Plackett-Luce model, with its default parameters."""

from typing import NamedTuple

from openskill.models import PlackettLuce

_MODEL = PlackettLuce()


class Skill(NamedTuple):
    #: mu - 3 sigma: what the player is almost surely worth. It starts at 0.
    rating: float = 0.0
    mu: float = _MODEL.mu
    sigma: float = _MODEL.sigma
    wins: int = 0
    losses: int = 0
    draws: int = 0


def rate(first: Skill, second: Skill, winner: int | None) -> tuple[Skill, Skill]:
    """Both players' skills after a game."""
    if winner == 1:
        second, first = rate(second, first, 0)
        return first, second
    drawn = winner is None
    teams = [[_MODEL.rating(skill.mu, skill.sigma)] for skill in (first, second)]
    [a], [b] = _MODEL.rate(teams, ranks=[0, 0] if drawn else None)
    won = not drawn
    return (
        Skill(a.ordinal(), a.mu, a.sigma, first.wins + won, first.losses, first.draws + drawn),
        Skill(b.ordinal(), b.mu, b.sigma, second.wins, second.losses + won, second.draws + drawn),
    )
