"""A browser's matchmaking ticket, which asks for a queue or for a tournament's games.

A session waits in the lobby only while its page is there and answering. The ticket lasts longer: it
puts the session back when the page returns, and after each game of a tournament.
"""

from collections.abc import Iterator
from enum import StrEnum

from twisted.internet.interfaces import IDelayedCall

from nimd.core.lobby import Lobby
from nimd.core.match import Match
from nimd.core.player import IDLE, Player, Terms
from nimd.core.refusals import Impossible, NoMoreGames, Refusal
from nimd.core.result import Result
from nimd.games import GAMES, Reason
from nimd.runtime.json_types import Json
from nimd.runtime.timers import cancel
from nimd.tournaments.director import Director
from nimd.tournaments.formats.base import Status
from nimd.tournaments.tournament import Tournament
from nimd.web import views
from nimd.web.play.tab import Tab

#: How often a waiting page is asked to answer. It is also the pause between tournament games: long
#: enough to read a result, and short enough that a pair's second game is still held.
CHECK_SECONDS = 2


class NotListed(Impossible):
    """Another name might be let into the tournament, so the page asks for one."""


class Pause(StrEnum):
    """Why an entrant is not being seated."""

    BREAK = "break"
    TIMEOUT = "timeout"
    FORFEIT = "forfeit"


_LOSSES_WHILE_ABSENT = {Reason.TIMEOUT: Pause.TIMEOUT, Reason.FORFEIT: Pause.FORFEIT}
_PAUSE_WORDS = {
    Pause.BREAK: "You are on a break.",
    Pause.TIMEOUT: "You ran out of time.",
    Pause.FORFEIT: "You were away for too long.",
}


class BrowserPlayer(Player):
    """What a ticket needs of its session."""

    tab: Tab | None = None

    def send_status(self) -> None:
        raise NotImplementedError

    def notify(self, text: str) -> None:
        raise NotImplementedError

    def redraw(self) -> None:
        raise NotImplementedError

    def require_name(self) -> None:
        raise NotImplementedError


