"""The read-only JSON API."""

import sqlite3
from collections.abc import Callable
from itertools import islice
from typing import TypeVar
from urllib.parse import urlencode

from nimd.core.lobby import Lobby
from nimd.core.recorder import RecordsUnavailable
from nimd.games import GAMES
from nimd.records import queries, rows
from nimd.records.rows import Row
from nimd.records.store import Store
from nimd.web import views
from nimd.web.http import JSON, HttpError, Response, to_json

T = TypeVar("T")

ROWS, MAX_ROWS = 20, 100
#: Skipping costs as much as reading. The history goes deeper by `before`, which costs nothing.
MAX_SKIPPED = 1_000_000
MAX_HISTORY_SKIPPED = 10_000
RATINGS_PLOTTED = 200
LARGEST_ID = 2**63 - 1


class Query:
    """A request's parameters, each checked as it is asked for."""

    def __init__(self, given: dict[str, list[str]], *known: str) -> None:
        for key, values in given.items():
            if key not in known or len(values) > 1:
                allowed = f"{', '.join(known)}, each once" if known else "no parameters"
                raise HttpError(400, f"This takes {allowed}.")
        self.given = {key: values[0] for key, values in given.items()}
        self.limit = self.number("limit", 1, MAX_ROWS) or ROWS
        self.offset = self.number("offset", 0, MAX_SKIPPED) or 0
        self.game = self.given.get("game")
        if self.game not in (None, *GAMES):
            raise HttpError(400, f"game is one of {', '.join(GAMES)}.")

    def number(self, key: str, least: int, most: int) -> int | None:
        return _number(key, self.given[key], least, most) if key in self.given else None

    def page(self, found: list[Row], before: bool = False) -> Response:
        """`found` has one row more than the limit if there is a next page."""
        shown, headers = found[: self.limit], {}
        if len(found) > self.limit:
            rest = {key: value for key, value in self.given.items() if key != "offset"}
            step = {"before": shown[-1]["id"]} if before else {"offset": self.offset + self.limit}
            headers["Link"] = f'<?{urlencode(rest | step)}>; rel="next"'
        return _answer(shown, headers)


class Api:
    """Answers what is asked under /api, from the lobby and the stored results."""

    def __init__(self, lobby: Lobby, store: Store) -> None:
        self._lobby = lobby
        self._store = store

    async def answer(self, path: list[str], given: dict[str, list[str]]) -> Response:
        paged = ("game", "limit", "offset")
        match path:
            case ["games"]:
                return self._games(Query(given, *paged))
            case ["games", id]:
                Query(given)
                return await self._game(_number("An id", id, 0, LARGEST_ID))
            case ["leaderboard"]:
                return await self._leaderboard(Query(given, *paged))
            case ["history"]:
                return await self._history(Query(given, *paged, "name", "before"))
            case ["players", *parts]:
                # A name may hold a slash, which some proxies decode.
                return await self._player(Query(given, "name").given.get("name", "/".join(parts)))
        raise HttpError(404, "There is no such part of the API.")

    def _games(self, query: Query) -> Response:
        matches = self._lobby.matches.values()
        wanted = (match for match in matches if query.game in (None, match.opening.game))
        some = islice(wanted, query.offset, query.offset + query.limit + 1)
        return query.page([*map(views.live_row, some)])

    async def _game(self, id: int) -> Response:
        if match := self._lobby.matches.get(id):
            return _answer(views.live_game(match))
        result = await self._read(lambda db: queries.result(db, id))
        if result is None:
            raise HttpError(404, f"There is no game {id}.")
        return _answer(rows.replay_row(result))

    async def _leaderboard(self, query: Query) -> Response:
        standings = await self._read(
            lambda db: queries.leaderboard(db, query.game or "nim", query.limit + 1, query.offset)
        )
        return query.page(rows.leaderboard_rows(standings, query.offset))

    async def _history(self, query: Query) -> Response:
        name, before = query.given.get("name"), query.number("before", 0, LARGEST_ID)
        offset = query.number("offset", 0, MAX_HISTORY_SKIPPED) or 0
        results = await self._read(
            lambda db: queries.history(db, name, query.game, query.limit + 1, before, offset)
        )
        return query.page([*map(rows.history_row, results)], before=True)

    async def _player(self, name: str) -> Response:
        record = await self._read(lambda db: _record(db, name))
        if not (record["history"] or name in self._lobby.players):
            raise HttpError(404, "Nobody of that name has played here.")
        return _answer(record)

    async def _read(self, query: Callable[[sqlite3.Connection], T]) -> T:
        try:
            return await self._store.read(query)
        except RecordsUnavailable:
            raise HttpError(503, "The results cannot be read just now.") from None


def _record(db: sqlite3.Connection, name: str) -> Row:
    standings = []
    for game in GAMES:
        if standing := queries.standing(db, game, name):
            course = queries.recent_ratings(db, game, name, RATINGS_PLOTTED)
            ratings = [{"id": id, "rating": rating} for id, rating in course]
            standings.append(standing._asdict() | {"ratings": ratings})
    history = [*map(rows.history_row, queries.history(db, name, None, ROWS))]
    return {"name": name, "standings": standings, "history": history}


def _number(meaning: str, text: str, least: int, most: int) -> int:
    if not (text.isascii() and text.isdigit() and len(text) < 20 and least <= int(text) <= most):
        raise HttpError(400, f"{meaning} is a whole number from {least} to {most}.")
    return int(text)


def _answer(value: object, headers: dict[str, str] | None = None) -> Response:
    # Escaped so that a name is not markup even to a reader that ignores the content type.
    return Response(to_json(value).replace("<", r"\u003c").encode() + b"\n", JSON, headers or {})
