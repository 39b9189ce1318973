from unittest.mock import Mock

import pytest
from twisted.internet.defer import ensureDeferred

from nimd import cli
from nimd.admin.actions import Admin
from nimd.records.store import Store
from nimd.tournaments.director import Director
from tests.records.helpers import InlineWorker
from tests.world import World


def outcome(work):
    """What a coroutine returns or raises, when it has nothing to wait for."""
    outcomes = []
    ensureDeferred(work).addBoth(outcomes.append)
    [value] = outcomes
    if hasattr(value, "raiseException"):
        value.raiseException()
    return value


class HostedWorld(World):
    """A world with real records, and a host."""

    def __init__(self, path=":memory:"):
        self.worker = InlineWorker()
        super().__init__(
            recorder=lambda _: Store(path, self.clock, self.log, self.worker, self.worker)
        )
        self.recorder.open()
        self.director = Director(self.lobby, self.recorder)
        self.host = Admin(self.lobby, self.recorder, self.limiter, self.director)
        self.host.start()

    def rows(self, query):
        return outcome(self.recorder.read(lambda db: db.execute(query).fetchall()))

    def finish(self):
        for client in self.clients:
            client.leave()
        self.host.stop()
        outcome(self.recorder.close())
        super().finish()


@pytest.fixture
def make_hosted():
    worlds = []

    def make(*path):
        worlds.append(HostedWorld(*map(str, path)))
        return worlds[-1]

    yield make
    for world in worlds:
        world.finish()


@pytest.fixture
def hosted(make_hosted):
    return make_hosted()


@pytest.fixture
def admin(capsys, monkeypatch, tmp_path):
    """Run `nimd admin` in this process, on n.db: its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("nimd.admin.remote.admin.SPREAD_SECONDS", 0)
    monkeypatch.setattr(
        "nimd.console.progress.signal", Mock()
    )  # Which only the main thread may use.

    def run(*arguments):
        return cli.main(["admin", "--db", "n.db", *map(str, arguments)]), *capsys.readouterr()

    return run
