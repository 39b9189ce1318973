"""Sending feeds to pages. Changes go out on a timer, in batches, so no player waits."""

from collections import deque
from collections.abc import Callable
from operator import methodcaller

from twisted.internet.interfaces import IDelayedCall

from nimd.core.lobby import Lobby
from nimd.core.refusals import NotFound
from nimd.records.rows import Row
from nimd.records.store import Store
from nimd.runtime.timers import cancel
from nimd.tournaments.director import Director
from nimd.web.cache import ReportCache
from nimd.web.http.websocket import Page
from nimd.web.spectate.feeds import Feed, GameFeed, LobbyFeed, PolledFeed, TournamentFeed

TICK_SECONDS = 0.1
#: How often each thing is done, in ticks.
POLL_TICKS, READ_TICKS, PING_TICKS = 5, 10, 100
#: The reactor gets a turn after this many pages have been served.
PAGES_PER_BATCH = 64

#: A kind of feed, and the id of its game or tournament.
Topic = tuple[type[Feed], int | None]


class Publisher:
    """Every open page and its one feed, served by one timer that runs while there are any.

    A feed lasts only as long as it has a page, so nothing is kept that nobody is looking at.
    """

    def __init__(
        self, lobby: Lobby, store: Store, director: Director, standings: ReportCache[Row]
    ) -> None:
        self._lobby = lobby
        self._director = director
        self._standings = standings
        self._feeds: dict[Topic, Feed] = {}
        self._following: dict[Page, Topic] = {}
        self._stale: set[Feed] = set()
        # Never discarded, so that pages that come and go cannot queue more than one query.
        self._lobby_feed = LobbyFeed(lobby, store, director, self._stale.add)
        self._pending: deque[tuple[Page, Callable[[Page], None]]] = deque()
        self._ticks = 0
        self._timer: IDelayedCall | None = None

    def add(self, page: Page) -> None:
        if not self._following:
            self._timer = self._lobby.clock.callLater(TICK_SECONDS, self._tick)
        self.watch_lobby(page)

    def remove(self, page: Page) -> None:
        self._unfollow(page)
        if not self._following:
            cancel(self._timer)
            self._pending.clear()

    def watch_lobby(self, page: Page) -> None:
        self._follow(page, (LobbyFeed, None), lambda: self._lobby_feed)

    def watch_game(self, page: Page, id: int) -> None:
        match = self._lobby.find(id)
        self._follow(page, (GameFeed, id), lambda: GameFeed(self._lobby, match, self._stale.add))

    def watch_tournament(self, page: Page, id: int) -> None:
        if id not in self._director.running:
            raise NotFound(f"No tournament {id} is running.")
        parts = self._lobby, self._director, self._standings, id, self._stale.add
        self._follow(page, (TournamentFeed, id), lambda: TournamentFeed(*parts))

    def watch_nothing(self, page: Page) -> None:
        self._follow(page, (Feed, None), Feed)

    def _follow(self, page: Page, topic: Topic, make: Callable[[], Feed]) -> None:
        if self._following.get(page) != topic:
            self._unfollow(page)
            if topic not in self._feeds:
                self._feeds[topic] = make()
            self._following[page] = topic
            self._feeds[topic].pages.add(page)
        self._feeds[topic].joined()
        self._update(page)

    def _unfollow(self, page: Page) -> None:
        if topic := self._following.pop(page, None):
            self._feeds[topic].pages.remove(page)
            if not self._feeds[topic].pages:
                feed = self._feeds.pop(topic)
                self._stale.discard(feed)
                feed.close()

    def _tick(self) -> None:
        # The next tick waits until this one's pages are served, so the work never piles up.
        self._timer = self._lobby.clock.callLater(0, self._serve)
        self._ticks += 1
        if self._ticks % POLL_TICKS == 0:
            self._poll(read=self._ticks % READ_TICKS == 0)
        while self._stale:
            feed = self._stale.pop()
            # Always send a game: a page that joined may have refreshed it before the others saw it.
            if feed.refresh() or isinstance(feed, GameFeed):
                self._pending.extend((page, self._update) for page in feed.pages)
        if self._ticks % PING_TICKS == 0:
            self._pending.extend((page, methodcaller("ping")) for page in self._following)

    def _poll(self, *, read: bool) -> None:
        for feed in self._feeds.values():
            if isinstance(feed, PolledFeed):
                self._stale.add(feed)
                if read:
                    feed.reload()

    def _serve(self) -> None:
        more = len(self._pending) > PAGES_PER_BATCH
        then = (0, self._serve) if more else (TICK_SECONDS, self._tick)
        self._timer = self._lobby.clock.callLater(*then)
        for _ in range(PAGES_PER_BATCH):
            if self._pending:
                page, serve = self._pending.popleft()
                if page in self._following:
                    serve(page)

    def _update(self, page: Page) -> None:
        page.write(self._feeds[self._following[page]].frame)
