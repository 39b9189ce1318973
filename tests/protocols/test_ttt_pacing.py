"""The daemon's TTT, as a client that takes each read for one message meets it."""

from itertools import pairwise
from random import Random

import pytest

from nimd.protocols.limits import Disconnect
from nimd.protocols.ttt import codec
from nimd.protocols.ttt.pacing import BEGIN_GAP_SECONDS, GAP_SECONDS, PacedTTTFactory
from tests.daemons import in_thread
from tests.restart.world import RestartingWorld
from tests.world import FACTORIES

TICK = 0.005


@pytest.fixture
def make_world(monkeypatch):
    monkeypatch.setitem(FACTORIES, "ttt", PacedTTTFactory)
    worlds = []

    def make(**options):
        worlds.append(RestartingWorld(**options))
        return worlds[-1]

    yield make
    for world in worlds:
        world.finish()


def wait(world, seconds):
    world.clock.pump([TICK] * round(seconds / TICK))


def reads(world, client):
    """What a client reads in the next quarter of a second, if it reads every few milliseconds."""
    found = [client.take()]
    for _ in range(50):
        wait(world, TICK)
        found.append(client.take())
    return [*filter(None, found)]


def arrive(world):
    """Ada has waited for a while and has her BEGN, and Ben has only just come."""
    ada = world.seek("ttt", "Ada")
    world.clock.advance(1)
    ada.take()
    return ada, world.seek("ttt", "Ben")


def begin(world):
    ada, ben = arrive(world)
    world.clock.pump([BEGIN_GAP_SECONDS + TICK, 2 * GAP_SECONDS])
    ada.take(), ben.take()
    return ada, ben


@in_thread
def test_the_daemon_paces_its_clients(serve):
    daemon = serve("--ttt-port", 0)
    daemon.connect("ttt").send(b"PLAY|4|Ada|").expect(rb"WAIT")
    [ada] = daemon.service._lobby.players.values()
    assert isinstance(ada.factory, PacedTTTFactory)


def test_begn_comes_100_ms_after_wait(world):
    clients = world.seek("ttt", "Ada"), world.seek("ttt", "Ben")
    wait(world, 0.1)
    assert [client.take() for client in clients] == [b"WAIT|0|"] * 2
    wait(world, 0.03)
    assert [client.take() for client in clients] == [b"BEGN|6|X|Ben|", b"BEGN|6|O|Ada|"]


def test_a_client_that_talks_while_it_waits_still_gets_the_pause(world):
    ada = world.seek("ttt", "Ada").send("RSGN|0|")
    world.seek("ttt", "Ben")
    wait(world, 0.1)
    assert b"BEGN" not in ada.take()


def test_whoever_has_waited_long_enough_begins_at_once(world):
    ada, _ = arrive(world)
    assert ada.take() == b"BEGN|6|X|Ben|"


def test_all_that_a_quick_opponent_does_arrives_apart_and_in_order(world):
    ada, ben = arrive(world)
    ada.send("MOVE|6|X|1,1|DRAW|2|S|RSGN|0|")
    assert reads(world, ben) == [
        b"WAIT|0|",
        b"BEGN|6|O|Ada|",
        b"MOVD|16|X|1,1|X........|",
        b"DRAW|2|S|",
        b"OVER|27|W|One player has resigned.|",
    ]
    assert ben.closed


def test_a_move_is_answered_at_once(world):
    ada, _ = arrive(world)
    ada.take()
    assert ada.send("MOVE|6|X|1,1|").take() == b"MOVD|16|X|1,1|X........|"


def test_an_opponent_who_has_been_waiting_hears_a_move_at_once(world):
    ada, ben = begin(world)
    ada.send("MOVE|6|X|1,1|")
    assert ben.take() == b"MOVD|16|X|1,1|X........|"


def test_a_house_bots_move_is_apart_from_the_move_that_it_answers(make_world):
    world = make_world(bot_after=0)
    ada = world.seek("ttt", "Ada")
    assert reads(world, ada) == [b"WAIT|0|", b"BEGN|13|X|bot.medium|"]
    ada.send("MOVE|6|X|1,1|")
    world.clock.advance(0)
    assert [read[:10] for read in reads(world, ada)] == [b"MOVD|16|X|", b"MOVD|16|O|"]


