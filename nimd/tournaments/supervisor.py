"""Keeps the daemon's tournaments running, and in step with the results file.

The store writes game results. Everything else (elapsed time, absences, forfeits) is saved here once
a second. That write also detects other changes: a stop, or a name added, dropped or forgotten.
"""

import sqlite3
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

from twisted.internet.defer import DeferredLock
from twisted.internet.interfaces import IDelayedCall

from nimd.core.lobby import Lobby
from nimd.core.match import Match
from nimd.core.player import Player, Terms
from nimd.core.recorder import RecordsUnavailable
from nimd.core.result import Result
from nimd.records.sqlite import files
from nimd.records.store import Store
from nimd.records.tables import tournaments
from nimd.records.tables.tournaments import Progress, Roster, State
from nimd.runtime.timers import cancel, within
from nimd.tournaments import exclusions, loading
from nimd.tournaments.formats import format_named
from nimd.tournaments.lock import RESERVED_SECONDS, Lock, Stage
from nimd.tournaments.router import Router
from nimd.tournaments.tournament import Tournament, dismiss_or_requeue

TICK_SECONDS = 0.25
SAVE_SECONDS = 1.0
#: How long shutdown waits for the last save. No game result depends on it.
CLOSE_SECONDS = 0.5
#: Loading a tournament with this many games is announced first, in case it is killed for memory.
MANY_GAMES = 100_000


class Supervisor:
    """Loads, times and saves tournaments, while it holds the file's lock on them.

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
        self._router = Router(lobby, self.running)
        lobby.reserve = self._router.reserve

    # Startup and shutdown

    def load(self) -> None:
        """Load the tournaments in the file. It blocks, and raises `RecordsUnavailable`."""
        now = self._lobby.clock.seconds()
        self._router.exclusions = self._store.read_now(partial(exclusions.load, now=now))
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

    @property
    def is_loading(self) -> bool:
        """Whether tournaments that are not in `running` may be about to be."""
        return self._taking_over

    def start(self) -> None:
        """Start the tournaments' clocks, and begin seating players."""
        if self._why_not_loaded:
            self._lobby.log.warn(self._why_not_loaded)
            self._why_not_loaded = ""
        self._paused = False
        for tournament in self.running.values():
            tournament.stopwatch.start()
            self._router.yield_entrants(tournament)
        self._router.take_from_queues()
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
        *("_taking_over", "_why_not_loaded", "_failing", "_unplaced", "_router"),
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
                    terms = Terms(player.board_for(saved["game"]), int(best_of))
                    if not (tournament and tournament.hold(player, terms)):
                        self._unplaced.append((player, terms))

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

    def _end(self, id: int) -> None:
        if tournament := self.running.pop(id, None):
            self._router.exclude(tournament)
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
                self._router.yield_entrants(tournament)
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
        progress, is_over = tournament.progress(), tournament.is_over
        expected, active = tournament.stored_names(), tournament.active_names()
        stored, ended = await self._store.write(lambda db: _save(db, progress, is_over, active))
        tournament.mark_saved(progress, ended)
        if self._paused:
            return
        if stored is None or ended:
            tournament.log("finished" if ended else "stopped from elsewhere")
            self._end(tournament.id)
        else:
            for name in sorted(expected - stored.names):
                tournament.forget(name)
            # A change whose write was too slow for its command is made here.
            self._follow(tournament, stored, active)

    def _follow(self, tournament: Tournament, stored: Roster, were_active: set[str]) -> None:
        tournament.follow(stored, were_active)
        if stored.active - were_active:
            self._router.take_from_queues()


def _save(
    db: sqlite3.Connection, progress: Progress, is_over: bool, active: set[str]
) -> tuple[Roster | None, bool]:
    """Also returns whether it has finished. It has not, if the file has an entrant to add."""
    stored = tournaments.save(db, progress)
    if stored is None or not is_over or stored.active - active:
        return stored, False
    return stored, tournaments.end(db, progress.id, State.FINISHED)
