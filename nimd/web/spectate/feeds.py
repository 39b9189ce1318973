"""What spectators can follow: a game, the lobby or a tournament. Each is encoded once for all."""

import math
import sqlite3
import time
from collections.abc import Callable
from contextlib import suppress
from itertools import islice

from twisted.internet.defer import ensureDeferred

from nimd.core.lobby import Lobby
from nimd.core.match import Match
from nimd.core.recorder import RecordsUnavailable
from nimd.core.refusals import NotFound
from nimd.core.result import Result
from nimd.core.series import series_of
from nimd.games import GAMES
from nimd.records import rows
from nimd.records.rows import Row
from nimd.records.store import Store
from nimd.records.tables import queries
from nimd.tournaments.director import Director
from nimd.web import views
from nimd.web.cache import ReportCache
from nimd.web.http.websocket import Page, text_frame
from nimd.web.play.session import RedrawingWatcher, game_view

#: Lists are cut short, to keep a frame well under the limit on a page's unread output.
ROWS_SHOWN, TOURNAMENTS_SHOWN, STANDINGS_SHOWN = 10, 6, 15
#: How long the projector keeps the standings of a tournament that has ended.
LINGER_SECONDS = 600


class Feed:
    """A view, its encoded frame, and the pages that follow it. The base class shows nothing."""

    def __init__(self) -> None:
        self.pages: set[Page] = set()
        self.frame = b""

    def render(self) -> Row | None:
        return None

    def refresh(self) -> bool:
        """Encode the view again, and return whether it has changed."""
        before, message = self.frame, self.render()
        self.frame = text_frame(message) if message else b""
        return self.frame != before

    def joined(self) -> None:
        """A page is about to be sent the frame."""

    def close(self) -> None:
        """Its last page has gone."""


class GameFeed(Feed, RedrawingWatcher):
    """A live game, with one watcher for all its pages. It calls `mark_stale` on a change."""

    def __init__(self, lobby: Lobby, match: Match, mark_stale: Callable[[Feed], None]) -> None:
        super().__init__()
        self._lobby = lobby
        self._match = match
        self._mark_stale = mark_stale
        self._final_view: Row | None = None
        self.observe(match)

    def render(self) -> Row:
        if self._final_view is None:
            return {"type": "watch", **game_view(self._lobby, self._match, None)}
        return {"type": "watch", **self._final_view, "next": self._next_in_series()}

    def _next_in_series(self) -> int | None:
        series = series_of(self._match.contest)
        following = series.players[0].match if series else None
        return following.id if following and following.contest is series else None

    def joined(self) -> None:
        self.refresh()  # So that the move clock is up to date.

    def close(self) -> None:
        self.stop_observing()

    def redraw(self) -> None:
        self._mark_stale(self)

    def ended(self, match: Match, result: Result) -> None:
        # Saved now, before the next game of a series changes the score.
        self._final_view = game_view(self._lobby, match, result)
        self.redraw()


class PolledFeed(Feed):
    """A view that is refreshed on a timer, and partly read from the results file."""

    def __init__(self, lobby: Lobby, mark_stale: Callable[[Feed], None]) -> None:
        super().__init__()
        self._lobby = lobby
        self._mark_stale = mark_stale
        self._stored: Row | None = None
        self._names_forgotten = lobby.stats.names_forgotten
        self._reading = False

    async def read(self) -> Row:
        raise NotImplementedError

    @property
    def stored(self) -> Row | None:
        """The last data read, or None if a name has been forgotten since."""
        return self._stored if self._names_forgotten == self._lobby.stats.names_forgotten else None

    def joined(self) -> None:
        if self.stored is None:
            self.reload()
            self.refresh()

    def close(self) -> None:
        self._stored, self.frame = None, b""

    def reload(self) -> None:
        if not self._reading:
            self._reading = True
            ensureDeferred(self._read())

    async def _read(self) -> None:
        forgotten, first = self._lobby.stats.names_forgotten, self.stored is None
        try:
            with suppress(RecordsUnavailable, NotFound):
                self._stored, self._names_forgotten = await self.read(), forgotten
        finally:
            self._reading = False
        if not self.pages:
            self.close()
        elif first:
            self._mark_stale(self)


class LobbyFeed(PolledFeed):
    """The front page: who is here, what is being played, and who has won."""

    def __init__(
        self, lobby: Lobby, store: Store, director: Director, mark_stale: Callable[[Feed], None]
    ) -> None:
        super().__init__(lobby, mark_stale)
        self._store = store
        self._director = director

    async def read(self) -> Row:
        tournaments = await self._director.listing(TOURNAMENTS_SHOWN)
        records = await self._store.read(_records)
        return records | {"tournaments": tournaments, "featured": _featured(tournaments)}

    def render(self) -> Row:
        unread = dict.fromkeys(["leaders", "ranked", "recent", "tournaments", "featured"])
        return {"type": "lobby", **views.lobby(self._lobby), **(self.stored or unread)}


class TournamentFeed(PolledFeed):
    """One tournament's leaders and live boards."""

    def __init__(
        self,
        lobby: Lobby,
        director: Director,
        standings: ReportCache[Row],
        id: int,
        mark_stale: Callable[[Feed], None],
    ) -> None:
        super().__init__(lobby, mark_stale)
        self._director = director
        self._standings = standings
        self._id = id

    async def read(self) -> Row:
        report = await self._standings.get(self._id)
        return report | {
            "standings": report["standings"][:STANDINGS_SHOWN],
            "holding_up": report["holding_up"][:ROWS_SHOWN],
        }

    def render(self) -> Row | None:
        matches = [*self._director.matches(self._id)]
        boards = [views.live_row(self._lobby, m) for m in islice(matches, views.MAX_GAMES_SHOWN)]
        live = {"live": len(matches), "boards": boards}
        return self.stored and {"type": "tournament", **self.stored, **live}


def _featured(tournaments: list[Row]) -> int | None:
    """The projector's tournament: one that is running, or else the last to finish or be stopped."""

    def end(tournament: Row) -> float:
        return rows.read_time(tournament["ended"]) if tournament["ended"] else math.inf

    recent = [each for each in tournaments if end(each) > time.time() - LINGER_SECONDS]
    return int(max(recent, key=end)["id"]) if recent else None


def _records(db: sqlite3.Connection) -> Row:
    pages = {game: queries.leaderboard_page(db, game, ROWS_SHOWN) for game in GAMES}
    return {
        "leaders": {
            game: [rows.leaderboard_row(*ranked) for ranked in page.ranked]
            for game, page in pages.items()
        },
        "ranked": {game: page.total for game, page in pages.items()},
        "recent": [*map(rows.history_row, queries.history(db, None, None, ROWS_SHOWN))],
    }
