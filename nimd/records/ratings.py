"""Ratings: openskill's Plackett-Luce model, with its default parameters."""

from typing import NamedTuple

from openskill.models import PlackettLuce

from nimd.games.accuracy import Tally

_MODEL = PlackettLuce()


class Skill(NamedTuple):
    """All that a name's rated games of one game have shown."""

    #: mu - 3 sigma: what the player is almost surely worth. It starts at 0.
    rating: float = 0.0
    mu: float = _MODEL.mu
    sigma: float = _MODEL.sigma
    wins: int = 0
    losses: int = 0
    draws: int = 0
    decisions: int = 0
    correct: int = 0


def rate(
    skills: tuple[Skill, Skill], winner: int | None, tallies: tuple[Tally, Tally]
) -> list[Skill]:
    """Both players' skills after a game."""
    teams = [[_MODEL.rating(skill.mu, skill.sigma)] for skill in skills]
    if winner is None:
        rated = _MODEL.rate(teams, ranks=[0, 0])
    else:
        # Speed: with no ranks, openskill takes the first for the winner and sorts nothing.
        order = -1 if winner else 1
        rated = _MODEL.rate(teams[::order])[::order]
    return [
        Skill(
            new.ordinal(),
            new.mu,
            new.sigma,
            old.wins + (winner == seat),
            old.losses + (winner == 1 - seat),
            old.draws + (winner is None),
            old.decisions + tally.decisions,
            old.correct + tally.correct,
        )
        for seat, (old, [new], tally) in enumerate(zip(skills, rated, tallies, strict=True))
    ]
