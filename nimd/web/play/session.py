"""A player in a browser."""

import json
import secrets
from enum import StrEnum
from functools import partial
from typing import Any, NamedTuple, Protocol

from wsproto.frame_protocol import CloseReason

from nimd.core.lobby import Lobby
from nimd.core.match import Match, Watcher
from nimd.core.names import FORGOTTEN
from nimd.core.player import Player, Terms
from nimd.core.refusals import NameBarred, NameTaken, NotNow
from nimd.core.result import Result
from nimd.core.series import series_of
from nimd.games import Move
from nimd.protocols.limits import Disconnect
from nimd.runtime.json_types import Json
from nimd.tournaments.director import Director
from nimd.web import views
from nimd.web.play.ticket import BrowserPlayer, Ticket

#: Only this many of the latest unseen notices are kept.
MAX_NOTICES = 3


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

    def release_name(self, session: "Session") -> None: ...

    def kick(self, session: "Session") -> None: ...

    def end(self, session: "Session") -> None: ...


class Ending(StrEnum):
    """Why a session was ended for good, so that its page must not take the name again."""

    KICKED = "Kicked"
    SIGNED_OUT = "SignedOut"
    KEY_NEEDED = "KeyNeeded"


class Rematch(NamedTuple):
    """How to repeat the last game or series. `seat` is the one that this player did not have."""

    rival: str
    terms: Terms
    seat: int
    #: If the rival was a browser.
    rival_token: str | None = None

    def is_rival(self, holder: Player) -> bool:
        """Whether whoever now has the rival's name is the rival, as far as can be known."""
        if holder.key_hash:
            return True
        if self.rival_token:
            return isinstance(holder, Session) and holder.token == self.rival_token
        return not holder.unrated


