"""Ratings: Weng and Lin's Plackett-Luce model for two players, with openskill's defaults.

A player's skill is believed to be `mu`, give or take `sigma`. A game moves `mu` by how surprising
its result was, and makes `sigma` smaller by how much could be learnt from it.

Speed: openskill's general form was half the cost of storing a result. The tests compare these
figures with openskill's.
"""

from math import exp, sqrt
from typing import NamedTuple

from nimd.games.accuracy import Tally

MU = 25.0
SIGMA = MU / 3
#: How much one game's performance varies, and how far a skill may drift between games.
BETA, TAU = MU / 6, MU / 300


class Skill(NamedTuple):
    """One name's rating and totals, from its rated games of one kind."""

    #: mu - 3 sigma: a cautious estimate of the skill. It starts at 0.
    rating: float = 0.0
    mu: float = MU
    sigma: float = SIGMA
    wins: int = 0
    losses: int = 0
    draws: int = 0
    decisions: int = 0
    correct: int = 0


def rate(
    first: Skill, second: Skill, winner: int | None, tallies: tuple[Tally, Tally]
) -> tuple[Skill, Skill]:
    """Both players' skills after a game."""
    score = 0.5 if winner is None else 1.0 - winner
    return _after(first, second, score, tallies[0]), _after(second, first, 1 - score, tallies[1])


def _after(own: Skill, other: Skill, score: float, tally: Tally) -> Skill:
    _, mu, sigma, wins, losses, draws, decisions, correct = own
    variance = sigma**2 + TAU**2
    spread = sqrt(variance + other.sigma**2 + TAU**2 + 2 * BETA**2)
    expected = 1 / (1 + exp((other.mu - mu) / spread))
    learnt = (sqrt(variance) / spread) ** 3 * expected * (1 - expected)
    mu += variance / spread * (score - expected)
    sigma = sqrt(variance * (1 - learnt))
    return Skill(
        mu - 3 * sigma,
        mu,
        sigma,
        wins + (score == 1.0),
        losses + (score == 0.0),
        draws + (score == 0.5),
        decisions + tally.decisions,
        correct + tally.correct,
    )
