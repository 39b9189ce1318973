"""A restart, wherever it falls, changes no byte that a client sees and no result."""

from random import Random

import pytest

from nimd.protocols.nim3.outbox import GAP_SECONDS
from tests.protocols.test_transcripts import Script, cases
from tests.world import Client, greeting


@pytest.fixture
def heard(monkeypatch):
    """All that each client has read, however its reader took it apart."""
    heard, take = {}, Client.take

    def recording(client):
        heard[client] = heard.get(client, b"") + (data := take(client))
        return data

    monkeypatch.setattr(Client, "take", recording)
    return heard


def outcome(world, heard):
    world.clock.advance(GAP_SECONDS)
    for client in world.clients:
        client.take()
    results = [result._replace(started=0, ended=0) for result in world.recorder.results]
    return [(heard[client], client.closed) for client in world.clients], results


@pytest.mark.parametrize(("protocol", "steps"), list(cases()))
def test_at_any_point_of_any_transcript(make_world, monkeypatch, heard, protocol, steps):
    def run(points):
        """Restart at these points, of which there is one on either side of every send."""
        world, passed = make_world(), []

        def point():
            passed.append(len(passed))
            if passed[-1] in points:
                world.restart()

        def send(client, data):
            point()
            plain_send(client, data)
            point()
            return client

        monkeypatch.setattr(Client, "send", send)
        script = Script(world, protocol)
        for line in steps:
            script.step(line)
        return outcome(world, heard), passed

    plain_send = Client.send
    undisturbed, points = run(())
    for chosen in (points, *([point] for point in points[1::2])):
        assert run(chosen)[0] == undisturbed


NAMES = ["Ada", "Ben", "Cy", "Di", "Ed", "Flo", "bot.easy"]


def something_to_say(random, protocol):
    a, b, name = random.randint(1, 3), random.randint(1, 3), random.choice(NAMES)
    if protocol == "ngp":
        return f"0|09|MOVE|{random.randrange(5)}|{a}|"
    if protocol == "hello":
        return f"{a}\n{b}\n"
    if protocol == "ttt":
        moves = [f"MOVE|6|{role}|{a},{b}|" for role in "XO"]
        return random.choice([*moves, *moves, "DRAW|2|S|", "DRAW|2|R|", "DRAW|2|S|DRAW|2|R|"])
    rarer = ["RESIGN", "SEEK", "WHO", "GAMES", "PING", f"OBSERVE {random.randint(1, 40)}"]
    usual = [f"REMOVE {a} {random.randint(1, 5)}"] * 12 + [f"PLAY {name} 3", f"PLAY {name}"]
    return f"{random.choice(rarer + usual)} NIM/3.0\r\n\r\n"


def live(world, seed, restarts):
    """Clients of every kind come, go, dawdle and send their messages in halves."""
    random, unsent = Random(seed), {}
    for step in range(500):
        here = [client for client in world.clients if not (client.gone or client.closed)]
        luck = random.random()
        if luck < 0.12 or not here:
            protocol = random.choice(["ngp", "hello", "ttt", "nim3", "nim3"])
            client = world.connect(protocol, f"192.0.2.{random.randrange(3)}")
            unsent[client] = greeting(protocol, random.choice(NAMES))
        elif luck < 0.14:
            random.choice(here).leave()
        elif luck < 0.2:
            world.clock.advance(random.choice([1, 2]))
        else:
            client = random.choice(here)
            data = unsent[client] or something_to_say(random, client.protocol.label).encode()
            cut = random.choice([len(data), len(data), random.randrange(len(data)) + 1])
            unsent[client] = data[cut:]
            client.send(data[:cut])
        # Sixteenths are exact in binary, so both worlds' deadlines fall in the same step.
        world.clock.pump([0, 1 / 16, 1 / 16, 1 / 16])
        if step in restarts:
            world.restart()


@pytest.mark.parametrize("seed", range(6))
def test_among_clocks_series_bots_offers_and_limits(make_world, heard, seed):
    options = {"move_timeout": 15, "bot_after": 6, "handshake_timeout": 5, "max_per_address": 4}
    steady, restarted = make_world(**options), make_world(**options)
    live(steady, seed, ())
    live(restarted, seed, range(seed, 500, 3))
    assert outcome(restarted, heard) == outcome(steady, heard)
    assert len({result.reason for result in steady.recorder.results}) > 1
