import resource
import sqlite3
from contextlib import closing, contextmanager
from random import Random

from twisted.internet.defer import Deferred, ensureDeferred
from twisted.internet.task import Clock
from twisted.python.failure import Failure

from nimd.core.result import Result, Unrated
from nimd.games import GAMES, Nim, Reason, TicTacToe, choose_move
from nimd.records.store import Store
from nimd.records.tables import writing
from tests.world import KeptLog

SHORT_MOVES = tuple((pile, 2 * pile + 1) for pile in range(5))


def result(id, first="Ada", second="Ben", winner=0, game="nim", unrated=None):
    opening, moves = (Nim(), SHORT_MOVES) if game == "nim" else (TicTacToe(), ((0, 0), (1, 1)))
    reason = Reason.AGREED if winner is None else Reason.RESIGNED
    return Result(id, opening, (first, second), moves, id + 0.5, id + 1.5, winner, reason, unrated)


def played(id, players, opening, choose):
    """A whole game, in which `choose(position, name)` gives each move."""
    position, moves = opening, []
    while not position.ending:
        moves.append(choose(position, players[len(moves) % 2]))
        position = position.play(moves[-1])
    winner = position.winner((len(moves) - 1) % 2)
    return Result(
        id, opening, tuple(players), tuple(moves), id, id + 1, winner, position.ending, None
    )


def random_results(count, names="ABCDE"):
    """Of every game, some of them unrated, with their ids and their times in no order."""
    random = Random(1)

    def choose(position, name):
        return choose_move(position, "easy", random)

    kinds = [played(0, "AB", kind(), choose) for kind in GAMES.values() for _ in range(15)]
    return [
        random.choice(kinds)._replace(
            id=id,
            players=tuple(random.sample(names, 2)),
            started=id,
            ended=id + 1,
            unrated=random.choice([None, None, Unrated.HOUSE_BOT]),
        )
        for id in random.sample(range(10 * count), count)
    ]


def write_all(db, results):
    for start in range(0, len(results), writing.MAX_BATCH):
        writing.write(db, results[start : start + writing.MAX_BATCH])


def stored_ids(path):
    with closing(sqlite3.connect(path)) as db:
        return [id for (id,) in db.execute("SELECT id FROM games ORDER BY seq")]


@contextmanager
def full_disk():
    """No file can be written to, by anything in this process, so print nothing meanwhile."""
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, usual[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)


class InlineWorker:
    """A `Worker` with no thread. While `stuck`, jobs wait for `finish`."""

    def __init__(self):
        self.stuck, self.jobs, self.runs = False, [], 0

    def run(self, job, block_for=0):
        done = Deferred()
        self.jobs.append((done, job))
        if not self.stuck:
            self.finish()
        return done

    def start(self):
        pass

    def post(self, job):
        self.run(job)

    def finish(self):
        self.stuck = False
        while self.jobs:
            done, job = self.jobs.pop(0)
            self.runs += 1
            try:
                outcome = job()
            except Exception:
                outcome = Failure()
            done.callback(outcome)

    def stop(self):
        pass


class Rig:
    """A store with no threads, on a clock of its own."""

    def __init__(self, path, progress=lambda: None):
        self.path, self.clock, self.log, self.worker = path, Clock(), KeptLog(), InlineWorker()
        self.store = Store(path, self.clock, self.log, self.worker, self.worker)
        self.store.open(progress)
        self.told = []

    def record(self, id, more_coming=False):
        self.store.record(result(id), lambda: self.told.append(id), more_coming=more_coming)

    def stored(self):
        return stored_ids(self.path)

    def lock(self):
        db = sqlite3.connect(self.path)
        db.execute("BEGIN EXCLUSIVE")
        return closing(db)

    def close(self):
        closed = ensureDeferred(self.store.close())
        self.clock.pump([0.1] * 60)
        assert closed.called
        assert not self.clock.getDelayedCalls()


def outcome(coroutine):
    """A list that gets what the coroutine returns or raises."""
    outcomes = []
    ensureDeferred(coroutine).addCallbacks(outcomes.append, lambda f: outcomes.append(f.value))
    return outcomes
