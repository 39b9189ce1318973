"""The read-only JSON API."""

import re
import sqlite3
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple, TypeVar
from urllib.parse import urlencode

from nimd.core import names
from nimd.core.lobby import Lobby
from nimd.core.recorder import RecordsUnavailable
from nimd.core.refusals import NotFound
from nimd.games import GAMES
from nimd.records import rows
from nimd.records.rows import Row
from nimd.records.store import Store
from nimd.records.tables import name_search, queries
from nimd.tournaments.director import Director
from nimd.web import views
from nimd.web.cache import ReportCache
from nimd.web.http.exchange import JSON, SMALL_BYTES, HttpError, Response, to_json
from nimd.web.series import SeriesFinder

#: Lower for the history, where `before` reaches older games cheaply.
MAX_HISTORY_SKIPPED = 10_000
RATINGS_PLOTTED = 200
MAX_TOURNAMENTS_LISTED = 1000


class Endpoint(NamedTuple):
    """One path of the API: its description, and the parameters that it takes."""

    about: str
    parameters: tuple[str, ...] = ()


_PAGED = ("limit", "offset")
ENDPOINTS = {
    "/api": Endpoint("This list."),
    "/api/games": Endpoint("Live games, oldest first.", ("game", "tournament", "search", *_PAGED)),
    "/api/games/ID": Endpoint("One game with its moves, live or finished."),
    "/api/history": Endpoint(
        "Finished games, newest first.", ("game", "name", "tournament", "since", "before", *_PAGED)
    ),
    "/api/leaderboard": Endpoint(
        "Players by rating or by accuracy.", ("game", "by", "search", "name", *_PAGED)
    ),
    "/api/online": Endpoint("Who is here, and what each is doing.", ("search", *_PAGED)),
    "/api/players/NAME": Endpoint("One player's record.", ("name",)),
    "/api/tournaments": Endpoint("Tournaments: those that are running, then the newest.", _PAGED),
    "/api/tournaments/ID": Endpoint("One tournament, with its standings.", ("crosstable",)),
    "/api/tournaments/ID/standings": Endpoint(
        "Its standings, in pages.", ("search", "name", *_PAGED)
    ),
}


T = TypeVar("T")

ROWS, MAX_ROWS = 20, 100
#: Limited, because SQLite reads every row that it skips.
MAX_SKIPPED = 1_000_000
LARGEST_ID = 2**63 - 1


class Query:
    """A request's parameters. A bad one raises `HttpError`."""

    def __init__(self, given: dict[str, list[str]], known: Sequence[str]) -> None:
        for key, values in given.items():
            if key not in known or len(values) > 1:
                allowed = f"{', '.join(known)}, each once" if known else "no parameters"
                raise HttpError(400, f"This takes {allowed}.")
        self.given = {key: values[0] for key, values in given.items()}
        self.limit = self.number("limit", 1, MAX_ROWS) or ROWS
        self.offset = self.number("offset", 0, MAX_SKIPPED) or 0
        self.game = self.choice("game", GAMES)
        self.search = self.given.get("search", "")

    def number(self, key: str, least: int, most: int) -> int | None:
        return number(key, self.given[key], least, most) if key in self.given else None

    def choice(self, key: str, choices: Collection[str]) -> str | None:
        if key in self.given and self.given[key] not in choices:
            raise HttpError(400, f"{key} is one of {', '.join(choices)}.")
        return self.given.get(key)

    def time(self, key: str) -> float | None:
        if key not in self.given:
            return None
        # An unescaped + in a time zone arrives as a space.
        text = re.sub(r"(:[\d.]+) (?=[\d:]+$)", r"\1+", self.given[key])
        try:
            return rows.read_time(text)
        except ValueError as error:
            raise HttpError(400, f"For {key}, {error}.") from None

    def page_of(self, things: Sequence[T], row: Callable[[T], Row]) -> Response:
        shown = things[self.offset : self.offset + self.limit]
        return self.page([*map(row, shown)], len(things))

    def page(self, shown: list[Row], total: int) -> Response:
        headers = {"X-Total-Count": str(total)}
        if total > self.offset + self.limit:
            headers |= self.link(offset=self.offset + self.limit)
        return answer(shown, headers)

    def link(self, **step: int) -> dict[str, str]:
        """The header that gives the next page's address."""
        rest = {key: value for key, value in self.given.items() if key != "offset"}
        return {"Link": f'<?{urlencode(rest | step)}>; rel="next"'}