class Ticket:
    """What one session is waiting for. If the server cancels it, the visitor is told why."""

    def __init__(self, session: BrowserPlayer, lobby: Lobby, director: Director) -> None:
        self._session = session
        self._lobby = lobby
        self._director = director
        #: The queue that it wants to be in.
        self.terms: Terms | None = None
        #: The id of the tournament that it has entered.
        self.entered: int | None = None
        self.paused: Pause | None = None
        #: That tournament. It is kept after its end, to tell the visitor how it ended.
        self._tournament: Tournament | None = None
        self._timer: IDelayedCall | None = None
        self._awaiting_answer = False

    @property
    def active(self) -> bool:
        return self.terms is not None or (self.entered is not None and not self.paused)

    def view(self) -> Json:
        paused, known = self.paused, self._tournament
        title = known.rules.title if known else "the tournament"
        headline = f"You are not being seated in {title}" if paused else "Your next game is coming"
        words = {"headline": headline, "why": paused and _PAUSE_WORDS[paused]}
        return {
            "waiting": self.terms and views.terms(self.terms),
            "tournament": None if paused or self._session.match else self.entered,
            "entry": self.entered and {"id": self.entered, "paused": paused, **words},
        }

    def requests(self) -> Iterator[Json]:
        """What the page sends to renew this ticket, if the server is stopped and loses it."""
        if self.entered:
            yield {"do": "enter", "id": self.entered, "paused": bool(self.paused)}
        if self.terms:
            yield {"do": "seek", **views.terms(self.terms)}

    # The visitor's requests

    def seek(self, terms: Terms) -> None:
        self._lobby.require_free(self._session)
        before = self.terms, self.paused
        self._pause(Pause.BREAK)
        self.terms = terms
        try:
            self._lobby.seek(self._session, terms)
        except NoMoreGames:
            self.terms, self.paused = before
            raise

    def enter(self, id: int, *, paused: bool) -> None:
        if (id, None, False) == (self.entered, self.paused, paused) and self._session.match:
            return
        self._lobby.require_free(self._session)
        tournament = self._director.running.get(id)
        if why := self._why_no_games(id, tournament):
            roster = tournament and not tournament.rules.open and tournament.schedule.entrants
            unlisted = self._session.unrated or (roster and self._session.name not in roster)
            raise NotListed(why) if unlisted else Impossible(why)
        if paused or id != self.entered or self.terms:
            self._lobby.withdraw(self._session)
        self.terms, self.entered, self._tournament = None, id, tournament
        self.paused = Pause.BREAK if paused else None
        self._session.send_status()
        self._check_later()
        self._join_queue()

    def stop(self) -> None:
        """Leave the queue, or take a break from the tournament."""
        if self.active:
            self._pause(Pause.BREAK)
            self._lobby.withdraw(self._session)
            self._session.send_status()

    def _pause(self, why: Pause) -> None:
        self.terms = None
        if self.entered and not self.paused:
            self.paused = why

    # The lobby's events

    def queued(self) -> None:
        """An entrant who asks for a queue is reserved by their tournament instead."""
        self._follow(self._session.reserved_by)
        self._check_later()

    def started(self, match: Match) -> None:
        self._pause(Pause.BREAK)
        self._follow(match.contest)

    def _follow(self, contest: object) -> None:
        if isinstance(contest, Tournament) and contest.tournament:
            self.terms, self.entered, self.paused = None, contest.id, None
            self._tournament = contest

    def ended(self, result: Result) -> None:
        # One who has run out of time, or has left, may not be there to play the next game.
        if result.winner != self._session.seat and result.reason in _LOSSES_WHILE_ABSENT:
            self._pause(_LOSSES_WHILE_ABSENT[result.reason])
        self._check_later()

    def dismissed(self) -> None:
        self._end_entry(self._why_ended() or "The tournament has no more games for you.")

    # The page comes and goes

    def resume(self, *, at_once: bool) -> None:
        self._awaiting_answer = False
        if at_once:
            self._check()
        else:
            self._check_later()

    def suspend(self) -> None:
        self.detach()
        self._lobby.withdraw(self._session)

    def _check_later(self) -> None:
        cancel(self._timer)
        if self._session.tab and (self.terms or self.entered):
            self._timer = self._lobby.clock.callLater(CHECK_SECONDS, self._check)

    def _check(self) -> None:
        self._check_later()
        if why := self._why_ended():
            self._end_entry(why)
        elif self._awaiting_answer:
            self._lobby.withdraw(self._session)
        elif self.active and self._session.tab and not self._session.match:
            self._awaiting_answer = True
            self._session.tab.confirm(self._join_queue)

    def _join_queue(self) -> None:
        self._awaiting_answer, session = False, self._session
        if not (self.active and session.tab and session.state is IDLE) or self._lobby.closing:
            return
        if why := self._why_ended():
            self._end_entry(why)
            return
        try:
            session.require_name()
            if self.terms:
                self._lobby.seek(session, self.terms)
            elif self._tournament:
                self._lobby.seek(session, Terms(GAMES[self._tournament.rules.game]()))
        except Refusal as refusal:
            self.stop()
            session.notify(f"You are no longer waiting for a game. {refusal}")

    # The end of an entry

    def _why_ended(self) -> str | None:
        if self.entered is None:
            return None
        running = self._director.running.get(self.entered)
        known = self._tournament = running or self._tournament
        if running or known is None:
            return self._why_no_games(self.entered, running)
        if known.is_over:
            return f"{known.rules.title} is over, and has no more games for you."
        if self._session.match and self._session.match.contest is known:
            return f"The host has stopped {known.rules.title}. This game no longer counts for it."
        return f"The host has stopped {known.rules.title}, so it has no more games for you."

    def _why_no_games(self, id: int, tournament: Tournament | None) -> str | None:
        name = self._session.name
        if self._session.unrated:
            return "A guest cannot play in a tournament. Sign in with your name first."
        if tournament is None:
            return None if self._director.is_loading else f"Tournament {id} is not running."
        title, entrant = tournament.rules.title, tournament.schedule.entrants.get(name)
        if entrant is None and not tournament.rules.open:
            return (
                f"{name} is not on the roster of {title}."
                " Sign in with the name that the host has listed, or ask the host."
            )
        if entrant and entrant.dropped:
            return f"The host has taken you out of {title}."
        if entrant and entrant.status is Status.FORFEITED:
            return f"You have forfeited your remaining games in {title}."
        if ahead := self._director.ahead_of(tournament, name):
            return f"You are in {ahead.rules.title}, which comes first. {title} will wait for you."
        return None if tournament.wants(name) else f"{title} has no more games for you."

    def _end_entry(self, why: str) -> None:
        self.entered = self.paused = self._tournament = None
        if self._session.reserved_by:
            self._lobby.withdraw(self._session)
        self._session.send_status()
        self._session.notify(why)
        if self._session.match:
            self._session.redraw()

    # Restarts

    #: `resume` sets these up again.
    transient = ("_tournament", "_timer", "_awaiting_answer")

    def snapshot(self) -> Json:
        terms = self.terms and self.terms.snapshot()
        return {"terms": terms, "entered": self.entered, "paused": self.paused}

    def restore(self, saved: Json) -> None:
        self.terms = saved["terms"] and Terms.restore(saved["terms"])
        self.entered, self.paused = saved["entered"], saved["paused"] and Pause(saved["paused"])

    def restored(self) -> None:
        """Leave the restored queue until the page is back. Older snapshots have no ticket."""
        session = self._session
        if self.entered is None:
            self._follow(session.match.contest if session.match else session.reserved_by)
        self._tournament = self._director.running.get(self.entered or 0)
        self.terms = self.terms or session.waiting_for
        self.suspend()

    def detach(self) -> None:
        cancel(self._timer)
