"""Runs the daemon's tournaments, and keeps them in step with the results file.

The store writes game results. Everything else (elapsed time, absences, forfeits) is saved here once
a second. That write also detects outside changes: a tournament stopped, or a name forgotten.
"""

import sqlite3
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

from twisted.internet.defer import DeferredLock
from twisted.internet.interfaces import IDelayedCall

from nimd.core.lobby import Lobby
from nimd.core.match import Match
from nimd.core.names import BOTS
from nimd.core.player import Player, Terms
from nimd.core.recorder import RecordsUnavailable
from nimd.core.refusals import Impossible, ShuttingDown
from nimd.core.result import Result
from nimd.games import GAMES
from nimd.records.rows import Row
from nimd.records.sqlite import files
from nimd.records.store import Store
from nimd.records.tables import tournaments
from nimd.records.tables.tournaments import Progress, Rules, State
from nimd.runtime.timers import cancel, within
from nimd.tournaments import loading, reports
from nimd.tournaments.formats import format_named
from nimd.tournaments.lock import RESERVED_SECONDS, Lock, Stage
from nimd.tournaments.plan import Plan
from nimd.tournaments.tournament import Tournament, dismiss_or_requeue

MAX_RUNNING = 20
TICK_SECONDS = 0.25
SAVE_SECONDS = 1.0
#: How long shutdown waits for the last save. No game result depends on it.
CLOSE_SECONDS = 0.5
#: Loading a tournament with this many games is announced first, in case it is killed for memory.
MANY_GAMES = 100_000


