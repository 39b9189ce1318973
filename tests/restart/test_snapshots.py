"""What a snapshot carries, and the snapshots that earlier releases wrote."""

import json
from pathlib import Path

import pytest

from nimd.core.names.keys import Claim, Claims, hash_key
from nimd.games import Reason
from nimd.restart import pause, snapshot
from tests.daemons import SHORT_GAME
from tests.world import FACTORIES, Client

FIXTURES = Path(__file__).with_name("fixtures")
KEY = "key-7h2kq9x0m4bnw8c1zr5t"
OPTIONS = {"move_timeout": 60, "bot_after": 30, "max_per_address": 9}


def outcomes(world):
    return [(result.winner_name, result.reason) for result in world.recorder.results]


def fill(world):
    """Something of every kind. fixtures/v1.json was taken from this, and is never written again."""
    world.lobby.names.claims = Claims([Claim("Ada", hash_key(KEY))])
    world.lobby.names.bar("Rude", 600)
    ada, _ = world.seek("ngp", KEY), world.seek("ngp", "Ben")
    ada.send("0|09|MOVE|4|9|")
    world.clients[1].send("0|09|MO")
    ex, _ = world.seek("ttt", "Ex"), world.seek("ttt", "Oh")
    world.seek("hello", "Hal|")
    world.login("Cy").ask("PLAY bot.perfect 3")
    world.connect("nim3").ask("OBSERVE 2")
    world.connect("ngp")
    world.connect("ttt").send("?")
    world.clock.advance(4)
    ex.send("MOVE|6|X|2,2|DRAW|2|S|")


def test_a_snapshot_of_version_1_is_restored(make_world):
    world = make_world(**OPTIONS)
    labels = ["ngp", "ngp", "ttt", "ttt", "hello", "nim3", "nim3", "ngp", "ttt"]
    world.carried = [world.connect(label) for label in labels]
    ada, ben, ex, oh, hal, cy, observer, silent, closing = world.carried
    world.restore((FIXTURES / "v1.json").read_bytes())
    assert not any(map(Client.take, world.carried))
    assert closing.closed

    ben.send("VE|3|7|")
    assert ada.take() == ben.take() == b"0|17|PLAY|1|1 3 5 0 0|"
    assert ada.protocol.key_hash == hash_key(KEY)
    oh.send("DRAW|2|A|")
    assert ex.take().startswith(b"OVER|")
    assert outcomes(world) == [(None, Reason.AGREED)]
    assert observer.hear().startswith("Ex marks row 2, column 2")
    assert cy.ask("RESIGN").body.endswith("bot.perfect wins the series.")
    assert world.seek("ngp", "Rude").closed
    world.clock.advance(26)
    assert hal.take().startswith(b"200 bot.medium\n")
    assert not silent.closed
    assert hal.protocol.match.id == 4
    world.clock.advance(270)
    assert silent.take() == b"0|16|FAIL|42 Timeout|"


def test_todays_snapshot_has_all_that_the_fixture_has_under_the_same_names(make_world):
    def paths(value, path=""):
        if isinstance(value, dict):
            return {found for key in value for found in paths(value[key], f"{path}.{key}")}
        inner = [paths(item, path) for item in value] if isinstance(value, list) else []
        return {path}.union(*inner)

    world = make_world(**OPTIONS)
    fill(world)
    world.pause()
    data = world.hand_over()
    world.restore(data)
    old = json.loads((FIXTURES / f"v{snapshot.VERSION}.json").read_bytes())
    assert paths(old) <= paths(json.loads(data))
    assert KEY.encode() not in data


def test_any_damage_is_noticed():
    data = snapshot.encode({"moves": [[4, 9]], "name": "Ada"})
    damaged = [data[:cut] for cut in range(len(data))]
    damaged += [data[:at] + bytes([data[at] ^ 2]) + data[at + 1 :] for at in range(len(data))]
    for spoilt in [*damaged, b"[]", b"[" * 10**5]:
        with pytest.raises(snapshot.Unreadable):
            snapshot.decode(spoilt)


def test_a_newer_version_is_not_guessed_at():
    with pytest.raises(snapshot.Unreadable, match="newer"):
        snapshot.decode(snapshot.encode({}).replace(b'"version":1', b'"version":2'))


def test_a_snapshot_without_all_of_its_sockets_is_not_restored(world):
    world.pair("ngp")
    world.pause()
    data = world.hand_over()
    world.carried.pop().gone = True
    with pytest.raises(snapshot.Unreadable, match="1 of its 2 sockets"):
        world.restore(data)


def test_a_decided_game_is_stored_and_told_first_and_the_wait_is_charged_to_nobody(make_world):
    world = make_world(move_timeout=10)
    ada, ben = world.pair("ngp")
    cy, _ = world.seek("ngp", "Cy"), world.seek("ngp", "Di")
    world.clock.advance(9.5)
    world.recorder.slow = True
    ada.leave()
    at_rest = world.pause()
    world.clock.pump([0.25] * 4)
    assert not at_rest.called
    world.recorder.commit()
    world.clock.advance(0.25)
    assert at_rest.called
    assert b"OVER|2|" in ben.take()
    world.restore(world.hand_over())
    world.clock.advance(0.25)
    assert cy.protocol.match.move_clock.seconds_left == 0.25


def test_what_comes_during_the_pause_is_acted_on_after_it_once(world):
    ada, ben = world.pair("ngp")
    world.pause()
    ada.send(SHORT_GAME[0])
    world.restore(world.hand_over())
    assert ben.take() == b""
    world.clock.advance(0)
    world.restart()
    assert ben.take() == ada.take() == b"0|17|PLAY|2|0 3 5 7 9|"


def test_unsent_output_goes_first_even_to_one_who_is_being_closed(world):
    ada, junk = world.connect("ngp"), world.connect("ngp").send("junk")
    junk.transport.write_closed = False  # A real one stays open until all is sent.
    junk.take()
    world.pause()
    world.restore(world.hand_over(unsent=b"\xff unsent "))
    assert ada.send("0|09|OPEN|Ada|").take() == b"\xff unsent 0|05|WAIT|"
    assert junk.take() == b"\xff unsent "
    assert junk.closed


def test_a_pause_that_is_lifted_leaves_the_clocks_as_they_were(make_world):
    world = make_world(move_timeout=10)
    world.pair("ngp")
    cy, _ = world.seek("ngp", "Cy"), world.seek("ngp", "Di")
    world.clock.advance(6)
    world.pause()
    cy.send(SHORT_GAME[0])
    world.clock.advance(100)
    world.paused.cancel()
    world.clock.pump([0, 3])
    assert outcomes(world) == []
    assert len(cy.protocol.match.moves) == 1
    world.clock.advance(1)
    assert outcomes(world) == [("Ben", Reason.TIMEOUT)]


def test_a_request_that_is_never_answered_cannot_hold_up_a_restart(world):
    stuck = world.login("Ada")
    stuck.protocol.inbox.hold("top")
    at_rest = world.pause()
    world.clock.advance(pause.MAX_WAIT_SECONDS)
    assert at_rest.called
    assert stuck.responses()[0].status == 503
    world.restore(world.hand_over())


def test_a_game_with_a_player_whose_port_is_no_longer_served_has_no_loser(world, monkeypatch):
    ned, _ = world.seek("ngp", "Ned"), world.seek("nim3", "Ada")
    ned.take()
    monkeypatch.delitem(FACTORIES, "nim3")
    world.restart()
    assert ned.take() == b"0|22|FAIL|41 Shutting Down|"
    assert outcomes(world) == [(None, Reason.ABORTED)]
