"""Which page has which session, and how long a session without one is kept.

    attached ── the page drops ──▶ away ── a page shows its token or key ──▶ attached
    away ── the wait runs out, or the server stops ──▶ ended

A session outlives its page only if it is in a game or has sent an invitation.
"""

from collections.abc import Iterator

from twisted.internet.interfaces import IDelayedCall

from nimd.core import names
from nimd.core.lobby import Lobby
from nimd.core.refusals import NotFound, NotNow
from nimd.core.result import Unrated
from nimd.protocols.limits import Disconnect
from nimd.runtime.json_types import Json
from nimd.runtime.timers import cancel
from nimd.web.http.websocket import KICKED, REPLACED, Page
from nimd.web.play.offers import Offers
from nimd.web.play.session import RedrawingWatcher, Session

RESUME_SECONDS = 30
#: A phone drops its socket while its owner is in another app, sending the link.
INVITER_SECONDS = 600
#: The most sessions that are kept without a page. Inviters are kept only while under half of it.
MAX_AWAY = 10_000


class Sessions:
    """Every session, by its token and by the page that has it."""

    def __init__(self, lobby: Lobby, offers: Offers) -> None:
        self._lobby = lobby
        self._offers = offers
        self._by_token: dict[str, Session] = {}
        self._by_page: dict[Page, Session] = {}
        self._away: dict[Session, IDelayedCall] = {}

    def for_page(self, page: Page) -> Session | None:
        return self._by_page.get(page)

    def __iter__(self) -> Iterator[Session]:
        return iter(self._by_token.values())

    # A page gets a session

    def join(self, page: Page, text: str, token: str = "") -> None:
        """Give a page a name. With its token or key, take over the session that has the name."""
        name, key_hash = self._lobby.names.resolve(text)
        session = self._lobby.players.get(name)
        if not isinstance(session, Session) or not (
            session.page is page
            or session is self._by_token.get(token)
            or (key_hash and key_hash == session.key_hash)
        ):
            session = Session(self._lobby, self)
            self._lobby.join(session, text)
        self._attach(session, page)

    def join_as_guest(self, page: Page) -> None:
        session = Session(self._lobby, self)
        self._lobby.names.take_nearest(session, names.GUEST)
        session.unrated = Unrated.SANITIZED_NAME
        self._attach(session, page)

    def resume(self, page: Page, token: str) -> None:
        if session := self.for_page(page):
            raise NotNow(f"You are already {session.name}.")
        session = self._by_token.get(token)
        if session is None:
            raise NotFound("There is no game to resume.")
        if session.has_left:
            self.end(session)
            page.close_websocket(KICKED, Disconnect.KICKED.value)
        else:
            self._attach(session, page)

    def _attach(self, session: Session, page: Page) -> None:
        if session.page is not page:
            if earlier := self.for_page(page):
                self.end(earlier)
            if other := self._detach_page(session):
                other.close_websocket(REPLACED, "You are playing in another window.")
            self._by_token[session.token] = self._by_page[page] = session
            session.page, session.address = page, page.address
            page.log_capped(f"is {session.name}")
        session.send_status()
        self._redraw_game(session)
        self._offers.page_attached(session)

    # A page loses its session

    def page_lost(self, session: Session) -> None:
        worth_keeping = session.match or self._offers.is_inviting(session)
        # An invitation costs nothing to make and is kept long, so it could crowd out every game.
        room = MAX_AWAY if session.match else MAX_AWAY // 2
        if worth_keeping and len(self._away) < room and not self._lobby.closing:
            self._wait_for(session, RESUME_SECONDS if session.match else INVITER_SECONDS)
        else:
            self.end(session)

    def _wait_for(self, session: Session, seconds: float) -> None:
        self._detach_page(session)
        self._away[session] = self._lobby.clock.callLater(seconds, self.end, session)
        session.away_until = self._lobby.clock.seconds() + seconds
        self._redraw_game(session)

    def end(self, session: Session) -> None:
        self._detach_page(session)
        self._by_token.pop(session.token, None)
        self._offers.cancel_all(session, "has left")
        if session.match and self._lobby.closing:
            session.match.abort()  # The port is closed, so the page could not have reconnected.
        self._lobby.leave(session)

    def end_all(self) -> None:
        for session in list(self):
            self.end(session)

    def kick(self, session: Session) -> None:
        """A session with no page is kept until one resumes it, so that it learns of the kick."""
        if page := session.page:
            self.end(session)
            page.close_websocket(KICKED, Disconnect.KICKED.value)
        else:
            self._offers.cancel_all(session, "has left")

    def seated(self, session: Session) -> None:
        self._offers.cancel_all(session, "has started another game")

    def _detach_page(self, session: Session) -> Page | None:
        cancel(self._away.pop(session, None))
        page, session.page, session.away_until = session.page, None, None
        if page:
            del self._by_page[page]
        return page

    def _redraw_game(self, session: Session) -> None:
        for watcher in session.match.audience if session.match else (session,):
            if isinstance(watcher, RedrawingWatcher):
                watcher.redraw()

    # Restarts

    #: Every restored session is away until its page reconnects.
    transient = ("_by_page", "_away")

    def snapshot(self) -> Json:
        return [session.snapshot(RESUME_SECONDS) for session in self._by_token.values()]

    def restore(self, saved: Json) -> dict[str, Session]:
        """Return the sessions by name. The lobby gives them their names back afterwards."""
        named = {}
        for own in saved:
            session = self._by_token[own["token"]] = Session(self._lobby, self)
            session.restore(own)
            self._wait_for(session, own["seconds_left"])
            if not session.has_left:
                named[own["name"]] = session
        return named

    def detach(self) -> None:
        """Forget every session and tell nobody, because the next process has them."""
        for session in self:
            self._detach_page(session)
        self._by_token.clear()
