"""A player in a browser."""

import secrets
from typing import Any, NamedTuple, Protocol

from wsproto.frame_protocol import CloseReason

from nimd.core.lobby import Lobby
from nimd.core.match import Match, Watcher
from nimd.core.player import Player, Terms
from nimd.core.result import Result
from nimd.core.series import series_of
from nimd.games import Move
from nimd.protocols.limits import Disconnect
from nimd.runtime.json_types import Json
from nimd.web import views
from nimd.web.http.websocket import Page, text_frame


class RedrawingWatcher(Watcher):
    """A watcher that sends the whole game again after every event."""

    def redraw(self) -> None:
        raise NotImplementedError

    def moved(self, match: Match, seat: int, move: Move) -> None:
        self.redraw()

    def draw_offered(self, match: Match, seat: int) -> None:
        self.redraw()

    def draw_declined(self, match: Match, seat: int) -> None:
        self.redraw()


class SessionOwner(Protocol):
    """Handles the events that affect more than the one session. `Sessions` is one."""

    def seated(self, session: "Session") -> None: ...

    def kick(self, session: "Session") -> None: ...

    def end(self, session: "Session") -> None: ...


class Rematch(NamedTuple):
    """How to repeat the last game or series. `seat` is the one that this player did not have."""

    rival: str
    terms: Terms
    seat: int


class Session(RedrawingWatcher, Player):
    """A browser's player. It outlives its page for a while, and its token lets a page resume it."""

    label = "web"
    plays_series = needs_consent = True

    def __init__(self, lobby: Lobby, owner: SessionOwner) -> None:
        self._lobby = lobby
        self._owner = owner
        self.token = secrets.token_urlsafe(24)
        self.page: Page | None = None
        #: When the session ends unless a page resumes it. None while it has a page.
        self.away_until: float | None = None
        #: The message with the last game's result, until a page has been sent it.
        self._unseen_result: Json = None
        self.rematch: Rematch | None = None
        #: Whether it has resigned a series between two games.
        self._resigned_series = False

    def resign(self) -> None:
        match = self.require_match()
        # If the game is over and its result is still being stored, resign the next one instead.
        self._resigned_series = match.decided
        match.resign(self.seat)

    # Telling the page

    def send(self, message: dict[str, Any]) -> None:
        if self.page:
            self.page.write(text_frame(message))

    def send_status(self) -> None:
        """Tell the page who it is, and what it is waiting for."""
        self.send(
            {
                "type": "you",
                "name": self.name,
                "token": self.token,
                "claimed": self.key_hash is not None,
                "guest": self.unrated is not None,
                "has_game": bool(self.match or self._unseen_result),
                "waiting": self.waiting_for and views.terms(self.waiting_for),
                "tournament": self.reserved_by and self.reserved_by.tournament,
            }
        )

    def redraw(self) -> None:
        if self.page and self.match:
            self.send(self._game_message(self.match, None))
        elif self.page and self._unseen_result:
            self.send(self._unseen_result)
            self._unseen_result = None

    def _game_message(self, match: Match, result: Result | None) -> Json:
        return {"type": "play", "seat": self.seat, **game_view(self._lobby, match, result)}

    # Events

    def queued(self) -> None:
        self.send_status()

    def notify_no_game(self) -> bool:
        self.send_status()
        self.send({"type": "notice", "text": "The tournament has no more games for you."})
        return True

    def started(self, match: Match) -> None:
        series = series_of(match.contest)
        if not (series and series.played):
            terms = Terms(match.opening, series.best_of if series else 1)
            self.rematch = Rematch(match.names[1 - self.seat], terms, 1 - self.seat)
        elif self._resigned_series:
            seat = self.seat
            self._lobby.clock.callLater(0, match.guard, lambda: match.resign(seat))
        self._resigned_series = False
        self._unseen_result = None
        self._owner.seated(self)
        self.redraw()

    def ended(self, match: Match, result: Result) -> None:
        self._unseen_result = self._game_message(match, result)
        self.redraw()
        if self.page and self._lobby.closing:
            self.page.close_websocket(CloseReason.GOING_AWAY, Disconnect.STOPPING.value)

    def stopping(self, seconds: float | None) -> None:
        if self.page:
            self.send({"type": "stopping", "seconds_left": seconds})
        else:
            self._owner.end(self)

    def kicked(self) -> None:
        self._owner.kick(self)

    def crashed(self) -> None:
        page = self.page
        self._owner.end(self)
        if page:
            page.close_websocket(CloseReason.INTERNAL_ERROR, Disconnect.BUG.value)

    # Restarts

    #: The page reconnects, and a paused server is never between two games of a series.
    transient = ("page", "_resigned_series")

    def snapshot(self, seconds_to_return: float) -> Json:
        if self.away_until is not None:
            seconds_to_return = max(self.away_until - self._lobby.clock.seconds(), 0)
        rematch = self.rematch
        return {
            "name": self.name,
            "token": self.token,
            "address": self.address,
            "kicked": self.has_left,
            "seconds_left": seconds_to_return,
            "rematch": rematch and [rematch.rival, rematch.terms.snapshot(), rematch.seat],
            "unseen_result": self._unseen_result,
        }

    def restore(self, saved: Json) -> None:
        self.token, self.address = saved["token"], saved["address"]
        self._unseen_result = saved.get("unseen_result")
        if saved["rematch"]:
            rival, terms, seat = saved["rematch"]
            self.rematch = Rematch(rival, Terms.restore(terms), seat)
        if saved["kicked"]:
            self.mark_gone()


def game_view(lobby: Lobby, match: Match, result: Result | None) -> dict[str, Any]:
    """A game as the page draws it, with the seconds that each dropped player has to reconnect."""
    away: list[float | None] = [None, None]
    for player in match.audience:
        if isinstance(player, Session) and player.away_until is not None and not result:
            away[player.seat] = player.away_until - lobby.clock.seconds()
    return views.game(lobby, match, result) | {"away": away}
