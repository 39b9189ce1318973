"""A tournament runs through locks, full disks, moves, restarts and stops, in any order.

Every result that was told ends up stored once, or is counted in the log as lost.
"""

import re
import sqlite3
from collections import Counter
from contextlib import ExitStack, closing
from random import Random

import pytest
from twisted.internet.defer import ensureDeferred

from nimd.games import Reason
from nimd.records.sqlite import files, open_file
from nimd.records.tables import queries
from nimd.restart import snapshot
from nimd.restart.pause import connections_of
from tests.records.helpers import full_disk
from tests.tournaments.test_machine import check_pairs
from tests.tournaments.world import TournamentWorld

NAMES = "ABCD"
SEEDS = [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (2, 3))]


class FailingWorld(TournamentWorld):
    """It restarts in the daemon's own order, and keeps each result that it has told."""

    def __init__(self, path):
        self.told = []
        super().__init__(path)

    def boot(self):
        super().boot()
        end = self.lobby._end
        self.lobby._end = lambda match, result: (self.told.append(result), end(match, result))

    def hand_over(self):
        carried = connections_of(self.limiter)
        saved = self.state().snapshot() | self.state().detach(carried, lambda connection: b"")
        self.carried = [next(c for c in self.clients if c.protocol is one) for one in carried]
        self.recorder.mark_handed_over(self.recorder.unstored())
        self._close()
        return snapshot.encode(saved)

    def _close(self):
        self.clock.advance(1)  # For results to be told.
        for part in self.director, self.recorder:
            closed = ensureDeferred(part.close())
            while not closed.called:
                self.clock.advance(0.5)
            assert closed.result is None


class Machine:
    def __init__(self, folder, random, may_lose):
        self.folder, self.random, self.may_lose = folder, random, may_lose
        self.path = folder / "nimd.db"
        self.world = FailingWorld(self.path)
        self.trouble = ExitStack()
        self.troubled = False
        self.moves = 0

    def step(self):
        actions = {self.come: 30, self.win: 20, self.wait: 12, self.restart: 4, self.stop: 2}
        if self.troubled:
            actions |= {self.recover: 3}
        else:
            actions |= {self.lock: 3, self.fill: 3, self.move: 2}
        self.random.choices([*actions], [*actions.values()])[0]()

    def come(self):
        for name in self.random.sample(NAMES, 2):
            if name not in self.world.lobby.players:
                self.world.come(name)

    def win(self):
        if playing := [one for one in self.world.lobby.matches.values() if not one.decided]:
            self.random.choice(playing).resign(self.random.randrange(2))

    def wait(self):
        self.world.clock.pump([0.5] * 3)

    def lock(self):
        self.wait()  # For the file to be opened, if the disk was full.
        self.trouble.enter_context(closing(sqlite3.connect(self.path))).execute("BEGIN IMMEDIATE")
        self.troubled = True

    def fill(self):
        self.trouble.enter_context(full_disk())
        self.troubled = True

    def recover(self):
        self.trouble.close()
        self.troubled = False

    def move(self):
        """Within the filesystem or off it, and perhaps as the disk fills up."""
        self.wait()
        self.moves += 1
        if self.random.randrange(2):
            self.path.rename(self.folder / f"season{self.moves}.db")
        else:
            self.path.unlink()  # The copy that `mv` makes may lack any result, so none is made.
        if self.random.randrange(2):
            with full_disk():
                self.come()
                self.win()
                self.wait()
        self.wait()

    def restart(self):
        self.world.restart()

    def stop(self):
        if self.may_lose or not self.troubled:
            self.world.stop()
            self.world.start()

    def run(self, steps):
        self.world.create(*NAMES, format="round-robin", pairs=50)
        with self.trouble:
            for _ in range(steps):
                self.step()
        self.wait()
        self.standings = self.world.show()
        self.world.finish()

    def stored(self):
        found = []
        for file in self.folder.glob("*.db"):
            with closing(files.open_to_read(str(file))) as db:
                found += queries.whole_history(db, None, None)
        return found

    def logged_as_lost(self):
        lines = self.world.log.lines("could not be stored and ")
        return sum(int(re.match(r"\d+", line)[0]) for line in lines)


def run(tmp_path, monkeypatch, seed, may_lose):
    monkeypatch.setattr(open_file, "LOCK_WAIT_MILLISECONDS", 0)
    machine = Machine(tmp_path, Random(seed), may_lose)
    machine.run(200)
    return machine


def identities(results):
    return Counter((result.started, result.players) for result in results)


@pytest.mark.parametrize("seed", SEEDS)
def test_each_result_is_stored_once_or_counted_as_lost(tmp_path, monkeypatch, seed):
    machine = run(tmp_path, monkeypatch, seed, may_lose=True)
    told, stored = identities(machine.world.told), identities(machine.stored())
    assert not stored - told
    assert (told - stored).total() == machine.logged_as_lost()


@pytest.mark.parametrize("seed", SEEDS)
def test_a_tournament_counts_each_game_once_if_no_stop_meets_trouble(tmp_path, monkeypatch, seed):
    machine = run(tmp_path, monkeypatch, seed, may_lose=False)
    played = [one for one in machine.world.told if one.reason is not Reason.ABORTED]
    assert identities(machine.stored()) == identities(machine.world.told)
    assert machine.standings["games"] == len(played) > 10
    check_pairs(played)
