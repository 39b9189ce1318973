"""The daemon's tournaments, and how they are kept in step with the results file.

Results reach the file by themselves. What they do not tell (the time, who is away, who has
forfeited) is saved every second, and the same write finds out what has been done to the file from
elsewhere: a tournament stopped, or a name forgotten.
"""

import sqlite3
from collections.abc import Callable, Coroutine, Iterable
from contextlib import suppress
from typing import Any

from twisted.internet.defer import Deferred, DeferredLock
from twisted.internet.interfaces import IDelayedCall

from nimd.core.lobby import Lobby
from nimd.core.match import Match
from nimd.core.names import BOTS
from nimd.core.player import Player, Terms
from nimd.core.recorder import RecordsUnavailable
from nimd.core.refusals import Impossible, ShuttingDown
from nimd.games import GAMES
from nimd.records.rows import Row
from nimd.records.sqlite import files
from nimd.records.store import Store
from nimd.records.tables import tournaments
from nimd.records.tables.tournaments import Entry, Header, Progress, Rules, Score, State
from nimd.runtime.timers import cancel, within
from nimd.tournaments import live, reports
from nimd.tournaments.lock import Lock
from nimd.tournaments.plan import Plan
from nimd.tournaments.tournament import Tournament, send_on

MAX_RUNNING = 20
TICK_SECONDS = 0.25
SAVE_SECONDS = 1.0
#: How long a stop waits for the last save, which holds no result.
CLOSE_SECONDS = 0.5

Stored = tuple[Header, list[Entry], list[Score]]


