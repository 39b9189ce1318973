"""Which page has which session, and what becomes of a session that has none.

    attached ── the page drops ──▶ away ── the wait runs out ──▶ dormant ── crowded out ──▶ ended
    away or dormant ── a page shows its token or key ──▶ attached

Away, a session keeps its game, its offers and its matchmaking ticket. Dormant, it has released its
name, and keeps only its last result, its notices and its entry in a tournament. One that has
nothing to keep skips these states.
"""

from collections.abc import Iterator
from contextlib import suppress

from twisted.internet.interfaces import IDelayedCall

from nimd.core import names
from nimd.core.lobby import Lobby
from nimd.core.refusals import KeyNeeded, NameTaken, NotFound, NotNow, Refusal
from nimd.core.result import Unrated
from nimd.protocols.limits import Disconnect
from nimd.runtime.json_types import Json
from nimd.runtime.timers import cancel
from nimd.tournaments.director import Director
from nimd.web.http.websocket import KICKED, REPLACED
from nimd.web.play.offers import Offers
from nimd.web.play.session import Ending, Session
from nimd.web.play.tab import Tab

RESUME_SECONDS = 30
#: A phone drops its socket while its owner is in another app, sending the link.
INVITER_SECONDS = 600
#: How long a forfeit is given to be stored, before its session is looked at again.
STORING_SECONDS = 1
#: The most sessions that may be away. One with no game is kept only while under half as many are.
MAX_AWAY = 10_000
#: Only this many of the latest dormant sessions are kept.
MAX_DORMANT = 1000
#: Those whose pages have seen everything matter only to a reload, and must not crowd out the rest.
MAX_DORMANT_WITHOUT_NEWS = 200


class SignedOut(Refusal):
    """The session was ended from one of the browser's tabs."""


_REFUSALS = {
    Ending.SIGNED_OUT: (SignedOut, "You have signed out."),
    Ending.KEY_NEEDED: (
        KeyNeeded,
        "You are signed out, because the host has given your name a new key."
        " Open the link with that key, or paste it in place of a name.",
    ),
}


