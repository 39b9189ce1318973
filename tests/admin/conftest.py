from unittest.mock import Mock

import pytest
from twisted.trial.unittest import SynchronousTestCase

from nimd import cli
from nimd.admin.actions import Admin
from nimd.records.store import Store
from nimd.tournaments.director import Director
from tests.records.helpers import InlineWorker
from tests.world import World


def result_of(coroutine):
    """What a coroutine returns, when it has nothing to wait for."""
    return SynchronousTestCase().successResultOf(coroutine)


def failure_of(coroutine, *types):
    return SynchronousTestCase().failureResultOf(coroutine, *types).getErrorMessage()


class AdminWorld(World):
    """A world with real records, and an `Admin`."""

    def __init__(self, path=":memory:"):
        self.worker = InlineWorker()
        super().__init__(
            recorder=lambda _: Store(path, self.clock, self.log, self.worker, self.worker)
        )
        self.recorder.open()
        self.director = Director(self.lobby, self.recorder)
        self.admin = Admin(self.lobby, self.recorder, self.limiter, self.director)
        self.admin.start()

    def rows(self, query):
        return result_of(self.recorder.read(lambda db: db.execute(query).fetchall()))

    def finish(self):
        for client in self.clients:
            client.leave()
        self.admin.stop()
        result_of(self.recorder.close())
        super().finish()


@pytest.fixture
def make_admin_world():
    worlds = []

    def make(*path):
        worlds.append(AdminWorld(*map(str, path)))
        return worlds[-1]

    yield make
    for world in worlds:
        world.finish()


@pytest.fixture
def world(make_admin_world):
    return make_admin_world()


@pytest.fixture
def admin(capsys, monkeypatch, tmp_path):
    """Run `nimd admin` in this process, on n.db: its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("nimd.admin.remote.admin.SPREAD_SECONDS", 0)
    # Only the main thread may set signal handlers.
    monkeypatch.setattr("nimd.console.progress.signal", Mock())

    def run(*arguments):
        return cli.main(["admin", "--db", "n.db", *map(str, arguments)]), *capsys.readouterr()

    return run
