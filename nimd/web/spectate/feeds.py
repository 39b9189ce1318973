"""What spectators can follow: a game, the lobby or a tournament. Each is encoded once for all."""

import sqlite3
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
from nimd.web.play.session import Screen, picture

#: A frame must stay well under what a page may leave unread, so every list in one is cut short.
ROWS_SHOWN, TOURNAMENTS_SHOWN, STANDINGS_SHOWN = 10, 6, 15


class Feed:
    """One view, the frame that shows it, and the pages that follow it. This one shows nothing."""

    def __init__(self) -> None:
        self.pages: set[Page] = set()
        self.frame = b""

    def render(self) -> Row | None:
        return None

    def refresh(self) -> bool:
        """Return whether there is anything new."""
        before, message = self.frame, self.render()
        self.frame = text_frame(message) if message else b""
        return self.frame != before

    def joined(self) -> None:
        """A page is about to be sent the frame."""

    def close(self) -> None:
        """Its last page has gone."""


class GameFeed(Feed, Screen):
    """A live game. It has one watcher however many pages follow it, and says when it is stale."""

    def __init__(self, lobby: Lobby, match: Match, stale: Callable[[Feed], None]) -> None:
        super().__init__()
        self._lobby = lobby
        self._match = match
        self._stale = stale
        self._last_picture: Row | None = None
        self.observe(match)

    def render(self) -> Row:
        if self._last_picture is None:
            return {"type": "watch", **picture(self._lobby, self._match, None)}
        return {"type": "watch", **self._last_picture, "next": self._next_in_series()}

    def _next_in_series(self) -> int | None:
        series = series_of(self._match.contest)
        following = series.players[0].match if series else None
        return following.id if following and following.contest is series else None

    def joined(self) -> None:
        self.refresh()  # For the clock as it is now.

    def close(self) -> None:
        self.stop_observing()

    def redraw(self) -> None:
        self._stale(self)

    def ended(self, match: Match, result: Result) -> None:
        # Taken at once, while the score of a series is as this game left it.
        self._last_picture = picture(self._lobby, match, result)
        self.redraw()


class PolledFeed(Feed):
    """A view that is looked at from time to time, and partly read from the results file."""

    def __init__(self, lobby: Lobby, stale: Callable[[Feed], None]) -> None:
        super().__init__()
        self._lobby = lobby
        self._stale = stale
        self._stored: Row | None = None
        self._names_forgotten = lobby.stats.names_forgotten
        self._reading = False

    async def read(self) -> Row:
        raise NotImplementedError

    @property
    def stored(self) -> Row | None:
        """What was read last, unless the host has had a name forgotten since."""
        return self._stored if self._names_forgotten == self._lobby.stats.names_forgotten else None

    def joined(self) -> None:
        if self.stored is None:
            self.read_again()
            self.refresh()

    def close(self) -> None:
        self._stored, self.frame = None, b""

    def read_again(self) -> None:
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
            self._stale(self)


class LobbyFeed(PolledFeed):
    """The front page: who is here, what is being played, and who has won."""

    def __init__(
        self, lobby: Lobby, store: Store, director: Director, stale: Callable[[Feed], None]
    ) -> None:
        super().__init__(lobby, stale)
        self._store = store
        self._director = director

    async def read(self) -> Row:
        tournaments = await self._director.listing(TOURNAMENTS_SHOWN)
        return await self._store.read(_records) | {"tournaments": tournaments}

    def render(self) -> Row:
        unread = dict.fromkeys(["leaders", "ranked", "recent", "tournaments"])
        return {"type": "lobby", **views.lobby(self._lobby), **(self.stored or unread)}


class TournamentFeed(PolledFeed):
    """One tournament's leaders and live boards."""

    def __init__(
        self,
        lobby: Lobby,
        director: Director,
        standings: ReportCache[Row],
        id: int,
        stale: Callable[[Feed], None],
    ) -> None:
        super().__init__(lobby, stale)
        self._director = director
        self._standings = standings
        self._id = id

    async def read(self) -> Row:
        report = await self._standings.of(self._id)
        return report | {
            "standings": report["standings"][:STANDINGS_SHOWN],
            "holding_up": report["holding_up"][:ROWS_SHOWN],
        }

    def render(self) -> Row | None:
        matches = [*self._director.matches(self._id)]
        boards = [views.live_row(self._lobby, m) for m in islice(matches, views.MAX_GAMES_SHOWN)]
        live = {"live": len(matches), "boards": boards}
        return self.stored and {"type": "tournament", **self.stored, **live}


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
