"""Players in browsers. A session outlives its socket for a while, so that a game can be resumed."""

import secrets
from collections.abc import Callable
from typing import Any

from wsproto.frame_protocol import CloseReason

from nimd.core.lobby import Lobby
from nimd.core.match import Match
from nimd.core.player import Player
from nimd.core.refusals import NotFound
from nimd.core.result import Result
from nimd.games import GAMES, Move
from nimd.protocols.limits import Disconnect
from nimd.runtime.timers import Deadlines
from nimd.web import views
from nimd.web.websocket import Page, text_frame

RESUME_SECONDS = 30
#: With this many sessions waiting to be resumed, one more that drops forfeits at once.
MAX_DETACHED = 10_000
#: The closing code that tells a page not to come back.
REPLACED = 4000


class Session(Player):
    """A browser's player. Its token lets another socket take it up."""

    label = "web"
    plays_series = True

    def __init__(self, lobby: Lobby, end: Callable[["Session"], None]) -> None:
        self._lobby = lobby
        self._end = end
        self.token = secrets.token_urlsafe(24)
        self.page: Page | None = None
        #: The game in play, or the last one with its result.
        self._latest: tuple[Match, Result | None] | None = None

    def send(self, message: dict[str, Any]) -> None:
        if self.page:
            self.page.write(text_frame(message))

    def introduce(self) -> None:
        waiting = views.terms(self.waiting_for) if self.waiting_for else None
        you = {"name": self.name, "token": self.token, "has_game": self._latest is not None}
        self.send({"type": "you", "waiting": waiting, **you})

    def show_game(self) -> None:
        if self.page and self._latest:
            self.send({"type": "play", "seat": self.seat, **views.game(*self._latest)})

    def queued(self) -> None:
        self.introduce()

    def started(self, match: Match) -> None:
        self._latest = match, None
        self.show_game()

    def moved(self, match: Match, seat: int, move: Move) -> None:
        self.show_game()

    def draw_offered(self, match: Match, seat: int) -> None:
        self.show_game()

    def draw_declined(self, match: Match, seat: int) -> None:
        self.show_game()

    def ended(self, match: Match, result: Result) -> None:
        self._latest = match, result
        self.show_game()
        if self.page:
            self._latest = None
            if self._lobby.closing:
                self.page.hang_up(CloseReason.GOING_AWAY, Disconnect.STOPPING.value)

    def crashed(self) -> None:
        page = self.page
        self._end(self)
        if page:
            page.hang_up(CloseReason.INTERNAL_ERROR, Disconnect.BUG.value)


class Sessions:
    """Every session, by its token and by the page that has it."""

    def __init__(self, lobby: Lobby) -> None:
        self._lobby = lobby
        self._by_token: dict[str, Session] = {}
        self._by_page: dict[Page, Session] = {}
        self._detached = Deadlines(lobby.clock, RESUME_SECONDS, self.end)

    def of(self, page: Page) -> Session | None:
        return self._by_page.get(page)

    def open(self, name: str) -> Session:
        session = Session(self._lobby, self.end)
        self._lobby.join(session, name)
        self._by_token[session.token] = session
        return session

    def attach(self, token: str, page: Page) -> Session:
        """Give a session to a page, taking it from any other."""
        session = self._by_token.get(token)
        if session is None:
            raise NotFound("There is no game to resume.")
        self._detached.discard(session)
        if earlier := self._part(session):
            earlier.hang_up(REPLACED, "You are playing in another window.")
        self._by_page[page] = session
        session.page, session.open_to = page, GAMES
        session.introduce()
        session.show_game()
        return session

    def detach(self, session: Session) -> None:
        """Its page has gone. Only a game is worth keeping a name for."""
        if session.match and len(self._detached) < MAX_DETACHED:
            self._part(session)
            self._detached.add(session)
        else:
            self.end(session)

    def end(self, session: Session) -> None:
        self._part(session)
        self._detached.discard(session)
        self._by_token.pop(session.token, None)
        self._lobby.leave(session)

    def _part(self, session: Session) -> Page | None:
        page, session.page, session.open_to = session.page, None, ()
        if page:
            del self._by_page[page]
        return page
