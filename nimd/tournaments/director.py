"""Runs the daemon's tournaments, and keeps them in step with the results file.

The store writes game results. Everything else (elapsed time, absences, forfeits) is saved here once
a second. That write also detects other changes: a stop, or a name added, dropped or forgotten.
"""

import sqlite3
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from functools import partial
from math import inf
from typing import Any

from twisted.internet.defer import DeferredLock
from twisted.internet.interfaces import IDelayedCall

from nimd.core.lobby import Lobby
from nimd.core.match import Match
from nimd.core.names import BOTS, keys
from nimd.core.player import Player, Terms
from nimd.core.recorder import RecordsUnavailable
from nimd.core.refusals import Impossible, NoMoreGames, ShuttingDown
from nimd.core.result import Result, Unrated
from nimd.games import GAMES
from nimd.records.rows import Row
from nimd.records.sqlite import files
from nimd.records.store import Store
from nimd.records.tables import tournaments
from nimd.records.tables.tournaments import Progress, Roster, Rules, State
from nimd.runtime.timers import cancel, within
from nimd.tournaments import changes, exclusions, loading, reports
from nimd.tournaments.exclusions import EXCLUSION_MINUTES, Exclusion
from nimd.tournaments.formats import format_named
from nimd.tournaments.lock import RESERVED_SECONDS, Lock, Stage
from nimd.tournaments.plan import Plan, entrant_name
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
        #: Those of exclusive tournaments that have ended.
        self._exclusions: list[Exclusion] = []
        lobby.reserve = self._reserve

    # Startup and shutdown

    def load(self) -> None:
        """Load the tournaments in the file. It blocks, and raises `RecordsUnavailable`."""
        now = self._lobby.clock.seconds()
        self._exclusions = self._store.read_now(partial(exclusions.load, now=now))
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
            self._give_way(tournament)
        self._take_from_queues()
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
        *("_taking_over", "_why_not_loaded", "_failing", "_unplaced", "_exclusions"),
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
            self._check_room(rules)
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

    def _check_room(self, rules: Rules) -> None:
        if len(self.running) >= MAX_RUNNING:
            raise Impossible(f"{MAX_RUNNING} tournaments are running, and no more can.")
        for other in self.running.values():
            if rules.open and other.rules.open and _share_a_board(rules, other.rules):
                game = other.rules.game
                raise Impossible(f"Tournament {other.id} already takes anyone for {game}.")

    def _check_conflicts(self, rules: Rules, names: list[str], id: int | None = None) -> None:
        """It must be clear which tournament a request for a game is meant for."""
        for other in self.running.values():
            if other.id == id or not _share_a_board(rules, other.rules):
                continue
            if other.rules.game != rules.game:
                why = f"which is {other.rules.game}, and NGP cannot ask for one of the two"
            elif other.schedule.is_live == format_named(rules.format).is_live:
                why = "which is still running"
            else:
                continue
            taken = other.active_names() - BOTS.keys()
            for name in filter(taken.__contains__, names):
                raise Impossible(f"{name} is in tournament {other.id}, {why}.")

    async def add(self, id: int, texts: Sequence[str]) -> list[str]:
        """Add entrants, all or none. Returns lines for the admin, or raises as `create` does."""
        lines: list[str] = await self._mutex.run(self._add, id, texts)
        return lines

    async def _add(self, id: int, texts: Sequence[str]) -> list[str]:
        tournament, names = await self._prepare_change(id, texts)
        self._check_conflicts(tournament.rules, names, id)
        lines, had_finished = changes.check_add(tournament, names), changes.finished(tournament)
        await self._change(tournament, tournaments.add, names)
        return lines + changes.recall(tournament, had_finished)

    async def drop(self, id: int, texts: Sequence[str]) -> list[str]:
        """As `add`. A game that one of them is playing is aborted."""
        lines: list[str] = await self._mutex.run(self._drop, id, texts)
        return lines

    async def _drop(self, id: int, texts: Sequence[str]) -> list[str]:
        tournament, names = await self._prepare_change(id, texts)
        lines = changes.check_drop(tournament, names)
        await self._change(tournament, tournaments.drop, names)
        return lines

    async def _prepare_change(self, id: int, texts: Sequence[str]) -> tuple[Tournament, list[str]]:
        """The tournament, in step with the file, and the names that `texts` mean in it."""
        names = [self._claimed_spelling(entrant_name(keys.accept_listed(text))) for text in texts]
        if self._paused:
            raise ShuttingDown("The daemon is stopping.")
        if id in self.running:
            await self._save(self.running[id])
        if tournament := self.running.get(id):
            return tournament, changes.as_entered(tournament, names)
        header = await self._store.read(lambda db: reports.require(db, id))
        if header.state is State.RUNNING:
            raise Impossible(f"{self._held_elsewhere().capitalize()}. Ask that one.")
        raise Impossible(f"Tournament {id} has already {header.state}.")

    async def _change(
        self,
        tournament: Tournament,
        change: Callable[[sqlite3.Connection, int, list[str]], None],
        names: list[str],
    ) -> None:
        progress, active = tournament.progress(), tournament.active_names()

        def job(db: sqlite3.Connection) -> Roster:
            # Saved first, or a forfeit that is not stored yet would look like an entrant to add.
            if tournaments.save(db, progress) is None:
                raise Impossible(f"Tournament {tournament.id} has already stopped.")
            change(db, tournament.id, names)
            return tournaments.roster(db, tournament.id)

        self._follow(tournament, await self._store.write(job), active)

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
        self._end(id)

    # Reports

    async def listing(self, limit: int = 100) -> list[Row]:
        times = {id: tournament.now for id, tournament in self.running.items()}
        return await self._store.read(lambda db: reports.listing(db, limit, times))

    async def show(self, id: int, *, crosstable: bool = True, private: bool = False) -> Row:
        """As `reports.report`. Raises `NotFound` or `RecordsUnavailable`."""
        tournament = self.running.get(id)
        presence = (
            reports.presence(tournament, self._lobby.names.is_claimed) if tournament else None
        )
        return await self._store.read(
            lambda db: reports.report(db, id, presence, crosstable, private=private)
        )

    async def last_refusal(self, id: int, name: str) -> str | None:
        """For that entrant's eyes only. Raises `NotFound` or `RecordsUnavailable`."""
        return await self._store.read(
            lambda db: tournaments.last_refusal(db, reports.require(db, id).id, name)
        )

    @property
    def is_loading(self) -> bool:
        """Whether tournaments that are not in `running` may be about to be."""
        return self._taking_over

    def entries(self, name: str) -> list[Row]:
        """A player's status in each tournament that they are in or could join."""
        own = self._tournaments_of(name, GAMES)
        return [reports.entry(each, name, self.ahead_of(each, name)) for each in own]

    def ahead_of(self, tournament: Tournament, name: str) -> Tournament | None:
        """Another tournament that would take this name if it asked for this one's game now."""
        own = self._tournaments_of(name, [tournament.rules.game])
        first = next((each for each in own if each.wants(name)), tournament)
        return first if first is not tournament and tournament.wants(name) else None

    def matches(self, id: int) -> Iterable[Match]:
        return self.running[id].matches.values() if id in self.running else ()

    # Finding an entrant's tournament

    def _reserve(self, player: Player, terms: Terms) -> bool:
        """Raises `NoMoreGames` for a player who may not go to the open queue either."""
        if not (self.running or self._exclusions) or player.unrated is Unrated.SANITIZED_NAME:
            return False
        name, now = player.name, self._lobby.clock.seconds()
        games = [game for game in GAMES if terms.opening == player.board_for(game)]
        own = self._tournaments_of(name, games)
        # A request that could mean two games means the one for which the player is on a roster.
        listed = [each.rules.game for each in own if not each.rules.open and each.wants(name)]
        if any(each.reserve(player, terms) for each in own if each.rules.game in (listed or games)):
            return True
        self._exclusions = [each for each in self._exclusions if each.until > now]
        running = [Exclusion(t.rules, t.schedule.entrants, inf) for t in own if t.rules.exclusive]
        for exclusion in *running, *self._exclusions:
            exclusion.check(name, games)
        return False

    def _tournaments_of(self, name: str, games: Collection[str]) -> list[Tournament]:
        """Those that the name is in or could join, in the order in which they are offered it."""
        own = self._in_order(games)
        return [each for each in own if each.rules.open or name in each.schedule.entrants]

    def _in_order(self, games: Collection[str]) -> list[Tournament]:
        chosen = (each for each in self.running.values() if each.rules.game in games)
        return sorted(chosen, key=lambda each: (not each.comes_first, each.rules.open))

    def _take_from_queues(self) -> None:
        """Players who are already in an open queue may be entrants."""
        for terms, player in list(self._lobby.queues.items()):
            with suppress(NoMoreGames):
                self._reserve(player, terms)

    def _give_way(self, tournament: Tournament) -> None:
        if not tournament.schedule.is_live:
            same_game = self._in_order([tournament.rules.game])
            tournament.give_way([other for other in same_game if other.comes_first])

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
            if tournament.rules.exclusive:
                until = self._lobby.clock.seconds() + 60 * EXCLUSION_MINUTES
                names = {*tournament.schedule.entrants}
                self._exclusions.append(Exclusion(tournament.rules, names, until))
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
                self._give_way(tournament)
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
            for name in expected - stored.names:
                tournament.forget(name)
            # A change whose write was too slow for its command is made here.
            self._follow(tournament, stored, active)

    def _follow(self, tournament: Tournament, stored: Roster, were_active: set[str]) -> None:
        tournament.follow(stored, were_active)
        if stored.active - were_active:
            self._take_from_queues()


def _share_a_board(one: Rules, other: Rules) -> bool:
    """Whether a client that cannot name a variant asks for the games of both in the same way."""
    return GAMES[one.game].base_game == GAMES[other.game].base_game


def _save(
    db: sqlite3.Connection, progress: Progress, is_over: bool, active: set[str]
) -> tuple[Roster | None, bool]:
    """Also returns whether it has finished. It has not, if the file has an entrant to add."""
    stored = tournaments.save(db, progress)
    if stored is None or not is_over or stored.active - active:
        return stored, False
    return stored, tournaments.end(db, progress.id, State.FINISHED)