class Sessions:
    """Every session, by its token and by the tab that has it."""

    def __init__(self, lobby: Lobby, director: Director, offers: Offers) -> None:
        self._lobby = lobby
        self._director = director
        self._offers = offers
        self._by_token: dict[str, Session] = {}
        self._by_tab: dict[Tab, Session] = {}
        self._away: dict[Session, IDelayedCall] = {}
        #: Ordered sets, oldest first.
        self._dormant: dict[Session, None] = {}
        self._dormant_without_news: dict[Session, None] = {}
        lobby.on_forget.append(self._forget)

    def for_tab(self, tab: Tab) -> Session | None:
        return self._by_tab.get(tab)

    def with_token(self, token: str) -> Session | None:
        return self._by_token.get(token)

    def __iter__(self) -> Iterator[Session]:
        return iter(self._by_token.values())

    def _new(self) -> Session:
        return Session(self._lobby, self._director, self)

    # A page gets a session

    def join(self, tab: Tab, text: str, token: str = "") -> None:
        """Give a page a name. With its token or key, take over the session that has the name."""
        name, key_hash = self._lobby.names.resolve(text)
        own = (self.for_tab(tab), self._by_token.get(token))
        session = next((one for one in own if one and one.name == name and not one.has_left), None)
        if session is None and key_hash and (session := self.with_key(name, key_hash)):
            # A new token, so that signing out of the last browser does not end this one's game.
            del self._by_token[session.token]
            session.renew_token()
        if session is None:
            session = self._new()
            if key_hash and name in self._lobby.players:
                session.take_name(name, key_hash)
                self._lobby.names.release(session)
            else:
                self._lobby.join(session, text)
        elif not key_hash:
            self._lobby.names.retake(session)
        self._attach(session, tab)

    def with_key(self, name: str, key_hash: str) -> Session | None:
        players = (self._lobby.players.get(name), *self._lobby.names.standby)
        return next((p for p in players if isinstance(p, Session) and p.key_hash == key_hash), None)

    def join_as_guest(self, tab: Tab) -> None:
        session = self._new()
        self._lobby.names.take_nearest(session, names.GUEST)
        session.unrated = Unrated.SANITIZED_NAME
        self._attach(session, tab)

    def resume(self, tab: Tab, token: str) -> None:
        if session := self.for_tab(tab):
            raise NotNow(f"You are already {session.name}.")
        session = self._by_token.get(token)
        if session is None:
            raise NotFound("There is no game to resume.")
        if session.ending is None:
            self._attach(session, tab)
        elif refusal := self._tell_ending(session, tab):
            raise refusal

    def _attach(self, session: Session, tab: Tab) -> None:
        with suppress(NameTaken):
            self._lobby.names.retake(session)
        if session.tab is not tab:
            if earlier := self.for_tab(tab):
                self.end(earlier)
            if other := self._detach_tab(session):
                other.page.close_websocket(REPLACED, "You are playing in another window.")
            self._by_token[session.token] = self._by_tab[tab] = session
            session.tab, session.address = tab, tab.page.address
            tab.page.log_capped(f"is {session.name}")
        session.catch_up()
        self._offers.page_attached(session)

    # A page loses its session

    def page_lost(self, session: Session) -> None:
        needs_name = session.match or self._offers.involves(session)
        # An invitation costs nothing to make and is kept long, so it could crowd out every game.
        room = MAX_AWAY if session.match else MAX_AWAY // 2
        session.ticket.suspend()
        if self._lobby.closing or (session.match and len(self._away) >= room):
            self.end(session)
        elif (needs_name or session.ticket.terms) and len(self._away) < room:
            inviting = self._offers.is_inviting(session) and not session.match
            self._wait_for(session, INVITER_SECONDS if inviting else RESUME_SECONDS)
            if not needs_name:
                self.release_name(session)
        else:
            self._expire(session)

    def _wait_for(self, session: Session, seconds: float) -> None:
        self._detach_tab(session)
        self._away[session] = self._lobby.clock.callLater(seconds, self._expire, session)
        session.away_until = self._lobby.clock.seconds() + seconds
        session.redraw_for_all()

    def _expire(self, session: Session) -> None:
        self._detach_tab(session)
        if match := session.match:
            match.forfeit(session.seat)  # The session is still in the audience, to hear the result.
            if (inviting := self._offers.is_inviting(session)) or session.match:
                self._wait_for(session, INVITER_SECONDS if inviting else STORING_SECONDS)
                return
        if session.ticket.terms:
            session.ticket.stop()
            session.notify("You were away for too long, and have left the queue. Ask again.")
        self._offers.cancel_all(session, "has left", "you were away for too long")
        if session.worth_keeping:
            self.release_name(session)
            self._keep_dormant(session)
        else:
            self.end(session)

    def _keep_dormant(self, session: Session) -> None:
        kept, limit = self._dormant, MAX_DORMANT
        if not session.has_news:
            kept, limit = self._dormant_without_news, MAX_DORMANT_WITHOUT_NEWS
        self._by_token[session.token], kept[session] = session, None
        if len(kept) > limit:
            self.end(next(iter(kept)))

    def release_name(self, session: Session) -> None:
        self._offers.cancel_all(session, "has left")
        self._lobby.names.release(session)
        session.send_status()

    def seated(self, session: Session) -> None:
        self._offers.seated(session)

    def _detach_tab(self, session: Session) -> Tab | None:
        cancel(self._away.pop(session, None))
        self._dormant.pop(session, None)
        self._dormant_without_news.pop(session, None)
        session.ticket.detach()
        tab, session.tab, session.away_until = session.tab, None, None
        if tab:
            del self._by_tab[tab]
        return tab

    # A session ends

    def end(self, session: Session) -> None:
        self._detach_tab(session)
        self._by_token.pop(session.token, None)
        self._offers.cancel_all(session, "has left")
        if session.match and self._lobby.closing:
            session.match.abort()  # The port is closed, so the page could not have reconnected.
        self._lobby.leave(session)

    def end_all(self) -> None:
        for session in list(self):
            self.end(session)

    def sign_out(self, token: str) -> None:
        if (session := self._by_token.get(token)) and not session.ending:
            self._end_for_good(session, Ending.SIGNED_OUT)

    def kick(self, session: Session) -> None:
        entitled = self._lobby.names.is_entitled(session)
        self._end_for_good(session, Ending.KICKED if entitled else Ending.KEY_NEEDED)

    def _end_for_good(self, session: Session, ending: Ending) -> None:
        """Its token is kept, so that a page that comes back with it is told too."""
        tab, session.ending = session.tab, ending
        self.end(session)
        self._keep_dormant(session)
        if tab:
            self._tell_ending(session, tab)

    def _forget(self, name: str) -> None:
        """Erase the name. Its session's token is kept, so that a returning page can be told."""
        for session in list(self):
            if session.name != name:
                session.forget_rival(name)
                continue
            if not session.ending:
                self.kick(session)
            if self.with_token(session.token):
                self.end(session)
                blank = self._new()
                blank.token, blank.ending = session.token, session.ending
                blank.mark_gone()
                self._keep_dormant(blank)

    def _tell_ending(self, session: Session, tab: Tab) -> Refusal | None:
        if session.ending not in _REFUSALS:
            self.end(session)
            tab.page.close_websocket(KICKED, Disconnect.KICKED.value)
            return None
        kind, why = _REFUSALS[session.ending]
        tab.send({"type": "signed_out", "kind": session.ending, "why": why})
        return kind(why)

    # Restarts

    #: Every restored session is away or dormant until its page reconnects.
    transient = ("_by_tab", "_away", "_dormant", "_dormant_without_news")

    def snapshot(self) -> Json:
        """Sessions with no name are listed apart, or an earlier release would name them."""
        saved: Json = {"sessions": [], "nameless": []}
        for session in self._by_token.values():
            part = "nameless" if session.standby or session.has_left else "sessions"
            saved[part].append(session.snapshot(RESUME_SECONDS))
        return saved

    def restore(self, saved: Json) -> dict[str, Session]:
        """Return the sessions that hold names, by name. The lobby gives those back afterwards."""
        named = {}
        for own in *saved["sessions"], *saved.get("nameless", ()):
            session = self._by_token[own["token"]] = self._new()
            session.restore(own)
            if session.has_left or own["seconds_left"] is None:
                self._keep_dormant(session)
            else:
                self._wait_for(session, own["seconds_left"])
            if not (session.has_left or session.standby):
                named[own["name"]] = session
        return named

    def detach(self) -> None:
        """Forget every session and tell nobody, because the next process has them."""
        for session in self:
            self._detach_tab(session)
        self._by_token.clear()
