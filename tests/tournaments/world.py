"""A server in memory with a real results file, which can be stopped, killed and handed over."""

from twisted.internet.task import Clock
from twisted.trial.unittest import SynchronousTestCase

from nimd.core.refusals import Impossible
from nimd.games import choose_move
from nimd.records.store import Store
from nimd.records.tables import queries
from nimd.restart.state import DaemonState
from nimd.tournaments.director import Director
from nimd.tournaments.plan import Plan
from nimd.tournaments.supervisor import TICK_SECONDS
from tests.records.helpers import InlineWorker
from tests.restart.world import RestartingWorld

trial = SynchronousTestCase()


def rules(format, names=None, **options):
    return Plan("Cup", format, names and [*names], **options).check()


class TournamentWorld(RestartingWorld):
    def __init__(self, path, address="", **options):
        self.path, self.address = str(path), address
        #: The latest client of each name.
        self.named = {}
        super().__init__(**options)
        self.director.start()

    def boot(self):
        self.writer = InlineWorker()
        self.recorder = Store(self.path, self.clock, self.log, self.writer, InlineWorker())
        self.recorder.open()
        super().boot()
        self.director = Director(self.lobby, self.recorder, self.path, self.address)
        self.director.load()

    # The host

    def create(self, *roster, **plan):
        return trial.successResultOf(
            self.director.create(Plan("Cup", roster=roster or None, **plan))
        )

    def refusal(self, *roster, **plan):
        """Why this tournament cannot start."""
        creating = self.director.create(Plan("Cup", roster=roster or None, **plan))
        return trial.failureResultOf(creating, Impossible).getErrorMessage()

    def arena(self, *roster, minutes=10, **plan):
        return self.create(*roster, format="arena", minutes=minutes, **plan)

    def add(self, *names, id=1):
        return trial.successResultOf(self.director.add(id, names))

    def drop(self, *names, id=1):
        return trial.successResultOf(self.director.drop(id, names))

    def show(self, id=1):
        return trial.successResultOf(self.director.show(id, private=True))

    def column(self, key, id=1):
        return {row["name"]: row[key] for row in self.show(id)["standings"]}

    def results(self):
        """Oldest first."""
        return self.recorder.read_now(lambda db: [*queries.whole_history(db, None, None)])[::-1]

    # Players

    def come(self, *names, protocol="ngp"):
        for name in names:
            self.named[name] = self.seek(protocol, name)
        return self.named[names[-1]]

    def go(self, *names):
        for name in names:
            self.named[name].leave()

    def games(self):
        return [match.names for match in self.lobby.matches.values()]

    def win(self, name):
        """End a game at once, as the loser's resignation would."""
        player = self.lobby.players[name]
        player.match.resign(1 - player.seat)

    def play_out(self, name, **levels):
        """Play a game to its end; perfectly, for those who are given no level."""
        match = self.lobby.players[name].match
        while not match.decided:
            level = levels.get(match.names[match.turn], "perfect")
            match.play(match.turn, choose_move(match.position, level, self.random))

    def play_pair(self, winner, loser):
        for _ in range(2):
            self.come(winner, loser)
            while not self.lobby.players[winner].match:
                self.wait(TICK_SECONDS)
            self.win(winner)

    def wait(self, seconds):
        """Long waits take long steps, but end with enough short ones to seat and to save."""
        ticks = min(round(seconds / TICK_SECONDS), 8)
        self.clock.pump([seconds - ticks * TICK_SECONDS] + [TICK_SECONDS] * ticks)

    # The daemon

    def stop(self):
        """As at SIGTERM, with no time for the games."""
        self.writer.finish()
        self.director.pause()
        self.lobby.close()
        self.lobby.abort_matches()
        for client in self.clients:
            client.leave()
        self._close()

    def kill(self):
        """As at kill -9: what the writer's thread had yet to do is never done."""
        self.recorder._database.close()
        self.director._lock.release(reserve=True)

    def start(self):
        self.load()
        self.director.start()

    def load(self):
        """Another process, an hour later, which has not started its director yet."""
        later, self.clock = self.clock.seconds() + 3600, Clock()
        self.clock.advance(later)
        self.clients, self.named = [], {}
        self.boot()

    def state(self):
        return DaemonState(self.lobby, self.limiter, director=self.director)

    def pause(self):
        self.writer.finish()
        self.director.pause()
        return super().pause()

    def hand_over(self):
        self.director.snapshot()  # A daemon takes it before closing, and that reserves the lock.
        self._close()
        return super().hand_over()

    def restore(self, data):
        super().restore(data)
        self.director.start()

    def _close(self):
        for part in self.director, self.recorder:
            trial.successResultOf(part.close())

    def finish(self):
        self.stop()
        super().finish()