class Director:
    """Starts, runs and stops tournaments. The lobby offers it each player who asks for a game.

    It begins paused: call `load`, then `start`. `address` tells daemons on one file apart.
    """

    def __init__(
        self, lobby: Lobby, store: Store, database: str = files.MEMORY, address: str = ""
    ) -> None:
        #: The tournaments that this daemon runs, by id.
        self.running: dict[int, Tournament] = {}
        self._lobby = lobby
        self._store = store
        self._lock = Lock(database, lobby.clock, address)
        #: Held while `running` and the file are being changed together.
        self._mutex = DeferredLock()
        self._ticker: IDelayedCall | None = None
        self._paused = True
        self._next_save = 0.0
        #: Whether the file may have tournaments that this daemon should run, and has not loaded.
        self._taking_over = False
        #: Why the file's tournaments are not running here. `start` logs it.
        self._why_not_loaded = ""
        self._failing = False
        #: Restored players whose tournament has no game for them. `start` dismisses them.
        self._unplaced: list[tuple[Player, Terms]] = []
        lobby.reserve = self._reserve

    # Startup and shutdown

    def load(self) -> None:
        """Load the tournaments in the file. It blocks, and raises `RecordsUnavailable`."""
        headers = self._store.read_now(tournaments.running)
        if not headers:
            return
        for header in headers:
            format_named(header.rules.format)  # Fail on an unknown one before taking the lock.
        try:
            is_ours = self._acquire()
        except RecordsUnavailable as error:
            self._load_later(error)
            return
        if is_ours:
            self._load_now()
        else:
            self._why_not_loaded = self._held_elsewhere()

    def _load_now(self, results: Sequence[Result] = ()) -> None:
        """Load each tournament that is not loaded, or that has some of `results` to count."""
        for header in self._store.read_now(tournaments.running):
            own = [result for result in results if result.tournament == header.id]
            if own or header.id not in self.running:
                if header.games >= MANY_GAMES:
                    # A warning, because info lines are buffered until the reactor runs.
                    self._lobby.log.warn(
                        f"tournament {header.id}: loading {header.games:,} games;"
                        " if the daemon is killed now, raise its memory limit"
                    )
                self.running.pop(header.id, None)
                self._run(self._store.read_now(partial(loading.load, id=header.id, results=own)))
        self._taking_over, self._why_not_loaded = False, ""

    def _load_later(self, error: RecordsUnavailable) -> None:
        self._taking_over = self._failing = True
        self._why_not_loaded = f"{error}; the tournaments are paused"

    def start(self) -> None:
        """Start the tournaments' clocks, and begin seating players."""
        if self._why_not_loaded:
            self._lobby.log.warn(self._why_not_loaded)
            self._why_not_loaded = ""
        self._paused = False
        for tournament in self.running.values():
            tournament.stopwatch.start()
        # Players who are already in an open queue may be entrants.
        for terms, player in list(self._lobby.queues.items()):
            self._reserve(player, terms)
        unplaced, self._unplaced = self._unplaced, []
        dismiss_or_requeue(self._lobby, unplaced)
        self._tick_later()

    def pause(self) -> None:
        """Stop the clocks, and start no more games. Results still count."""
        self._paused = True
        self._lock.mark(Stage.STOPPING)
        cancel(self._ticker)
        for tournament in self.running.values():
            tournament.stopwatch.stop()

    async def close(self) -> None:
        """Save, and leave the tournaments to the next daemon. Call it before the store closes."""
        self.pause()
        await within(self._lobby.clock, CLOSE_SECONDS, self._mutex.run(self._synchronize))
        for tournament in self.running.values():
            if unsaved := ", ".join(tournament.unsaved()):
                self._lobby.log.error(
                    f"tournament {tournament.id}: could not store {unsaved};"
                    " a restart carries that over, and a stop loses it"
                )
        self._lock.release(reserve=bool(self.running) or self._taking_over)

    # Restarts

    #: These belong to one process: `load`, `restore` and `start` set them up again.
    transient = (
        *("_lock", "_mutex", "_ticker", "_paused", "_next_save"),
        *("_taking_over", "_why_not_loaded", "_failing", "_unplaced"),
    )

    def snapshot(self) -> list[dict[str, Any]]:
        """The state that is not in the results file. The lock is kept for whoever restores it."""
        if self._paused and self.running:
            self._lock.mark(Stage.RESTARTING)
        return [tournament.snapshot() for tournament in self.running.values()]

    def restore(
        self,
        data: list[dict[str, Any]],
        games: Iterable[tuple[Match, int]],
        results: Sequence[Result] = (),
    ) -> None:
        """Call between `load` and `start`, once the lobby is restored. It sends players nothing.

        `games` are the matches in play, each with its tournament's id. `results` are those that the
        last process handed over, oldest first. It does not matter which of them are stored by now.
        """
        try:
            if (data or self.running) and self._acquire(ignore_reservation=True):
                self._load_now(results)
        except RecordsUnavailable as error:
            self._load_later(error)
        for match, id in games:
            if id in self.running:
                self.running[id].adopt(match)
        for saved in data:
            if tournament := self.running.get(saved["id"]):
                tournament.restore(saved)
            for name, best_of in saved["waiting"]:
                if (player := self._lobby.players.get(name)) and not player.match:
                    terms = Terms(GAMES[saved["game"]](), int(best_of))
                    if not (tournament and tournament.hold(player, terms)):
                        self._unplaced.append((player, terms))

    # Admin commands

    async def create(self, plan: Plan) -> int:
        """Start a tournament, and return its id. Raises a `Refusal` or `RecordsUnavailable`."""
        rules = plan.rules(self._lobby.random)
        names = [*dict.fromkeys(map(self._claimed_spelling, plan.entrants()))]
        id: int = await self._mutex.run(self._create, rules, names)
        return id

    async def _create(self, rules: Rules, names: list[str]) -> int:
        if self._paused:
            raise ShuttingDown("The daemon is stopping.")
        try:
            if not await self._take_over():
                raise Impossible(f"{self._held_elsewhere().capitalize()}. Ask that one.")
            self._check_conflicts(rules, names)
            loaded = await self._store.write(lambda db: loading.create(db, rules, names))
            self._run(loaded, "starts")
            return loaded[0].id
        except RecordsUnavailable as error:
            self._lobby.log.error(f"cannot start the tournament {rules.title}: {error}")
            # A write that was only too slow may still succeed, and then the tournament must run.
            self._taking_over = True
            self._tick_later()
            raise
        finally:
            self._release_if_idle()

    def _claimed_spelling(self, name: str) -> str:
        """A claimed name plays under the spelling of its claim, whatever the roster says."""
        claims = self._lobby.names.claims
        claim = claims and claims.on(name)
        return claim.name if claim else name

    def _check_conflicts(self, rules: Rules, names: list[str]) -> None:
        if len(self.running) >= MAX_RUNNING:
            raise Impossible(f"{MAX_RUNNING} tournaments are running, and no more can.")
        for other in self._of_game(rules.game):
            if rules.open and other.rules.open:
                raise Impossible(f"Tournament {other.id} already takes anyone for {rules.game}.")
            for name in names:
                if name in other.schedule.entrants and name not in BOTS:
                    raise Impossible(f"{name} is in tournament {other.id}, which is still running.")

    async def stop(self, id: int) -> None:
        """End a tournament with the standings as they are."""
        await self._mutex.run(self._stop, id)

    async def _stop(self, id: int) -> None:
        progress = [self.running[id].progress()] if id in self.running else []

        def job(db: sqlite3.Connection) -> None:
            header = reports.require(db, id)
            for latest in progress:
                tournaments.save(db, latest)
            if not tournaments.end(db, id, State.STOPPED):
                raise Impossible(f"Tournament {id} has already {header.state}.")

        await self._store.write(job)
        self._drop(id)

    # Reports

    async def listing(self, limit: int = 100) -> list[Row]:
        times = {id: tournament.now for id, tournament in self.running.items()}
        return await self._store.read(lambda db: reports.listing(db, limit, times))

    async def show(self, id: int, *, crosstable: bool = True) -> Row:
        """Raises `NotFound` or `RecordsUnavailable`."""
        tournament = self.running.get(id)
        presence = (
            reports.presence(tournament, self._lobby.names.is_claimed) if tournament else None
        )
        return await self._store.read(lambda db: reports.report(db, id, presence, crosstable))

    @property
    def is_loading(self) -> bool:
        """Whether tournaments that are not in `running` may be about to be."""
        return self._taking_over

    def entries(self, name: str) -> list[Row]:
        """For each game, a player's status in the tournament that they are in or would join."""
        games = dict.fromkeys(tournament.rules.game for tournament in self.running.values())
        found = filter(None, (self._tournament_of(name, game) for game in games))
        return [reports.entry(tournament, name) for tournament in found]

    def matches(self, id: int) -> Iterable[Match]:
        return self.running[id].matches.values() if id in self.running else ()

    # Finding an entrant's tournament

    def _reserve(self, player: Player, terms: Terms) -> bool:
        tournament = self.running and self._tournament_of(player.name, terms.opening.game)
        return bool(tournament and tournament.reserve(player, terms))

    def _tournament_of(self, name: str, game: str) -> Tournament | None:
        open_to_all = None
        for tournament in self._of_game(game):
            if not tournament.rules.open and name in tournament.schedule.entrants:
                return tournament
            if tournament.rules.open:
                open_to_all = tournament
        return open_to_all

    def _of_game(self, game: str) -> Iterable[Tournament]:
        return (each for each in self.running.values() if each.rules.game == game)

    # Keeping in step with the file

    def _acquire(self, *, ignore_reservation: bool = False) -> bool:
        is_ours = self._lock.acquire(ignore_reservation=ignore_reservation)
        self._taking_over = is_ours or self._lock.may_come_free
        return is_ours

    def _held_elsewhere(self) -> str:
        line = "another daemon runs this file's tournaments"
        if self._taking_over:
            line += f"; if it stops and is not back in {RESERVED_SECONDS} s, this one takes over"
        return line

    async def _take_over(self) -> bool:
        """Take the lock and load the file's tournaments. False if another daemon has it."""
        if self.running and not self._taking_over:
            return True
        any_running = bool(await self._store.read(tournaments.running))
        if not self._acquire(ignore_reservation=not any_running):
            self._tick_later()
            return False
        await self._store.flush()  # The scores must include every result that has been told.
        for header in await self._store.read(tournaments.running):
            if header.id not in self.running:
                self._run(await self._store.read(partial(loading.load, id=header.id)))
        self._taking_over = False
        return True

    def _run(self, loaded: loading.Loaded | None, verb: str = "goes on") -> None:
        if loaded is None:
            return
        header, schedule = loaded
        tournament = Tournament(self._lobby, header, schedule, self._save_now)
        self.running[header.id] = tournament
        tournament.log(f"{header.rules.title} {verb}; entrants: {header.entrants}")
        if not self._paused:
            self.start()

    def _drop(self, id: int) -> None:
        if tournament := self.running.pop(id, None):
            tournament.end()
        self._release_if_idle()

    def _release_if_idle(self) -> None:
        if not (self.running or self._taking_over):
            self._lock.release()

    def _save_now(self) -> None:
        self._next_save = 0
        self._save_if_due()

    def _tick_later(self) -> None:
        cancel(self._ticker)
        if (self.running or self._taking_over) and not self._paused:
            self._ticker = self._lobby.clock.callLater(TICK_SECONDS, self._tick)

    def _tick(self) -> None:
        self._tick_later()
        for tournament in list(self.running.values()):
            try:
                tournament.tick()
            except Exception:
                self._lobby.log.exception(f"tournament {tournament.id}: a bug while seating")
        self._save_if_due()

    def _save_if_due(self) -> None:
        now = self._lobby.clock.seconds()
        if now >= self._next_save and not (self._mutex.locked or self._paused):
            self._next_save = now + SAVE_SECONDS
            self._mutex.run(self._synchronize)

    async def _synchronize(self) -> None:
        """Save every tournament, and load any that are due. The next call retries a failure."""
        try:
            for tournament in list(self.running.values()):
                await self._save(tournament)
            if self._taking_over and not self._paused:
                await self._take_over()
        except RecordsUnavailable as error:
            if not (self._failing or self._paused):
                self._lobby.log.error(f"cannot store or load tournaments: {error}; trying again")
            self._failing = True
        else:
            if self._failing:
                self._lobby.log.warn("tournaments are being stored again")
            self._failing = False
        self._release_if_idle()

    async def _save(self, tournament: Tournament) -> None:
        progress, over = tournament.progress(), tournament.is_over
        expected = tournament.stored_names()
        stored = await self._store.write(lambda db: _save(db, progress, over))
        tournament.mark_saved(progress, over)
        if self._paused:
            return
        if stored is None or over:
            tournament.log("stopped from elsewhere" if stored is None else "finished")
            self._drop(tournament.id)
        else:
            for name in expected - stored:
                tournament.forget(name)


def _save(db: sqlite3.Connection, progress: Progress, over: bool) -> set[str] | None:
    names = tournaments.save(db, progress)
    if over and names is not None:
        tournaments.end(db, progress.id, State.FINISHED)
    return names