def test_an_unread_offer_is_apart_from_the_refusal_of_the_move_that_crossed_it(world):
    ada, ben = begin(world)
    ben.send("DRAW|2|S|")
    world.clock.advance(5)
    ada.send("MOVE|6|X|1,1|")
    assert reads(world, ada) == [b"DRAW|2|S|", b"INVL|17|!Protocol error.|"]


def test_a_name_is_free_while_its_over_waits(world):
    ada, _ = arrive(world)
    ada.send("RSGN|0|")
    assert world.seek("ttt", "Ben").take() == b"WAIT|0|"


def test_a_stop_adds_nothing_to_an_over_that_waits(world):
    ada, ben = arrive(world)
    ada.send("RSGN|0|")
    ben.protocol.disconnect(Disconnect.STOPPING)
    assert reads(world, ben)[-1] == b"OVER|27|W|One player has resigned.|"


def test_a_client_that_half_closes_in_the_pause_gets_its_begn(world):
    _, ben = arrive(world)
    ben.half_close()
    assert reads(world, ben) == [b"WAIT|0|", b"BEGN|6|O|Ada|"]
    assert ben.closed


def test_a_client_that_leaves_in_the_pause_forfeits(world):
    ada, ben = arrive(world)
    ben.leave()
    assert reads(world, ada) == [b"BEGN|6|X|Ben|", b"OVER|26|W|Your opponent has left.|"]


def seconds_allowed(world, client, after):
    """From when a client hears `after` until its game is lost on time."""
    while after not in client.take():
        wait(world, TICK)
    began = world.clock.seconds()
    while not world.recorder.results:
        wait(world, TICK)
    return world.clock.seconds() - began


@pytest.mark.parametrize("seconds", [0.05, 1])
def test_the_first_mover_has_all_their_time(make_world, seconds):
    world = make_world(move_timeout=seconds)
    ada, _ = world.seek("ttt", "Ada"), world.seek("ttt", "Ben")
    assert seconds_allowed(world, ada, b"BEGN") == pytest.approx(seconds, abs=2 * TICK)


@pytest.mark.parametrize(("sent", "heard"), [("MOVE|6|X|1,1|", b"MOVD"), ("DRAW|2|S|", b"DRAW")])
def test_the_second_mover_has_all_their_time(make_world, sent, heard):
    world = make_world(move_timeout=1)
    ada, ben = arrive(world)
    ada.send(sent)
    assert seconds_allowed(world, ben, heard) == pytest.approx(1, abs=2 * TICK)


def test_refusals_buy_no_time(make_world):
    world = make_world(move_timeout=1)
    ada, ben = begin(world)
    ben.send("DRAW|2|S|")
    ada.send("MOVE|6|X|1,1|" * 100)
    wait(world, 1)
    assert world.recorder.results


def test_a_restart_in_the_pause_loses_no_message_and_no_time(make_world):
    world = make_world(move_timeout=1)
    ada, ben = world.seek("ttt", "Ada"), world.seek("ttt", "Ben")
    world.restart()
    assert ben.take() == b"WAIT|0|BEGN|6|O|Ada|"
    assert seconds_allowed(world, ada, b"BEGN") == pytest.approx(1, abs=2 * TICK)


def test_a_wait_from_before_a_restart_gets_its_pause(world):
    ada = world.seek("ttt", "Ada")
    world.restart()
    world.seek("ttt", "Ben")
    wait(world, 0.1)
    assert ada.take() == b"WAIT|0|"


@pytest.mark.parametrize("seed", range(20))
def test_two_messages_are_apart_unless_the_client_spoke_between_them(world, seed):
    random, clients = Random(seed), begin(world)
    moves = [f"MOVE|6|{role}|{row},{column}|" for role in "XO" for row in "123" for column in "123"]
    frames = [*moves * 2, *["DRAW|2|S|", "DRAW|2|R|"] * 4, "RSGN|0|"]
    history = {client: [] for client in clients}
    for _ in range(150):
        sender = random.choice(clients)
        if not (sender.closed or sender.protocol.inbox.holds):
            history[sender].append(None)
            sender.send(random.choice(frames))
        for step in (0, TICK):
            world.clock.advance(step)
            for client in clients:
                data = client.take()
                while data:
                    _, data = codec.parse(data)
                    history[client].append(world.clock.seconds())
    for times in history.values():
        gaps = [later - earlier for earlier, later in pairwise(times) if earlier and later]
        assert min(gaps, default=1) > GAP_SECONDS - 2 * TICK