class Director:
    """Starts, runs and stops tournaments, and has the first claim on whoever asks for a game.

    It is made paused: `load` it, and then `start` it.
    """

    def __init__(self, lobby: Lobby, store: Store, database: str = files.MEMORY) -> None:
        #: Those that this daemon is running, by their ids.
        self.running: dict[int, Tournament] = {}
        self._lobby = lobby
        self._store = store
        self._lock = Lock(database)
        #: Held by whatever is changing `running` and the file together.
        self._turn = DeferredLock()
        self._ticker: IDelayedCall | None = None
        self._paused = True
        self._next_save = 0.0
        #: Whether the daemon that has the lock is stopping, so that this one is to take over.
        self._inheriting = False
        #: Those who waited in the last process for a game that this one has not got for them.
        self._unplaced: list[tuple[Player, Terms]] = []
        lobby.reserve = self._reserve

    # The daemon's life

    def load(self) -> None:
        """Take up the tournaments in the file. It blocks, and raises `RecordsUnavailable`."""
        if not self._store.read_now(tournaments.running):
            return
        try:
            is_ours = self._lock.acquire()
        except RecordsUnavailable as error:
            self._lobby.log.error(f"{error}; the tournaments are paused")
            return
        if is_ours:
            self._take_up(self._store.read_now(_load))
        else:
            self._inheriting = self._lock.notice_given()
            until = " until it has stopped" if self._inheriting else ""
            self._lobby.log.warn(f"another daemon runs this file's tournaments{until}")

    def start(self) -> None:
        """Let the time run, and seat whoever can be seated."""
        self._paused = False
        for tournament in self.running.values():
            tournament.stopwatch.start()
        # Whoever was already in an open queue asks again, and may turn out to be an entrant.
        for terms, player in list(self._lobby.queues.items()):
            self._reserve(player, terms)
        unplaced, self._unplaced = self._unplaced, []
        send_on(self._lobby, unplaced)
        self._tick_later()

    def pause(self) -> None:
        """Stop the time, and seat nobody. Results still count."""
        self._paused = True
        self._lock.give_notice()
        cancel(self._ticker)
        for tournament in self.running.values():
            tournament.stopwatch.stop()

    async def close(self) -> None:
        """Save, and leave the tournaments to the next daemon. Call it before the store closes."""
        self.pause()
        await within(self._lobby.clock, CLOSE_SECONDS, self._in_turn(self._save_all))
        self._lock.release()

    def snapshot(self) -> list[dict[str, Any]]:
        """What the next process needs, beside the file, to go on as if nothing had happened."""
        return [tournament.snapshot() for tournament in self.running.values()]

    def restore(self, data: list[dict[str, Any]], games: Iterable[tuple[Match, int]]) -> None:
        """Between `load` and `start`, with the players back in the lobby. Nobody is told.

        `games` are those in play, each with its tournament's id.
        """
        for match, id in games:
            if id in self.running:
                self.running[id].adopt(match)
        for dumped in data:
            if tournament := self.running.get(dumped["id"]):
                tournament.restore(dumped)
            for name, best_of in dumped["waiting"]:
                if (player := self._lobby.players.get(name)) and not player.match:
                    terms = Terms(GAMES[dumped["game"]](), int(best_of))
                    if not (tournament and tournament.hold(player, terms)):
                        self._unplaced.append((player, terms))

    # What the host can do

    async def create(self, plan: Plan) -> int:
        """Start a tournament, and return its id. Raises a `Refusal` or `RecordsUnavailable`."""
        rules = plan.rules(self._lobby.random)
        names = [*dict.fromkeys(map(self._as_claimed, plan.entrants()))]
        id: int = await self._turn.run(self._create, rules, names)
        return id

    async def _create(self, rules: Rules, names: list[str]) -> int:
        if self._paused:
            raise ShuttingDown("The daemon is stopping.")
        try:
            if not (self.running or await self._inherit()):
                raise Impossible("Another daemon runs this file's tournaments; ask that one.")
            self._check_room(rules, names)
            stored = await self._store.write(lambda db: _create(db, rules, names))
            self._take_up([stored], "starts")
            return stored[0].id
        finally:
            self._release_if_idle()

    def _as_claimed(self, name: str) -> str:
        """A key plays under the spelling that was claimed, whatever the roster's is."""
        claims = self._lobby.names.claims
        claim = claims and claims.on(name)
        return claim.name if claim else name

    def _check_room(self, rules: Rules, names: list[str]) -> None:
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
        await self._turn.run(self._stop, id)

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

    # What anyone can see

    async def listing(self, limit: int = 100) -> list[Row]:
        times = {id: tournament.now for id, tournament in self.running.items()}
        return await self._store.read(lambda db: reports.listing(db, limit, times))

    async def show(self, id: int, *, crosstable: bool = True) -> Row:
        """Raises `NotFound` or `RecordsUnavailable`."""
        tournament = self.running.get(id)
        presence = live.presence(tournament, self._lobby.names.is_claimed) if tournament else None
        return await self._store.read(lambda db: reports.report(db, id, presence, crosstable))

    def entries(self, name: str) -> list[Row]:
        """How a name stands in the tournament that it is in, or would join, for each game."""
        games = dict.fromkeys(tournament.rules.game for tournament in self.running.values())
        found = filter(None, (self._tournament_of(name, game) for game in games))
        return [live.entry(tournament, name) for tournament in found]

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

    async def _inherit(self) -> bool:
        """Become the daemon that runs the file's tournaments, unless another is."""
        if not self._lock.acquire():
            return False
        self._take_up(await self._store.read(_load))
        self._inheriting = False
        return True

    def _take_up(self, stored: Iterable[Stored], verb: str = "goes on") -> None:
        for header, entries, scores in stored:
            tournament = Tournament(self._lobby, header, entries, scores, self._save_now)
            self.running[header.id] = tournament
            tournament.log(f"{header.rules.title} {verb}; entrants: {header.entrants}")
        if not self._paused:
            self.start()

    def _drop(self, id: int) -> None:
        if tournament := self.running.pop(id, None):
            tournament.end()
        self._release_if_idle()

    def _release_if_idle(self) -> None:
        if not self.running:
            self._lock.release()

    def _save_now(self) -> None:
        self._next_save = 0
        self._save_if_due()

    def _tick_later(self) -> None:
        cancel(self._ticker)
        if self.running or self._inheriting:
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
        if now >= self._next_save and not (self._turn.locked or self._paused):
            self._next_save = now + SAVE_SECONDS
            self._in_turn(self._inherit if self._inheriting else self._save_all)

    def _in_turn(self, work: Callable[[], Coroutine[Any, Any, object]]) -> Deferred[None]:
        async def patiently() -> None:
            # The next save tries again, and the store reports an outage itself.
            with suppress(RecordsUnavailable):
                await work()
            self._release_if_idle()

        return self._turn.run(patiently)

    async def _save_all(self) -> None:
        for tournament in list(self.running.values()):
            await self._save(tournament)

    async def _save(self, tournament: Tournament) -> None:
        progress, over = tournament.progress(), tournament.is_over
        expected = tournament.stored_names()
        stored = await self._store.write(lambda db: _save(db, progress, over))
        if self._paused:
            return
        if stored is None or over:
            tournament.log("stopped from elsewhere" if stored is None else "finished")
            self._drop(tournament.id)
        else:
            for name in expected - stored:
                tournament.forget(name)


def _create(db: sqlite3.Connection, rules: Rules, names: list[str]) -> Stored:
    return _read(db, reports.require(db, tournaments.create(db, rules, names)))


def _load(db: sqlite3.Connection) -> list[Stored]:
    return [_read(db, header) for header in tournaments.running(db)]


def _read(db: sqlite3.Connection, header: Header) -> Stored:
    return header, tournaments.entries(db, header.id), [*tournaments.scores(db, header.id)]


def _save(db: sqlite3.Connection, progress: Progress, over: bool) -> set[str] | None:
    names = tournaments.save(db, progress)
    if over and names is not None:
        tournaments.end(db, progress.id, State.FINISHED)
    return names