class Session(RedrawingWatcher, BrowserPlayer):
    """A browser's player, with what it wants and has not yet seen. Its token resumes it."""

    label = "web"
    plays_series = needs_consent = True

    def __init__(self, lobby: Lobby, director: Director, owner: SessionOwner) -> None:
        super().__init__()
        self._lobby = lobby
        self._owner = owner
        self.renew_token()
        self.ticket = Ticket(self, lobby, director)
        #: Until when its game, offers and queue wait for a page. None unless they are waiting.
        self.away_until: float | None = None
        self.ending: Ending | None = None
        #: The message with the last game's result, and whether a page has confirmed that it has it.
        #: It is kept as JSON text, which takes a tenth of the memory of its lists and dicts.
        self._result: str | None = None
        self._result_seen = True
        self._unseen_notices: list[str] = []
        #: If it has made an offer or accepted one, the request to send again after a stop.
        self._offering: Json = None
        self.rematch: Rematch | None = None
        #: Whether it has resigned a series between two games.
        self._resigned_series = False

    def renew_token(self) -> None:
        self.token = secrets.token_urlsafe(24)

    @property
    def standby(self) -> bool:
        return self in self._lobby.names.standby

    @property
    def worth_keeping(self) -> bool:
        """Whether a page that resumed it would get more than its name."""
        return bool(self._result or self._unseen_notices or self.ticket.entered)

    @property
    def has_news(self) -> bool:
        """Whether a page that resumed it would learn something, or go on in a tournament."""
        unseen = self._unseen_notices or not self._result_seen
        return bool(unseen or self.ending or self.ticket.entered)

    def require_name(self) -> None:
        """Take the name back, if it has been released."""
        if self.standby:
            try:
                self._lobby.names.retake(self)
            except NameTaken as taken:
                if self.key_hash and not isinstance(taken, NameBarred):
                    why = f"Your bot is using the name {self.name}. Stop it, and then try again."
                    raise NameTaken(why) from None
                raise
            self.send_status()

    def play(self, move: Move, game: int, played: int) -> None:
        """Make a move in the position after `played` moves of `game`, and in no other."""
        match = self.match
        if match and (match.id, len(match.moves)) == (game, played) and not match.decided:
            match.play(self.seat, move)
        elif match and match.id == game and not match.decided:
            if match.moves[played : played + 1] != [move]:
                raise NotNow("That move was for an earlier position, so it was not played.")
        elif not (match or self._result):
            self.require_match()
        # Otherwise its game is over, and the result is the answer.

    def resign(self) -> None:
        match = self.require_match()
        # If the game is over and its result is still being stored, resign the next one instead.
        self._resigned_series = match.decided
        match.resign(self.seat)

    def forget_rival(self, name: str) -> None:
        """Take a name out of the last result, the rematch and the notices."""

        def erased(text: str | None) -> str | None:
            return FORGOTTEN if text == name else text

        if self._result:
            result = json.loads(self._result)
            result["players"] = [*map(erased, result["players"])]
            for part in filter(None, (result, result["series"])):
                part["winner"] = erased(part["winner"])
            self._result = json.dumps(result)
        if self.rematch and self.rematch.rival == name:
            self.rematch = None
        self._unseen_notices[:] = [
            FORGOTTEN + text.removeprefix(name) if text.startswith(f"{name} has ") else text
            for text in self._unseen_notices
        ]

    # Telling the page

    def send(self, message: dict[str, Any]) -> None:
        if self.tab:
            self.tab.send(message)

    def send_status(self) -> None:
        """Tell the page who it is, and what it is waiting for."""
        self.send(
            {
                "type": "you",
                "name": self.name,
                "token": self.token,
                "claimed": self.key_hash is not None,
                "guest": self.unrated is not None,
                "standby": self.standby,
                "has_game": bool(self.match or not self._result_seen),
                "has_result": self._result is not None,
                "busy": bool(
                    self.match or self.ticket.terms or self.ticket.entered or self._offering
                ),
                **self.ticket.view(),
                # The requests that the page makes again if a stop loses the session.
                "again": [*self.ticket.requests(), *filter(None, [self._offering])] or None,
            }
        )

    def send_offers(self, offers: list[Json], own: Json) -> None:
        self.send({"type": "offers", "offers": offers})
        if own != self._offering:
            self._offering = own
            self.send_status()

    def notify(self, text: str) -> None:
        """Tell the visitor, now or when a page next has the session."""
        self._unseen_notices = [*self._unseen_notices, text][-MAX_NOTICES:]
        self._send_notices()

    def _send_notices(self) -> None:
        if self.tab and self._unseen_notices:
            self.send({"type": "notice", "text": " ".join(self._unseen_notices)})
            self.tab.confirm(partial(self._saw_notices, self._unseen_notices))

    def _saw_notices(self, notices: list[str]) -> None:
        if notices is self._unseen_notices:
            self._unseen_notices = []

    def redraw(self) -> None:
        if self.tab and self.match:
            self.send(self._game_message(self.match, None))
            if self.seat in self.match.unseen_by:
                self.tab.confirm(partial(self._saw_game, self.match, self.seat))
        elif self.tab and self._result:
            self.send(
                json.loads(self._result) | {"type": "result" if self._result_seen else "play"}
            )
            self.tab.confirm(partial(self._saw_result, self._result))

    def _saw_game(self, match: Match, seat: int) -> None:
        match.unseen_by -= {seat}

    def _saw_result(self, result: str) -> None:
        if result is self._result:
            self._result_seen = True

    def _game_message(self, match: Match, result: Result | None) -> Json:
        return {"type": "play", "seat": self.seat, **game_view(self._lobby, match, result)}

    def catch_up(self) -> None:
        """Tell a page that has just been attached everything, and go on waiting."""
        result_seen = self._result_seen
        self.send_status()
        self.redraw_for_all()
        self._send_notices()
        self.ticket.resume(at_once=result_seen)

    def redraw_for_all(self) -> None:
        for watcher in self.match.audience if self.match else (self,):
            if isinstance(watcher, RedrawingWatcher):
                watcher.redraw()

    # Events

    def yield_name(self) -> None:
        if not (self.match or self._offering or self.ticket.active):
            self._owner.release_name(self)

    def queued(self) -> None:
        self.ticket.queued()
        self.send_status()

    def notify_no_game(self) -> bool:
        self.ticket.dismissed()
        return True

    def started(self, match: Match) -> None:
        series = series_of(match.contest)
        if not (series and series.played):
            terms = Terms(match.opening, series.best_of if series else 1)
            others = (one for one in match.audience if one is not self)
            token = next((one.token for one in others if isinstance(one, Session)), None)
            self.rematch = Rematch(match.names[1 - self.seat], terms, 1 - self.seat, token)
        elif self._resigned_series:
            seat = self.seat
            self._lobby.clock.callLater(0, match.guard, lambda: match.resign(seat))
        self._resigned_series = False
        self._result, self._result_seen = None, True
        # A page can fall silent after its last answer, and be seated before that is noticed.
        match.unseen_by |= {self.seat}
        self.ticket.started(match)
        self._owner.seated(self)
        self.send_status()
        self.redraw()

    def ended(self, match: Match, result: Result) -> None:
        self._result, self._result_seen = json.dumps(self._game_message(match, result)), False
        self.ticket.ended(result)
        self.redraw()
        series = series_of(match.contest)
        if series is None or series.over:
            self.send_status()
        if self.tab and self._lobby.closing:
            self.tab.page.close_websocket(CloseReason.GOING_AWAY, Disconnect.STOPPING.value)

    def stopping(self, seconds: float | None) -> None:
        if self.tab:
            self.send({"type": "stopping", "seconds_left": seconds})
        else:
            self._owner.end(self)

    def kicked(self) -> None:
        self._owner.kick(self)

    def crashed(self) -> None:
        tab = self.tab
        self._owner.end(self)
        if tab:
            tab.page.close_websocket(CloseReason.INTERNAL_ERROR, Disconnect.BUG.value)

    # Restarts

    #: The page reconnects, offers are restored, and a paused server is never between two games.
    transient = ("tab", "_offering", "_resigned_series")

    def snapshot(self, seconds_to_return: float) -> Json:
        now, rematch = self._lobby.clock.seconds(), self.rematch
        if self.away_until is not None:
            seconds_to_return = max(self.away_until - now, 0)
        result = self._result and json.loads(self._result)
        return {
            "name": self.name,
            "token": self.token,
            "address": self.address,
            "kicked": self.has_left,
            "ending": self.ending,
            "seconds_left": seconds_to_return if self.tab or self.away_until is not None else None,
            "rematch": rematch and [rematch.rival, rematch.terms.snapshot(), rematch.seat],
            "rival_token": rematch and rematch.rival_token,
            "unseen_result": None if self._result_seen else result,
            "seen_result": result if self._result_seen else None,
            "notices": self._unseen_notices,
            "ticket": self.ticket.snapshot(),
            "standby": self.snapshot_player(now) if self.standby else None,
        }

    def restore(self, saved: Json) -> None:
        self.token, self.address = saved["token"], saved["address"]
        result = saved.get("unseen_result") or saved.get("seen_result")
        self._result = result and json.dumps(result)
        self._result_seen = not saved.get("unseen_result")
        self._unseen_notices = saved.get("notices", [])
        if "ticket" in saved:
            self.ticket.restore(saved["ticket"])
        if saved["rematch"]:
            rival, terms, seat = saved["rematch"]
            self.rematch = Rematch(rival, Terms.restore(terms), seat, saved.get("rival_token"))
        if saved.get("standby"):
            self.restore_player(saved["standby"], self._lobby.clock.seconds())
            self._lobby.names.release(self)
        if saved["kicked"]:
            self.ending = Ending(saved.get("ending") or Ending.KICKED)
            self.mark_gone()


def game_view(lobby: Lobby, match: Match, result: Result | None) -> dict[str, Any]:
    """A game as the page draws it, with the seconds that each dropped player has to reconnect."""
    away: list[float | None] = [None, None]
    for player in match.audience:
        if isinstance(player, Session) and player.away_until is not None and not result:
            away[player.seat] = player.away_until - lobby.clock.seconds()
    return views.game(lobby, match, result) | {"away": away}
