"""What every protocol does alike, tried on each of them."""

import gc
import weakref

import pytest

from nimd.core import match as match_module
from nimd.games import Reason
from nimd.protocols import connection, inbox, limits
from tests.world import greeting

pytestmark = pytest.mark.parametrize("protocol", ["ngp", "nim3", "hello", "ttt"])

LEGAL = {
    "ngp": "0|09|MOVE|0|1|",
    "nim3": "REMOVE 1 1 NIM/3.0\n\n",
    "hello": "1\n1\n",
    "ttt": "MOVE|6|X|1,1|",
}
ILLEGAL = {
    "ngp": "0|09|MOVE|8|1|",
    "nim3": "REMOVE 1 8 NIM/3.0\n\n",
    "hello": "8\n1\n",
    "ttt": "MOVE|6|X|8,1|",
}
BEN_WON = {"ngp": b"OVER|2|", "nim3": b"Ben wins.", "hello": b"\n1\nOOO", "ttt": b"|W|"}
FULL = {
    "ngp": b"0|20|FAIL|40 Server Full|",
    "nim3": b"NIM/3.0 503 ",
    "hello": b"503 ",
    "ttt": b"INVL|17|!Server is full.|",
}
STOPPING = FULL | {
    "ngp": b"0|22|FAIL|41 Shutting Down|",
    "ttt": b"INVL|26|!Server is shutting down.|",
}
LATE = {
    "ngp": b"0|16|FAIL|42 Timeout|",
    "nim3": b"NIM/3.0 400 ",
    "hello": b"400 ",
    "ttt": b"INVL|12|!Timed out.|",
}


def told(client, protocol):
    return (client.send("PING NIM/3.0\n\n") if protocol == "nim3" else client).take()


def outcomes(world):
    return [(result.winner_name, result.reason) for result in world.recorder.results]


def test_arrivals_are_paired_in_order(world, protocol):
    for name in "ABCDE":
        world.seek(protocol, name)
    assert [match.names for match in world.lobby.matches.values()] == [("A", "B"), ("C", "D")]


def test_one_who_left_the_queue_is_not_matched(world, protocol):
    world.seek(protocol, "Ada").leave()
    world.seek(protocol, "Ada")
    assert (list(world.lobby.players), world.lobby.matches) == (["Ada"], {})


def test_leaving_forfeits_at_once(world, protocol):
    ada, ben = world.pair(protocol)
    ada.leave()
    assert BEN_WON[protocol] in told(ben, protocol)
    assert outcomes(world) == [("Ben", Reason.FORFEIT)]


@pytest.mark.parametrize("leaver", [0, 1])
def test_an_early_forfeit_is_rated_if_the_loser_asked_to_play(world, protocol, leaver):
    world.pair(protocol)[leaver].leave()
    [result] = world.recorder.results
    assert (result.winner, result.unrated) == (1 - leaver, None)


def test_a_move_that_arrives_at_the_deadline_counts(make_world, protocol):
    world = make_world(move_timeout=10)
    ada, _ = world.pair(protocol)
    world.clock.callLater(10, ada.send, LEGAL[protocol])
    world.clock.advance(10)
    assert outcomes(world) == []
    assert len(ada.protocol.match.moves) == 1


def test_a_half_closed_client_gets_its_replies_and_then_has_left(world, protocol):
    ada, _ = world.pair(protocol)
    ada.send(LEGAL[protocol]).half_close()
    assert ada.take()
    assert ada.transport.disconnecting
    assert outcomes(world) == [("Ben", Reason.FORFEIT)]


def test_nobody_is_told_a_result_before_it_is_stored(world, protocol):
    ada, ben = world.pair(protocol)
    world.recorder.slow = True
    ada.leave()
    assert told(ben, protocol) == b""
    ben.half_close()
    world.recorder.commit()
    world.clock.advance(0)
    assert BEN_WON[protocol] in ben.take()
    assert ben.transport.disconnecting


def test_both_leaving_at_once_makes_one_result(world, protocol):
    world.recorder.slow = True
    for client in world.pair(protocol):
        client.leave()
    world.pair(protocol)
    world.recorder.commit()
    assert outcomes(world) == [("Ben", Reason.FORFEIT)]
    assert list(world.lobby.players) == ["Ada", "Ben"]


def test_refused_moves_buy_no_time(make_world, protocol):
    world = make_world(move_timeout=10)
    ada, ben = world.pair(protocol)
    world.clock.advance(9)
    assert ada.send(ILLEGAL[protocol]).take()
    world.clock.advance(1)
    assert BEN_WON[protocol] in told(ben, protocol)
    assert told(ada, protocol)
    assert outcomes(world) == [("Ben", Reason.TIMEOUT)]


def test_a_move_starts_the_opponents_clock(make_world, protocol):
    world = make_world(move_timeout=10)
    ada, _ = world.pair(protocol)
    world.clock.advance(9)
    ada.send(LEGAL[protocol])
    world.clock.advance(9)
    assert outcomes(world) == []
    world.clock.advance(1)
    assert outcomes(world) == [("Ada", Reason.TIMEOUT)]


def test_a_bot_joins_a_player_who_waits_alone(make_world, protocol):
    world = make_world(bot_after=5)
    ada = world.seek(protocol, "Ada")
    world.clock.advance(4)
    assert not world.lobby.matches
    world.clock.advance(1)
    assert b"bot.medium" in told(ada, protocol)
    ada.send(LEGAL[protocol])
    world.clock.advance(0)
    assert len(ada.protocol.match.moves) == 2


