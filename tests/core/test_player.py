import pytest

from nimd.core.player import Player, State, Terms
from nimd.games import Nim, Reason
from nimd.games.rules import WON


def test_a_client_goes_through_each_state(world):
    ada = world.connect("ngp")
    states = [ada.protocol.state]
    for step in (lambda: ada.send("0|09|OPEN|Ada|"), lambda: world.seek("ngp", "Ben"), ada.leave):
        step()
        states.append(ada.protocol.state)
    assert states == [State.UNNAMED, State.WAITING, State.PLAYING, State.GONE]


def test_a_player_who_stays_is_idle_after_a_game(world):
    ada, ben = world.pair("nim3")
    ben.leave()
    assert ada.protocol.state is State.IDLE


def test_a_transition_that_is_not_in_the_table_is_a_bug():
    with pytest.raises(AssertionError, match="from unnamed to waiting"):
        Player().wait_in_queue(Terms(Nim()))


def test_the_position_says_who_has_won(seat):
    class LastStoneLoses(Nim):
        value = WON

    world, ada, _ = seat(LastStoneLoses((1,)))
    ada.match.play(ada.seat, (0, 1))
    [result] = world.recorder.results
    assert (result.winner_name, result.reason) == ("Ben", Reason.LAST_STONE)


def test_a_factory_tells_its_protocols_who_built_them(world):
    assert world.connect("ngp").protocol.factory is world.factories["ngp"]
