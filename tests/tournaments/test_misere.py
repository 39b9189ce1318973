"""Misère tournaments, which NGP and NIM/3.0 enter by asking for plain Nim."""

import pytest

from nimd.games import MisereNim, Nim
from tests.daemons import SHORT_GAME
from tests.tournaments.world import trial


@pytest.fixture
def cup(make_world):
    world = make_world()
    world.create("Ada", "Ben", "Cy", game="misere")
    return world


def test_over_names_the_player_who_did_not_take_the_last_stone(cup):
    cup.come("Ada", "Ben")
    [seats] = cup.games()
    for number, move in enumerate(SHORT_GAME):
        cup.named[seats[number % 2]].send(move)
    assert cup.named["Ada"].take().endswith(b"OVER|2|0 0 0 0 0||")
    assert cup.column("points") == {seats[0]: 0, seats[1]: 1, "Cy": 0}


def test_nim3_is_told_the_rule_after_the_lines_that_programs_read(cup):
    ada = cup.come("Ben", "Ada", protocol="nim3")
    ada.take()
    assert "is to move.\nThis game is misere: the last stone loses.\n" in ada.hear()


def test_hello_is_never_entered_since_it_cannot_be_told_who_won(make_world):
    world = make_world()
    world.arena(game="misere")
    world.come("Ada", "Ben", protocol="hello")
    assert world.lobby.players["Ada"].match.opening == Nim((3, 4, 5))


def test_an_open_arena_takes_ngp_clients(make_world):
    world = make_world()
    world.arena(game="misere")
    world.come("Ada", "Ben")
    world.wait(20)
    assert world.lobby.players["Ada"].match.opening == MisereNim()


def test_an_open_arena_takes_nobody_from_a_tournament_of_plain_nim(make_world):
    world = make_world()
    world.create("Ada", "Ben")
    world.arena(game="misere")
    world.come("Ada", "Ben")
    assert world.lobby.players["Ada"].match.opening == Nim()


@pytest.mark.parametrize("plan", [{}, {"format": "arena", "minutes": 5}])
def test_a_name_cannot_be_in_tournaments_of_both_games(cup, plan):
    assert "Ada is in tournament 1" in cup.refusal("Ada", "Di", **plan)


@pytest.mark.parametrize("restart", [False, True])
def test_the_queue_after_the_tournament_is_for_plain_nim(stored, restart):
    stored.create("Ada", "Ben", game="misere")
    stored.come("Ada")
    if restart:
        stored.restart()
    trial.successResultOf(stored.director.stop(1))
    assert stored.lobby.players["Ada"].waiting_for.opening == Nim()


def test_a_game_keeps_its_rule_through_a_restart(stored):
    stored.create("Ada", "Ben", game="misere")
    stored.come("Ada", "Ben")
    stored.restart()
    assert stored.lobby.players["Ada"].match.position == MisereNim()


def test_random_openings_are_misere_and_as_often_won_as_lost(make_world):
    world = make_world()
    world.create("Ada", "Ben", game="misere", openings="random", pairs=10)
    openings = world.director.running[1].rules.openings
    assert {type(opening) for opening in openings} == {MisereNim}
    assert sum(opening.value for opening in openings) == 0
