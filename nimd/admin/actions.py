"""What the admin commands do inside the daemon."""

from collections.abc import Sequence
from typing import Any

from nimd.admin import changes
from nimd.admin.claims_cache import ClaimsCache
from nimd.admin.commands import Declined
from nimd.core import names
from nimd.core.lobby import Lobby
from nimd.core.names import BOTS
from nimd.core.names.keys import Claim, Claims
from nimd.core.player import IDLE, Player
from nimd.protocols.limits import ConnectionLimiter
from nimd.records.store import Store
from nimd.records.tables import name_search
from nimd.records.tables.seasons import Copied
from nimd.runtime.plurals import plural
from nimd.tournaments.director import Director
from nimd.tournaments.plan import Plan

MAX_BAR_MINUTES = 365 * 24 * 60
NAMES_PER_LOG_LINE = 20
#: How many times `forget` disconnects a player who keeps reconnecting, before it goes ahead.
FORGET_ATTEMPTS = 3


class Admin:
    """One method for each admin command. Each logs what it did.

    A command that fails raises `Declined`, a `Refusal` or `RecordsUnavailable`.
    """

    def __init__(
        self, lobby: Lobby, store: Store, limiter: ConnectionLimiter, director: Director
    ) -> None:
        self._lobby = lobby
        self._store = store
        self._limiter = limiter
        self._director = director
        self._claims = ClaimsCache(store, lobby.clock, lobby.log, self._enforce)

    def start(self) -> None:
        """Load the stored claims. It blocks, so call it before serving."""
        self._claims.start()
        if self._lobby.names.require_keys and self._lobby.names.claims is None:
            self._lobby.log.warn("nobody can play until nimd admin keys has made a key")

    def stop(self) -> None:
        self._claims.stop()

    def who(self) -> tuple[list[dict[str, Any]], int]:
        """A row for each player, and how many connections to game ports have given no name."""
        self.log("listed who is connected")
        rows = [
            {
                "name": name,
                "protocol": player.label,
                "address": player.address,
                "state": "observing" if player.state is IDLE and player.observing else player.state,
                "claimed": self._lobby.names.is_claimed(name),
            }
            for name, player in self._lobby.players.items()
        ]
        admitted = self._limiter.admitted
        return rows, sum(isinstance(each, Player) and not each.name for each in admitted)

    def kick(self, text: str, minutes: float | None = None) -> str:
        """Disconnect a player, and bar the name for `minutes` even if offline. Returns a report."""
        if minutes is not None and not 0 <= minutes <= MAX_BAR_MINUTES:
            raise Declined("a name can be barred for up to a year")
        registry, name = self._lobby.names, names.canonical(text)
        if name in BOTS:
            raise Declined(f"{name} is a house bot, which cannot be kicked")
        if claim := registry.claims and registry.claims.on(name):
            name = claim.name
        player, shown = self._lobby.players.get(name), self._redacted(name)
        if player is None and minutes is None:
            raise Declined(f"nobody is connected as {shown}{self._suggestion(name)}")
        done = []
        if minutes is not None:
            registry.bar(name, minutes * 60)
            length = plural(minutes, "minute", "g")
            done.append(
                f"barred the name for {length}" if minutes else "lifted any bar on the name"
            )
        if player:
            done.insert(0, f"kicked from {player.label} {player.address}".strip())
            self._disconnect(player)
        report = f"{shown}: {', and '.join(done)}"
        self.log(report)
        if player:
            return f"{report}."
        return f"{report}. Nobody is connected under it{self._suggestion(name) or '.'}"

    async def claim(self, claims: Sequence[Claim], replace: bool) -> list[Claim]:
        """Claim names, all or none, and return the claims from before the change."""
        earlier = await self._claims.write(lambda db: changes.claim(db, claims, replace))
        had = {names.fold(name) for name, _ in earlier}
        self._log_names("claimed", [name for name, _ in claims if names.fold(name) not in had])
        self._log_names(
            "replaced the key of" if replace else "kept the key of",
            [name for name, _ in claims if names.fold(name) in had],
        )
        return earlier

    async def release(self, wanted: Sequence[str]) -> list[str]:
        released = await self._claims.write(lambda db: changes.release(db, wanted))
        self._log_names("released", released)
        return released

    async def forget(self, text: str) -> str:
        """Disconnect a player, and erase the name from the records. Returns a report."""
        name, was_online = text, False
        if name not in self._lobby.players:
            name = await self._store.read(lambda db: name_search.stored_name(db, text))
        # Wait until their results are stored, or a late one would bring the name back. A game
        # that is already over counts too: leaving a series forfeits its next game.
        for _ in range(FORGET_ATTEMPTS):
            if player := self._lobby.players.get(name):
                was_online = True
                self.log(f"{self._redacted(name)}: disconnected, to be forgotten")
                self._disconnect(player)
            if not any(name in match.names for match in self._lobby.matches.values()):
                break
            await self._store.flush()
        report = await self._claims.write(
            lambda db: changes.forget(db, name, was_online=was_online)
        )
        self._lobby.stats.names_forgotten += 1
        for forget in self._lobby.on_forget:
            forget(name)
        self.log(report[0].lower() + report[1:])
        return report

    async def results_file(self) -> str:
        """The file's path, once it holds every result so far and is known to be writable."""
        self.log("asked where the results are")
        return await self._store.write(changes.results_file)

    async def clear_season(self, copied: Copied) -> None:
        await self._store.write(lambda db: changes.clear_season(db, copied))
        self.log("put the results aside, and started a new season")

    async def start_tournament(self, plan: Plan) -> dict[str, Any]:
        id = await self._director.create(plan)
        self.log(f"started tournament {id}")
        return await self._director.show(id, crosstable=False)

    async def stop_tournament(self, id: int) -> None:
        await self._director.stop(id)
        self.log(f"stopped tournament {id}")

    async def add_entrants(self, id: int, wanted: Sequence[str]) -> list[str]:
        lines = await self._director.add(id, wanted)
        self._log_names(f"added to tournament {id}:", wanted)
        return lines

    async def drop_entrants(self, id: int, wanted: Sequence[str]) -> list[str]:
        lines = await self._director.drop(id, wanted)
        self._log_names(f"dropped from tournament {id}:", wanted)
        return lines

    async def list_tournaments(self) -> list[dict[str, Any]]:
        self.log("listed the tournaments")
        return await self._director.listing(limit=0)

    async def show_tournament(self, id: int, crosstable: bool) -> dict[str, Any]:
        self.log(f"looked at tournament {id}")
        return await self._director.show(id, crosstable=crosstable, private=True)

    def kick_unauthorized(self) -> None:
        """Disconnect players who now need a key. Their games are aborted, with no loser."""
        unauthorized = self._lobby.names.unauthorized()
        # Dequeue them all before ending any game, or a tournament could pair one of them again.
        for player in unauthorized:
            self._lobby.withdraw(player)
        for player in unauthorized:
            self.log(f"{self._redacted(player.name)}: disconnected, because the name needs a key")
            self._disconnect(player, forfeit=False)

    def log(self, message: str) -> None:
        self._lobby.log.info(names.printable(f"admin: {message}"))

    def _enforce(self, claims: Claims) -> None:
        self._lobby.names.claims = claims
        self.kick_unauthorized()

    def _disconnect(self, player: Player, *, forfeit: bool = True) -> None:
        if not forfeit and (match := player.match):
            match.drop(player)
            match.abort()
        self._lobby.leave(player)
        try:
            player.kicked()
        except Exception:
            self._lobby.log.exception("a bug while telling a player of a kick")

    def _redacted(self, text: str) -> str:
        return (self._lobby.names.claims or Claims()).shown(text)

    def _suggestion(self, name: str) -> str:
        folded = names.fold(name)
        players = self._lobby.players
        return changes.did_you_mean([other for other in players if names.fold(other) == folded])

    def _log_names(self, verb: str, changed: Sequence[str]) -> None:
        for start in range(0, len(changed), NAMES_PER_LOG_LINE):
            self.log(f"{verb} {' | '.join(changed[start : start + NAMES_PER_LOG_LINE])}")
