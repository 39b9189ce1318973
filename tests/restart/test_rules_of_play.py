"""A restart gives nobody a way round a rule."""

import pytest

from nimd.core.match import MAX_OFFERS_A_MOVE
from nimd.games import Reason

OFFER, DECLINE = "DRAW|2|S|", "DRAW|2|R|"


def test_the_time_banked_during_a_draw_offer_is_kept(make_world):
    world = make_world(move_timeout=10)
    ex, oh = world.pair("ttt")
    world.clock.advance(7)
    ex.send(OFFER)
    world.restart()
    oh.send(DECLINE)
    assert ex.protocol.match.move_clock.seconds_left == 3


def test_the_count_of_draw_offers_is_kept(world):
    ex, oh = world.pair("ttt")
    for _ in range(MAX_OFFERS_A_MOVE):
        oh.send(OFFER)
        ex.send(DECLINE)
    world.restart()
    oh.take()
    assert oh.send(OFFER).take().startswith(b"INVL|")


def test_a_challenge_cooldown_is_kept(world):
    ada, ben = world.login("Ada"), world.login("Ben")
    ada.ask("PLAY Ben")
    ben.ask("RESIGN")
    world.restart()
    assert "cannot be challenged by you" in ada.ask("PLAY Ben").body


@pytest.mark.parametrize("waits", [(5, 20), (20, 5)])
def test_each_wait_for_a_bot_goes_on_from_where_it_was(make_world, waits):
    world = make_world(bot_after=30)
    for protocol, seconds in zip(("ngp", "ttt"), waits, strict=True):
        world.seek(protocol, protocol)
        world.clock.advance(seconds)
    world.restart()
    world.clock.pump([4, 0])
    assert len(world.lobby.queues) == 2
    world.clock.pump([1, 0])
    assert [player.name for player in world.lobby.queues.values()] == ["ttt"]


def test_a_clock_that_was_nearly_out_runs_out(make_world):
    world = make_world(move_timeout=10)
    world.pair("ngp")
    world.clock.advance(9)
    world.restart()
    world.clock.pump([1, 0])
    assert [result.reason for result in world.recorder.results] == [Reason.TIMEOUT]
