from itertools import product
from random import Random

import pytest

from nimd.games import MisereNim, Nim, TicTacToe, accuracy


def by_the_definition(position, moves):
    for move in moves:
        keeps = {
            each: -position.play(each).value == position.value for each in position.legal_moves()
        }
        yield None if all(keeps.values()) else keeps[move]
        position = position.play(move)


def random_game(position, random):
    while not position.ending:
        yield (move := random.choice(position.legal_moves()))
        position = position.play(move)


@pytest.mark.parametrize(
    "openings",
    [
        [Nim()] * 40,
        [*map(Nim, product(range(4), repeat=3))],
        [MisereNim(), *map(MisereNim, product(range(4), repeat=3))],
        [TicTacToe()] * 30,
    ],
    ids=["nim", "small boards", "misere", "tictactoe"],
)
def test_verdicts_follow_the_definition(openings):
    random, seen = Random(1), set()
    for opening in openings:
        moves = [*random_game(opening, random)]
        verdicts = accuracy.judge(opening, moves)
        assert verdicts == [*by_the_definition(opening, moves)]
        seen.update(verdicts)
    assert seen == {True, False, None}


def test_each_seat_has_its_own_tally():
    # A mistake, the right answer, and then moves from a lost position or with no way to go wrong.
    assert accuracy.tally(Nim((1, 3)), [(0, 1), (1, 3)]) == ((1, 0), (1, 1))
    assert accuracy.tally(Nim((1, 3)), [(1, 2), (0, 1), (1, 1)]) == ((1, 1), (0, 0))


def test_the_bound_is_wilsons_and_three_lucky_moves_do_not_top_the_list():
    assert accuracy.lower_bound(100, 90) == pytest.approx(0.8256, abs=1e-4)
    best_first = [(100, 100), (100, 90), (100, 60), (3, 3), (100, 1), (5, 0), (0, 0)]
    bounds = [accuracy.lower_bound(*tally) for tally in best_first]
    assert bounds == sorted(set(bounds), reverse=True)
