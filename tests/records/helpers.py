from twisted.internet.defer import Deferred
from twisted.python.failure import Failure

from nimd.core.result import Result
from nimd.games import Nim, Reason, TicTacToe

SHORT_MOVES = tuple((pile, 2 * pile + 1) for pile in range(5))


def result(id, first="Ada", second="Ben", winner=0, game="nim", unrated=None):
    opening, moves = (Nim(), SHORT_MOVES) if game == "nim" else (TicTacToe(), ((0, 0), (1, 1)))
    reason = Reason.AGREED if winner is None else Reason.RESIGNED
    return Result(id, opening, (first, second), moves, id + 0.5, id + 1.5, winner, reason, unrated)


class InlineWorker:
    """A `Worker` with no thread. While `stuck`, jobs wait for `finish`."""

    def __init__(self):
        self.stuck, self.jobs, self.runs = False, [], 0

    def run(self, job):
        done = Deferred()
        self.jobs.append((done, job))
        if not self.stuck:
            self.finish()
        return done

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