def test_a_full_server_refuses_newcomers_and_plays_on(make_world, protocol):
    world = make_world(max_connections=2)
    ada, _ = world.pair(protocol)
    late = world.connect(protocol).send(greeting(protocol, "Cy"))
    assert late.take().startswith(FULL[protocol])
    assert late.closed
    assert ada.send(LEGAL[protocol]).take()
    assert list(world.lobby.players) == ["Ada", "Ben"]


def test_a_full_server_has_room_once_someone_leaves(make_world, protocol):
    world = make_world(max_connections=2)
    ada, _ = world.pair(protocol)
    world.connect(protocol)
    ada.leave()
    assert not world.connect(protocol).closed


def test_refused_clients_that_stay_cannot_use_up_descriptors(make_world, protocol):
    world = make_world(max_connections=1)
    clients = [world.connect(protocol) for _ in range(100)]
    still_open = [client for client in clients if not client.transport.disconnected]
    assert still_open == [clients[0], *clients[-limits.MAX_EXTRA_CLOSING :]]


def test_one_address_is_limited_and_others_are_not(make_world, protocol):
    world = make_world(max_per_address=1)
    first = world.connect(protocol)
    assert world.connect(protocol, "::ffff:192.0.2.1").take().startswith(FULL[protocol])
    assert not world.connect(protocol, "192.0.2.2").closed
    first.leave()
    assert not world.connect(protocol).closed


def test_trickled_bytes_do_not_extend_the_handshake(make_world, protocol):
    world = make_world(handshake_timeout=3)
    slow, prompt = world.connect(protocol), world.seek(protocol, "Ben")
    for byte in greeting(protocol, "Ada")[:3]:
        slow.send(bytes([byte]))
        world.clock.advance(1)
    assert slow.take().startswith(LATE[protocol])
    assert slow.closed
    assert not prompt.closed


def test_a_close_always_finishes(make_world, protocol):
    world = make_world(handshake_timeout=1)
    client = world.connect(protocol)
    world.clock.advance(1)
    world.clock.advance(299 if protocol == "hello" else 4)
    assert client.send("ignored").transport.write_closed
    assert not client.transport.disconnected
    world.clock.advance(1)
    assert client.transport.disconnected


def test_a_client_that_does_not_read_is_cut_off(world, protocol):
    ada, _ = world.pair(protocol)
    ada.transport.producer.pauseProducing()
    assert ada.transport.disconnected
    assert world.log.lines("does not read")


def test_a_flood_is_throttled_and_answered_in_full(world, protocol):
    ada, _ = world.pair(protocol)
    refusal = ada.send(ILLEGAL[protocol]).take()
    ada.send(ILLEGAL[protocol] * 10_000)
    assert ada.take().count(refusal) <= inbox.BURST_MESSAGES
    assert ada.transport.producerState == "paused"
    world.clock.pump([inbox.BURST_SECONDS] * 10)
    assert ada.take().count(refusal) <= 12 * inbox.BURST_MESSAGES
    world.clock.pump([inbox.BURST_SECONDS] * 100)
    assert sum(world.lobby.stats.refusals.values()) == 10_001
    assert ada.transport.producerState == "producing"


def test_a_flood_cannot_fill_the_log(world, protocol):
    ada, _ = world.pair(protocol)
    ada.send(ILLEGAL[protocol] * 1000)
    world.clock.pump([inbox.BURST_SECONDS] * 20)
    assert len(world.log.lines("refused with")) == connection.MAX_LINES_LOGGED


def test_stopping_disconnects_only_those_who_are_not_playing(world, protocol):
    players, waiting = world.pair(protocol), world.seek(protocol, "Cy")
    waiting.take()
    drained = world.lobby.close()
    world.limiter.disconnect_idle()
    assert waiting.take().startswith(STOPPING[protocol])
    assert not drained.called
    assert not any(player.closed for player in players)


def test_an_aborted_game_has_no_loser(world, protocol):
    players = world.pair(protocol)
    drained = world.lobby.close()
    world.lobby.abort_matches()
    world.clock.advance(0.05)
    for player in players:
        assert player.take().startswith(STOPPING[protocol])
        assert player.closed
    assert drained.called
    assert outcomes(world) == [(None, Reason.ABORTED)]


def test_a_bug_in_a_move_ends_that_game_alone_and_nobody_loses_it(world, protocol, monkeypatch):
    ada, ben = world.pair(protocol)
    waiting = world.seek(protocol, "Cy")
    monkeypatch.setattr(match_module, "step", lambda *_: 1 / 0)
    ada.send(LEGAL[protocol])
    assert ada.closed
    assert told(ben, protocol)
    assert not waiting.closed
    assert outcomes(world) == [(None, Reason.ABORTED)]
    assert len(world.log.take_bugs()) == 1


@pytest.mark.parametrize("event", ["moved", "decided", "ended"])
def test_a_bug_in_telling_one_player_does_not_silence_the_other(world, protocol, event):
    ada, ben = world.pair(protocol)
    setattr(ada.protocol, event, lambda *_: 1 / 0)
    ada.send(LEGAL[protocol])
    world.lobby.abort_matches()
    world.clock.advance(0.05)
    assert ada.closed
    assert told(ben, protocol)
    assert not world.lobby.matches
    assert len(world.log.take_bugs()) == 1


def test_a_connection_that_has_gone_is_freed_without_the_collector(make_world, protocol):
    world = make_world(move_timeout=60)
    gc.disable()
    try:
        world.pair(protocol)[0].send(LEGAL[protocol])
        connections = [weakref.ref(client.protocol) for client in world.clients]
        while world.clients:
            world.clients[-1].transport.producer = None
            world.clients.pop().leave()
        assert [connection() for connection in connections] == [None, None]
    finally:
        gc.enable()
