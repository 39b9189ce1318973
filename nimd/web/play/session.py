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
from nimd.web import views
from nimd.web.http.websocket import Page, text_frame


class Screen(Watcher):
    """A watcher that shows a game whole, so that any event in it is only a reason to redraw."""

    def redraw(self) -> None:
        raise NotImplementedError

    def moved(self, match: Match, seat: int, move: Move) -> None:
        self.redraw()

    def draw_offered(self, match: Match, seat: int) -> None:
        self.redraw()

    def draw_declined(self, match: Match, seat: int) -> None:
        self.redraw()


class Keeper(Protocol):
    """Whom a session tells of what goes beyond itself. `Sessions` is one."""

    def seated(self, session: "Session") -> None: ...

    def put_out(self, session: "Session") -> None: ...

    def end(self, session: "Session") -> None: ...


class Rematch(NamedTuple):
    """The last game or series over again, with `seat` the one that this player did not have."""

    rival: str
    terms: Terms
    seat: int


class Session(Screen, Player):
    """A browser's player. It outlives its page for a while, and its token lets another take it up.

    It is open to no challenge, so it plays only what it has asked for or accepted.
    """

    label = "web"
    plays_series = True

    def __init__(self, lobby: Lobby, keeper: Keeper) -> None:
        self._lobby = lobby
        self._keeper = keeper
        self.token = secrets.token_urlsafe(24)
        self.page: Page | None = None
        #: While it has no page: when it will be given up.
        self.away_until: float | None = None
        #: The game in play, or the last one with a result that no page has been shown.
        self.latest: tuple[Match, Result | None] | None = None
        self.rematch: Rematch | None = None
        #: Whether it has resigned a series between two games.
        self._giving_up = False

    def challenge_refusal(self, game: str, best_of: int) -> str | None:
        if not (self.match or self.waiting_for or self.reserved_by):
            return "is in a browser, and has not asked for a game"
        if self.waiting_for and best_of > self.waiting_for.best_of:
            return "has not asked for so many games"
        return super().challenge_refusal(game, best_of)

    def resign(self) -> None:
        match = self.require_match()
        # The page cannot know that its game is over and being stored, and means the series.
        self._giving_up = match.decided
        match.resign(self.seat)

    # Telling the page

    def send(self, message: dict[str, Any]) -> None:
        if self.page:
            self.page.write(text_frame(message))

    def introduce(self) -> None:
        self.send(
            {
                "type": "you",
                "name": self.name,
                "token": self.token,
                "claimed": self.key_hash is not None,
                "guest": self.unrated is not None,
                "has_game": self.latest is not None,
                "waiting": self.waiting_for and views.terms(self.waiting_for),
                "tournament": self.reserved_by and self.reserved_by.tournament,
            }
        )

    def redraw(self) -> None:
        if self.page and self.latest:
            match, result = self.latest
            self.send({"type": "play", "seat": self.seat, **picture(self._lobby, match, result)})
            if result:
                self.latest = None

    # Events

    def queued(self) -> None:
        self.introduce()

    def dismissed(self) -> bool:
        self.introduce()
        self.send({"type": "notice", "text": "The tournament has no more games for you."})
        return True

    def started(self, match: Match) -> None:
        series = series_of(match.contest)
        if not (series and series.played):
            terms = Terms(match.opening, series.best_of if series else 1)
            self.rematch = Rematch(match.names[1 - self.seat], terms, 1 - self.seat)
        elif self._giving_up:
            seat = self.seat
            self._lobby.clock.callLater(0, match.guard, lambda: match.resign(seat))
        self._giving_up = False
        self.latest = match, None
        self._keeper.seated(self)
        self.redraw()

    def ended(self, match: Match, result: Result) -> None:
        self.latest = match, result
        self.redraw()
        if self.page and self._lobby.closing:
            self.page.hang_up(CloseReason.GOING_AWAY, Disconnect.STOPPING.value)

    def stopping(self, seconds: float | None) -> None:
        if self.page:
            self.send({"type": "stopping", "seconds_left": seconds})
        else:
            self._keeper.end(self)

    def kicked(self) -> None:
        self._keeper.put_out(self)

    def crashed(self) -> None:
        page = self.page
        self._keeper.end(self)
        if page:
            page.hang_up(CloseReason.INTERNAL_ERROR, Disconnect.BUG.value)


def picture(lobby: Lobby, match: Match, result: Result | None) -> dict[str, Any]:
    """A game as the page draws it, with the time that a seat which has dropped has left."""
    away: list[float | None] = [None, None]
    for player in match.audience:
        if isinstance(player, Session) and player.away_until is not None and not result:
            away[player.seat] = player.away_until - lobby.clock.seconds()
    return views.game(lobby, match, result) | {"away": away}