def number(meaning: str, text: str, least: int = 0, most: int = LARGEST_ID) -> int:
    if not (text.isascii() and text.isdigit() and len(text) < 20 and least <= int(text) <= most):
        raise HttpError(400, f"{meaning} is a whole number from {least} to {most}.")
    return int(text)


def answer(value: object, headers: dict[str, str] | None = None) -> Response:
    # Escaped so that a name is not markup even to a reader that ignores the content type.
    body = to_json(value).replace("<", r"\u003c").encode() + b"\n"
    # no-store, so that a forgotten name stays in no cache.
    return Response(body, JSON, {"Cache-Control": "no-store", **(headers or {})})


class Api:
    """Answers what is asked under /api, from the lobby and the stored results."""

    def __init__(
        self, lobby: Lobby, store: Store, director: Director, standings: ReportCache[Row]
    ) -> None:
        self._lobby = lobby
        self._store = store
        self._director = director
        self._standings = standings
        self._series = SeriesFinder(lobby, store)
        #: Cached as JSON if large: 1,000 entrants make 5 MB, and block the reactor for 75 ms.
        self._crosstables = ReportCache(
            lobby, self._with_crosstable, keep=lambda response: len(response.body) > SMALL_BYTES
        )

    async def answer(self, path: list[str], given: dict[str, list[str]]) -> Response:
        """Raises `HttpError`."""
        try:
            return await self._find(path, given)
        except NotFound as refusal:
            raise HttpError(404, str(refusal)) from None
        except RecordsUnavailable:
            raise HttpError(503, "The results cannot be read just now.") from None

    async def _find(self, path: list[str], given: dict[str, list[str]]) -> Response:
        def query(endpoint: str) -> Query:
            return Query(given, ENDPOINTS[endpoint].parameters)

        match path:
            case [] | [""]:
                query("/api")
                return answer([{"path": path, **it._asdict()} for path, it in ENDPOINTS.items()])
            case ["games"]:
                return self._games(query("/api/games"))
            case ["games", id]:
                query("/api/games/ID")
                return await self._game(number("An id", id))
            case ["history"]:
                return await self._history(query("/api/history"))
            case ["leaderboard"]:
                return await self._leaderboard(query("/api/leaderboard"))
            case ["online"]:
                return self._online(query("/api/online"))
            case ["players", *parts]:
                # A name may hold a slash, which some proxies decode.
                name = query("/api/players/NAME").given.get("name", "/".join(parts))
                return await self._player(name)
            case ["tournaments"]:
                return await self._tournaments(query("/api/tournaments"))
            case ["tournaments", id]:
                return await self._tournament(number("An id", id), query("/api/tournaments/ID"))
            case ["tournaments", id, "standings"]:
                paged = query("/api/tournaments/ID/standings")
                return await self._standings_page(number("An id", id), paged)
        raise NotFound("There is no such part of the API. /api lists what there is.")

    def _games(self, query: Query) -> Response:
        matches = [m for m in self._lobby.matches.values() if query.game in (None, m.opening.game)]
        if id := query.number("tournament", 1, LARGEST_ID):
            matches = [m for m in matches if m.contest and m.contest.tournament == id]
        if query.search:
            wanted = name_search.name_filter(query.search)
            matches = [match for match in matches if any(map(wanted, match.names))]
        return query.page_of(matches, lambda match: views.live_row(self._lobby, match))

    def _online(self, query: Query) -> Response:
        players = [*views.online(self._lobby)]
        if query.search:
            wanted = name_search.name_filter(query.search)
            players = [player for player in players if wanted(player.name)]
        return query.page_of(players, lambda player: views.online_row(self._lobby, player))

    async def _game(self, id: int) -> Response:
        if match := self._lobby.matches.get(id):
            return answer(views.live_game(self._lobby, match))
        result, changes = await self._store.read(
            lambda db: (queries.result(db, id), queries.rating_changes(db, id))
        )
        if result is None:
            raise NotFound(f"There is no game {id}.")
        ratings = [changes[name]._asdict() if name in changes else None for name in result.players]
        series = await self._series.find(result)
        extras = {"ratings": ratings, "analysis": views.analysis(result), "series": series}
        return answer(views.finished_game(self._lobby, result) | extras)

    async def _leaderboard(self, query: Query) -> Response:
        game, by = query.game or "nim", query.choice("by", queries.ORDERS) or "rating"
        if (name := query.given.get("name")) is not None:
            row = await self._store.read(
                lambda db: _ranked(db, game, name_search.stored_name(db, name), by)
            )
            return query.page_of([row] if row else [], dict)
        found = await self._store.read(
            lambda db: queries.leaderboard_page(
                db, game, query.limit, query.offset, by, query.search
            )
        )
        return query.page([rows.leaderboard_row(*ranked) for ranked in found.ranked], found.total)

    async def _history(self, query: Query) -> Response:
        name, since = query.given.get("name"), query.time("since")
        before = query.number("before", 0, LARGEST_ID)
        tournament = query.number("tournament", 1, LARGEST_ID)
        offset = query.number("offset", 0, MAX_HISTORY_SKIPPED) or 0

        def read(db: sqlite3.Connection) -> list[Row]:
            stored = name and name_search.stored_name(db, name)
            found = queries.history(
                db, stored, query.game, query.limit + 1, before, offset, since, tournament
            )
            return [*map(rows.history_row, found)]

        found = await self._store.read(read)
        shown = found[: query.limit]
        return answer(shown, query.link(before=shown[-1]["id"]) if found != shown else {})

    async def _player(self, text: str) -> Response:
        record, similar = await self._store.read(lambda db: _record(db, text))
        player = self._lobby.players.get(record["name"])
        claimed = self._lobby.names.is_claimed(record["name"])
        if record["name"] == names.FORGOTTEN or not (record["history"] or player or claimed):
            hint = f" Did you mean {' or '.join(similar)}?" if similar else ""
            raise NotFound(f"Nobody of that name has played here.{hint}")
        online = player and views.online_row(self._lobby, player)
        return answer(record | {"claimed": claimed, "online": online})

    async def _tournaments(self, query: Query) -> Response:
        return query.page_of(await self._director.listing(MAX_TOURNAMENTS_LISTED), dict)

    async def _tournament(self, id: int, query: Query) -> Response:
        if query.choice("crosstable", ("true", "false")) == "false":
            return answer(await self._director.show(id, crosstable=False))
        return await self._crosstables.get(id)

    async def _with_crosstable(self, id: int) -> Response:
        return answer(await self._director.show(id))

    async def _standings_page(self, id: int, query: Query) -> Response:
        wanted, name = name_search.name_filter(query.search), query.given.get("name")
        standings = (await self._standings.get(id))["standings"]
        found = [row for row in standings if name in (None, row["name"]) and wanted(row["name"])]
        return query.page_of(found, dict)


def _ranked(db: sqlite3.Connection, game: str, name: str, by: str = "rating") -> Row | None:
    standing, rank = queries.standing(db, game, name), queries.rank(db, game, name, by)
    return rows.leaderboard_row(rank, standing) if standing and rank else None


def _record(db: sqlite3.Connection, text: str) -> tuple[Row, list[str]]:
    """A name's record and, if it is empty, the names that may have been meant."""
    name, standings = name_search.stored_name(db, text), []
    for game in GAMES:
        if row := _ranked(db, game, name):
            recent = queries.recent_ratings(db, game, name, RATINGS_PLOTTED)
            ratings = [{"id": id, "rating": rating} for id, rating in recent]
            standings.append(row | {"ratings": ratings})
    history = [*map(rows.history_row, queries.history(db, name, None, ROWS))]
    record = {"name": name, "standings": standings, "history": history}
    return record, [] if history else name_search.similar_names(db, name)
