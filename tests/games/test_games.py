import itertools
import re
from functools import cache
from random import Random

import pytest

from nimd.games import IllegalMove, MisereNim, Nim, Reason, TicTacToe, choose_move
from nimd.games.strategy import LEVELS, replay


def successors(position):
    for move in itertools.product(range(5), range(10)):
        try:
            yield position.play(move)
        except IllegalMove:
            continue


@cache
def searched(position):
    """The value for the player to move, by trying everything."""
    if position.ending and isinstance(position, MisereNim):
        return 1
    if position.ending:
        return 0 if position.ending is Reason.FULL_GRID else -1
    return max(-searched(after) for after in successors(position))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("opening", "count"), [(Nim(), 3840), (MisereNim(), 3840), (TicTacToe(), 5478)]
)
def test_perfect_play_never_lets_a_position_slip(opening, count):
    seen, frontier, random = set(), {opening}, Random(1)
    while frontier:
        seen |= frontier
        frontier = {b for a in frontier if not a.ending for b in successors(a)} - seen
    assert len(seen) == count
    for position in seen:
        assert position.value == searched(position)
        assert type(position).parse(str(position)) == position
        if not position.ending:
            for move in [*position.best_moves(), choose_move(position, "perfect", random)]:
                assert -searched(position.play(move)) == searched(position)


@pytest.mark.parametrize("kind", [Nim, MisereNim])
def test_the_best_moves_of_a_won_board_are_all_those_that_win(kind):
    for position in map(kind, itertools.product(range(4), repeat=4)):
        assert position.value == searched(position)
        winning = [move for move in position.legal_moves() if searched(position.play(move)) < 0]
        assert not winning or position.best_moves() == winning


def test_one_board_under_two_rules_is_two_positions():
    assert len({Nim(), MisereNim()}) == 2


def test_the_levels_are_in_order_of_strength():
    random, position = Random(1), Nim()
    best = [
        sum(choose_move(position, level, random) in position.best_moves() for _ in range(300))
        for level in LEVELS
    ]
    assert best[0] + 50 < best[1] < best[2] - 50


@pytest.mark.parametrize("level", LEVELS)
def test_any_board_can_be_played_and_drawn(level):
    position = Nim((0, 10**30, 7))
    assert position.play(choose_move(position, level, Random(1))) != position
    assert all(len(line) < 120 for line in position.picture())


def test_a_line_on_the_last_cell_is_a_win():
    position = TicTacToe("XOXOXOOX.").play((2, 2))
    assert position.ending is Reason.LINE
    assert position.picture() == ["   1 2 3", "1  X O X", "2  O X O", "3  O X X"]


def test_only_a_move_that_makes_things_worse_is_a_blunder():
    steps = replay(Nim((1, 2, 2)), [(0, 1), (1, 1), (2, 2), (1, 1)])
    assert [step.blunder for step in steps] == [False, False, True, False]


@pytest.mark.parametrize(
    "cells", ["", "X" * 10, "x........", "XO-......", None, [*"." * 9], "O........", "XXXOOO..."]
)
def test_a_grid_that_no_game_could_reach_is_refused(cells):
    with pytest.raises(ValueError, match=re.escape(repr(cells))):
        TicTacToe(cells)


@pytest.mark.parametrize("piles", [(1, -1), (1.5,), "1 3", 5, None])
def test_piles_that_are_not_counts_are_refused(piles):
    with pytest.raises(ValueError, match="whole numbers"):
        Nim(piles)


def test_piles_may_come_in_a_list():
    assert {Nim([1, 3])} == {Nim((1, 3))}


def test_a_level_has_any_letter_case_and_a_wrong_one_is_named():
    assert choose_move(Nim((0, 4)), "Perfect") == (1, 4)
    with pytest.raises(ValueError, match="easy, medium, perfect, not 'hard'"):
        choose_move(Nim(), "hard")


@pytest.mark.parametrize("position", [Nim((0, 0)), TicTacToe("XXXOO....")])
def test_a_finished_game_has_no_moves(position):
    assert position.legal_moves() == list(successors(position)) == []
    with pytest.raises(ValueError, match="over"):
        choose_move(position)
