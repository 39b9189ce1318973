"""What spectators see. Changes are gathered and encoded once, so players never wait for them.

A game has one watcher however many pages follow it, and the lobby is only looked at from time to
time. Each page follows one or the other.
"""

import sqlite3
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any

from twisted.internet.defer import ensureDeferred
from twisted.internet.interfaces import IDelayedCall

from nimd.core.lobby import Lobby
from nimd.core.match import Match, Watcher
from nimd.core.recorder import RecordsUnavailable
from nimd.core.result import Result
from nimd.games import GAMES
from nimd.records import queries, rows
from nimd.records.store import Store
from nimd.runtime.timers import cancel
from nimd.web import views
from nimd.web.websocket import Page, text_frame

TICK_SECONDS = 0.1
#: How often each thing is done, in ticks.
LOBBY_TICKS, RECORDS_TICKS, PING_TICKS = 5, 10, 100
#: The reactor gets a turn after this many pages have been served.
PAGES_A_TURN = 64
ROWS_SHOWN = 10


class Feed:
    """One view, the frame that shows it, and the pages that follow it."""

    def __init__(self, render: Callable[[], dict[str, Any]]) -> None:
        self.pages: set[Page] = set()
        self._render = render
        self.frame = b""

    def refresh(self) -> bool:
        """Return whether there is anything new."""
        before, self.frame = self.frame, text_frame(self._render())
        return self.frame != before


class GameFeed(Feed, Watcher):
    """A live game, which marks itself stale when it changes."""

    def __init__(self, match: Match, stale: set["GameFeed"]) -> None:
        super().__init__(lambda: {"type": "watch", **views.game(match, self._result)})
        self.id = match.id
        self._stale = stale
        self._result: Result | None = None

    def _changed(self, *event: object) -> None:
        self._stale.add(self)

    moved = draw_offered = draw_declined = _changed  # type: ignore[assignment]

    def ended(self, match: Match, result: Result) -> None:
        self._result = result
        self._changed()


class Feeds:
    """Every open page and its feed, served by one timer that runs while there are any."""

    def __init__(self, lobby: Lobby, store: Store, ports: Mapping[str, int]) -> None:
        self._lobby = lobby
        self._store = store
        self._records: dict[str, Any] = {"leaders": None, "recent": None}
        self._reading = False
        self._front = Feed(
            lambda: {"type": "lobby", "ports": ports, **views.lobby(lobby), **self._records}
        )
        self._following: dict[Page, Feed] = {}
        self._games: dict[int, GameFeed] = {}
        self._stale: set[GameFeed] = set()
        self._due: deque[tuple[Page, Callable[[Page], None]]] = deque()
        self._ticks = 0
        self._timer: IDelayedCall | None = None

    def add(self, page: Page) -> None:
        if not self._following:
            self._timer = self._lobby.clock.callLater(TICK_SECONDS, self._tick)
            self._read_records()
            self._front.refresh()
        self.watch_lobby(page)

    def remove(self, page: Page) -> None:
        self._unfollow(page)
        if not self._following:
            cancel(self._timer)
            self._due.clear()

    def watch_lobby(self, page: Page) -> None:
        self._follow(page, self._front)

    def watch_game(self, page: Page, id: int) -> None:
        match = self._lobby.find(id)
        if id not in self._games:
            self._games[id] = GameFeed(match, self._stale)
            self._games[id].observe(match)
        self._games[id].refresh()  # For the clock as it is now.
        self._follow(page, self._games[id])

    def _follow(self, page: Page, feed: Feed) -> None:
        if self._following.get(page) is not feed:
            self._unfollow(page)
            self._following[page] = feed
            feed.pages.add(page)
        self._update(page)

    def _unfollow(self, page: Page) -> None:
        if feed := self._following.pop(page, None):
            feed.pages.remove(page)
            if isinstance(feed, GameFeed) and not feed.pages:
                del self._games[feed.id]
                self._stale.discard(feed)
                feed.stop_observing()

    def _tick(self) -> None:
        # The next tick waits until this one's pages are served, so the work never piles up.
        self._timer = self._lobby.clock.callLater(0, self._serve)
        self._ticks += 1
        while self._stale:
            feed = self._stale.pop()
            feed.refresh()
            self._queue(feed.pages, self._update)
        if self._ticks % LOBBY_TICKS == 0 and self._front.refresh():
            self._queue(self._front.pages, self._update)
        if self._ticks % RECORDS_TICKS == 0 and self._front.pages:
            self._read_records()
        if self._ticks % PING_TICKS == 0:
            self._queue(self._following, lambda page: page.ping())

    def _queue(self, pages: Iterable[Page], serve: Callable[[Page], None]) -> None:
        self._due.extend((page, serve) for page in pages)

    def _serve(self) -> None:
        more = len(self._due) > PAGES_A_TURN
        then = (0, self._serve) if more else (TICK_SECONDS, self._tick)
        self._timer = self._lobby.clock.callLater(*then)
        for _ in range(PAGES_A_TURN):
            if self._due:
                page, serve = self._due.popleft()
                if page in self._following:
                    serve(page)

    def _update(self, page: Page) -> None:
        page.write(self._following[page].frame)

    def _read_records(self) -> None:
        async def read() -> None:
            try:
                with suppress(RecordsUnavailable):
                    self._records = await self._store.read(_records)
            finally:
                self._reading = False

        if not self._reading:
            self._reading = True
            ensureDeferred(read())


def _records(db: sqlite3.Connection) -> dict[str, Any]:
    return {
        "leaders": {
            game: rows.leaderboard_rows(queries.leaderboard(db, game, ROWS_SHOWN)) for game in GAMES
        },
        "recent": [*map(rows.history_row, queries.history(db, None, None, ROWS_SHOWN))],
    }
