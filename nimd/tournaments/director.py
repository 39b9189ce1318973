"""What the admin and the page ask of the daemon's tournaments."""

import sqlite3
from collections.abc import Callable, Coroutine, Iterable, Sequence
from functools import partial
from typing import Any

from nimd.core.match import Match
from nimd.core.names import keys
from nimd.core.recorder import RecordsUnavailable
from nimd.core.refusals import Impossible, ShuttingDown
from nimd.games import GAMES
from nimd.records.rows import Row
from nimd.records.tables import tournaments
from nimd.records.tables.tournaments import Roster, Rules, State
from nimd.tournaments import changes, conflicts, loading, reports
from nimd.tournaments.entries import entry
from nimd.tournaments.plan import Plan, entrant_name
from nimd.tournaments.supervisor import Supervisor
from nimd.tournaments.tournament import Tournament

MAX_RUNNING = 20


class Director(Supervisor):
    """Starts, changes, stops and reports on the tournaments that it runs as their `Supervisor`."""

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
            if len(self.running) >= MAX_RUNNING:
                raise Impossible(f"{MAX_RUNNING} tournaments are running, and no more can.")
            conflicts.check(rules, names, self.running.values())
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

    async def add(self, id: int, texts: Sequence[str]) -> list[str]:
        """Add entrants, all or none. Returns lines for the admin, or raises as `create` does."""
        return await self._run_change(partial(self._add, id, texts))

    async def _add(self, id: int, texts: Sequence[str]) -> list[str]:
        tournament, names = await self._prepare_change(id, texts)
        others = [other for other in self.running.values() if other is not tournament]
        conflicts.check(tournament.rules, names, others)
        lines, had_finished = changes.check_add(tournament, names), changes.finished(tournament)
        await self._change(tournament, tournaments.add, names)
        return lines + changes.warn_of_new_games(tournament, had_finished)

    async def drop(self, id: int, texts: Sequence[str]) -> list[str]:
        """As `add`. A game that one of them is playing is aborted."""
        return await self._run_change(partial(self._drop, id, texts))

    async def _drop(self, id: int, texts: Sequence[str]) -> list[str]:
        tournament, names = await self._prepare_change(id, texts)
        lines = changes.check_drop(tournament, names)
        await self._change(tournament, tournaments.drop, names)
        return lines

    async def _run_change(self, change: Callable[[], Coroutine[Any, Any, list[str]]]) -> list[str]:
        try:
            return await self._mutex.run(change)
        except RecordsUnavailable as error:
            raise RecordsUnavailable(f"{error}; it is safe to repeat the command") from None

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

    def entries(self, name: str) -> list[Row]:
        """A player's status in each tournament that they are in or could join."""
        own = self._router.tournaments_of(name, GAMES)
        return [entry(each, name, self.ahead_of(each, name)) for each in own]

    def ahead_of(self, tournament: Tournament, name: str) -> Tournament | None:
        return self._router.ahead_of(tournament, name)

    def matches(self, id: int) -> Iterable[Match]:
        return self.running[id].matches.values() if id in self.running else ()
