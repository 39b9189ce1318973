"""The polling loop, on a fake reactor with simulated time."""

from types import SimpleNamespace

import pytest

from nimd.fastpaths import polling
from nimd.fastpaths.direct import DirectTransport, outbox


class Rig:
    """One client, which is answered at once and sends again `gap` seconds later."""

    def __init__(self, monkeypatch, gap):
        self.now, self.gap, self.due = 0.0, gap, gap
        self.moves, self.seconds_spinning = 0, 0.0
        monkeypatch.setattr(polling, "monotonic", lambda: self.now)
        self.reactor = SimpleNamespace(
            _poller=self,
            _doReadOrWrite=None,
            _newTimedCalls=[],
            threadCallQueue=[],
            addReader=lambda reader: None,
        )
        self.transport = DirectTransport(self, (), self, self.reactor)
        self.reactor._selectables = {self.fileno(): self.transport}
        self.loop = polling._Loop(self.reactor, None)

    def poll(self, timeout, most):
        if timeout == 0:
            self.now += 1e-5
            self.seconds_spinning += 1e-5
        else:
            self.now = min(self.now + timeout, max(self.due, self.now))
        return [(self.fileno(), 1)] if self.now >= self.due else []

    def fileno(self):
        return 9

    def recv(self, most, flags):
        return b"move"

    def dataReceived(self, data):
        self.moves += 1
        self.transport.write(b"answer")

    def send(self, data, flags):
        self.due = self.now + self.gap
        return len(data)


@pytest.mark.parametrize(("gap", "spins"), [(0.0001, True), (0.002, False)])
def test_it_busy_polls_only_for_clients_that_answer_at_once(monkeypatch, gap, spins):
    rig = Rig(monkeypatch, gap)
    rig.loop.turn(100.5 * gap)
    assert 90 <= rig.moves <= 101
    assert not outbox
    assert rig.seconds_spinning > 90 * gap if spins else rig.seconds_spinning == 0


def test_the_opponent_is_sent_a_move_before_the_one_who_made_it(monkeypatch):
    rig, sent = Rig(monkeypatch, 0.002), []
    opponent = SimpleNamespace(flush=lambda: sent.append("opponent"))
    rig.dataReceived = lambda data: (rig.transport.write(b"answer"), outbox.append(opponent))
    rig.send = lambda data, flags: sent.append("mover") or len(data)
    rig.loop.turn(0.002)
    assert sent == ["opponent", "mover"]


@pytest.mark.parametrize("work", ["_newTimedCalls", "threadCallQueue"])
def test_the_reactor_gets_its_turn_as_soon_as_it_has_work(monkeypatch, work):
    rig = Rig(monkeypatch, 0.002)
    getattr(rig.reactor, work).append("a call")
    rig.loop.turn(60)
    assert rig.moves == 1
