"""Under --exclusive, an entrant's loop gets no games but the tournament's."""

import pytest

from nimd.tournaments.exclusions import EXCLUSION_MINUTES
from tests.tournaments.world import trial

NO_MORE_GAMES = b"0|22|FAIL|44 No More Games|"
ANSWERS = [
    ("ngp", "nim", NO_MORE_GAMES),
    ("ttt", "tictactoe", b"INVL|16|!No more games.|"),
]


@pytest.mark.parametrize(("protocol", "game", "answer"), ANSWERS)
def test_an_entrant_with_no_games_left_is_refused_and_closed(world, protocol, game, answer):
    world.create("Ada", "Ben", "Cy", game=game, exclusive=True)
    world.drop("Ada")
    ada = world.come("Ada", protocol=protocol)
    assert (ada.take(), ada.closed) == (answer, True)


@pytest.mark.parametrize(("protocol", "game", "answer"), ANSWERS)
def test_one_who_is_waiting_at_the_end_is_refused(world, protocol, game, answer):
    world.create("Ada", "Ben", game=game, exclusive=True)
    ada = world.come("Ada", protocol=protocol)
    trial.successResultOf(world.director.stop(1))
    assert (ada.take().endswith(answer), ada.closed) == (True, True)


def test_nim3_is_told_in_its_news_and_then_refused(world):
    world.create("Ada", "Ben", exclusive=True)
    ada = world.login("Ada")
    ada.ask("SEEK")
    trial.successResultOf(world.director.stop(1))
    assert "Cup has no more games for you" in ada.hear()
    assert ada.ask("SEEK").status == 401


def test_one_who_waited_for_a_whole_open_arena_is_refused_at_its_end(world):
    world.arena(minutes=1, exclusive=True)
    ada = world.come("Ada")
    world.wait(61)
    assert ada.take().endswith(NO_MORE_GAMES)


def finish(world):
    world.create("Ada", "Ben", exclusive=True)
    world.play_pair("Ada", "Ben")


def test_the_open_queue_opens_again_a_while_after_the_end(world):
    finish(world)
    world.wait(60 * EXCLUSION_MINUTES - 1)
    assert world.come("Ada").take() == NO_MORE_GAMES
    world.wait(2)
    assert world.come("Ada").take() == b"0|05|WAIT|"


def test_it_stays_closed_through_a_stop(stored):
    finish(stored)
    stored.stop()
    stored.start()
    assert stored.come("Ada").take() == NO_MORE_GAMES


def test_other_names_and_other_games_are_not_affected(world):
    finish(world)
    world.come("Xi")
    world.come("Ada", protocol="ttt")
    assert [player.name for player in world.lobby.queues.values()] == ["Xi", "Ada"]


def test_the_next_tournament_takes_its_entrants_at_once(world):
    finish(world)
    world.create("Ada", "Ben")
    world.come("Ada", "Ben")
    assert world.games() == [("Ada", "Ben")]
