"""Players in browsers. A session outlives its socket for a while, so that a game can be resumed."""

from __future__ import annotations

import secrets
from typing import TYPE_CHECKING

from nimd.core.lobby import Lobby
from nimd.core.match import Match
from nimd.core.player import Player
from nimd.core.refusals import NotFound
from nimd.core.result import Result
from nimd.games import GAMES, Move
from nimd.protocols.limits import Disconnect
from nimd.runtime.timers import Deadlines
from nimd.web import views

if TYPE_CHECKING:
    from nimd.web.visitor import Visitor

RESUME_SECONDS = 30
#: With this many sessions waiting to be resumed, one more that drops forfeits at once.
MAX_DETACHED = 10_000


class Session(Player):
    label = "web"
    plays_series = True

    def __init__(self, sessions: Sessions) -> None:
        self._sessions = sessions
        self.token = secrets.token_urlsafe(24)
        self.visitor: Visitor | None = None
        #: The game in play, or the last one with its result.
        self._latest: tuple[Match, Result | None] | None = None

    def introduce(self) -> None:
        if self.visitor:
            waiting = views.terms(self.waiting_for) if self.waiting_for else None
            you = {"name": self.name, "token": self.token, "has_game": self._latest is not None}
            self.visitor.send({"type": "you", "waiting": waiting, **you})

    def show_game(self) -> None:
        if self.visitor and self._latest:
            self.visitor.send({"type": "play", "seat": self.seat, **views.game(*self._latest)})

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
        if self.visitor:
            self._latest = None
            if self._sessions.lobby.closing:
                self.visitor.connection.disconnect(Disconnect.STOPPING)

    def crashed(self) -> None:
        visitor = self.visitor
        self._sessions.end(self)
        if visitor:
            visitor.connection.crashed()


class Sessions:
    def __init__(self, lobby: Lobby) -> None:
        self.lobby = lobby
        self._by_token: dict[str, Session] = {}
        self._detached = Deadlines(lobby.clock, RESUME_SECONDS, self.end)

    def open(self, name: str) -> Session:
        session = Session(self)
        self.lobby.join(session, name)
        self._by_token[session.token] = session
        return session

    def attach(self, token: str, visitor: Visitor) -> Session:
        """Give a session to a page, taking it from any other."""
        session = self._by_token.get(token)
        if session is None:
            raise NotFound("There is no game to resume.")
        self._detached.discard(session)
        if earlier := self._part(session):
            earlier.replaced()
        session.visitor, visitor.session, session.open_to = visitor, session, GAMES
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
        self.lobby.leave(session)

    def _part(self, session: Session) -> Visitor | None:
        visitor, session.visitor, session.open_to = session.visitor, None, ()
        if visitor:
            visitor.session = None
        return visitor
