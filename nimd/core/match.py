"""One game between two seats, and the watchers that hear its events.

    playing ──── last move, draw agreed, resigned, left, out of time, aborted ───▶ decided
    decided ──── the result is stored ───▶ ended

While a draw offer is open, a seat can only answer it or give up. A decided match accepts nothing,
and does not show its last move until it has ended, so nobody sees a result that a crash could lose.
"""

import time
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Protocol, Self

from nimd.core.contest import Contest
from nimd.core.move_clock import MoveClock
from nimd.core.refusals import Impossible, NotNow, NotYourTurn, Yourself
from nimd.core.result import Result, Unrated
from nimd.games import Move, Position, Reason, restore_position
from nimd.runtime.json_types import Json
from nimd.runtime.log import Log
from nimd.runtime.timers import Clock

MAX_OFFERS_LOGGED = 10
#: An open offer stops play, so one seat can make only this many during one move.
MAX_OFFERS_A_MOVE = 5
MAX_GAMES_OBSERVED = 100


class Referee(Protocol):
    """Whom a match reports to. The lobby is one."""

    clock: Clock
    log: Log

    def settle(self, match: "Match", result: Result) -> None:
        """Store the result, and then have the match `announce` it."""

    def expel(self, watcher: "Watcher") -> None:
        """Remove a watcher whose code raised an exception."""


class Match:
    """The state of one game, and its rules of conduct: turns, draw offers and the clock.

    Seat 0 moves first and seat 1 second. A call that breaks the rules raises and changes nothing.
    Any other call becomes an event for the `audience`.
    """

    #: How many offers have been made, by the number of moves played and the seat.
    offers: Mapping[tuple[int, int], int] = {}
    #: Set by `abort`. A result that was already decided stands, but no game follows.
    cancelled = False
    #: The seats whose players may not know of the game: a browser's, until its page has answered.
    unseen_by: frozenset[int] = frozenset()

    def __init__(
        self,
        id: int,
        opening: Position,
        names: tuple[str, str],
        *,
        referee: Referee,
        move_timeout: float | None = None,
        unrated: Unrated | None = None,
        contest: Contest | None = None,
    ) -> None:
        self.id = id
        #: How the log begins a line about this game.
        self.label = f"game {id}"
        self.opening = self.position = opening
        self.names = names
        self.unrated = unrated
        self.contest = contest
        self.started = time.time()
        self.moves: list[Move] = []
        #: The seat that moves next.
        self.turn = 0
        #: The seat whose draw offer is open.
        self.offer: int | None = None
        #: The players who are still here, then the observers.
        self.audience: tuple[Watcher, ...] = ()
        self.decided = False
        self.move_clock = (
            MoveClock(referee.clock, move_timeout, self._time_out) if move_timeout else None
        )
        self._referee = referee

    @property
    def to_act(self) -> int:
        """The seat that owes a move or an answer, and whose clock is running."""
        return self.turn if self.offer is None else 1 - self.offer

    # What a seat can do

    def play(self, seat: int, move: Move) -> None:
        if seat != self.turn or self.decided:
            raise NotYourTurn("It is not your turn.")
        if self.offer is not None:
            raise NotNow("A draw offer is waiting for its answer.")
        after, ending, words = step(self.position, move)
        self._referee.log.info(f"{self.label}: {self.names[seat]} {words}")
        if ending:
            self._decide(after.winner(seat), ending, move)
            return
        self.advance(move, after)
        if self.move_clock:
            self.move_clock.next_move()
        self.tell(lambda watcher: watcher.moved(self, seat, move))

    def offer_draw(self, seat: int) -> None:
        if not self.position.can_be_drawn:
            raise NotNow("This game cannot be drawn.")
        if self.offer is not None or self.decided:
            raise NotNow("A draw cannot be offered now.")
        made = self.offers.get((len(self.moves), seat), 0)
        # With no clock, the player to move can take for ever anyway.
        if made >= MAX_OFFERS_A_MOVE and (seat != self.turn or self.move_clock):
            raise NotNow("A move must be made before you offer a draw again.")
        self.offers = {**self.offers, (len(self.moves), seat): made + 1}
        self.offer = seat
        self._log_offer(f"{self.names[seat]} offers a draw")
        if self.move_clock:
            self.move_clock.offered(by_mover=seat == self.turn)
        self.tell(lambda watcher: watcher.draw_offered(self, seat))

    def answer_draw(self, seat: int, accept: bool) -> None:
        if self.offer != 1 - seat or self.decided:
            raise NotNow("There is no draw offer to answer.")
        if accept:
            self._decide(None, Reason.AGREED)
            return
        self.offer = None
        self._log_offer(f"{self.names[seat]} declines the draw")
        if self.move_clock:
            self.move_clock.declined()
        self.tell(lambda watcher: watcher.draw_declined(self, seat))

    def resign(self, seat: int) -> None:
        self._decide(1 - seat, Reason.RESIGNED)

    def forfeit(self, seat: int) -> None:
        self._decide(1 - seat, Reason.FORFEIT)

    # What the server can do

    def abort(self) -> None:
        self.cancelled = True
        self._decide(None, Reason.ABORTED)

    def advance(self, move: Move, after: Position) -> None:
        """Put a move on the board, and tell nobody."""
        self.moves.append(move)
        self.position, self.turn = after, 1 - self.turn

    def announce(self, result: Result) -> None:
        if len(result.moves) > len(self.moves):
            self.advance(result.moves[-1], step(self.position, result.moves[-1])[0])
        self.offer = None
        self.tell(lambda watcher: watcher.ended(self, result))

    def guard(self, action: Callable[[], None]) -> None:
        """Run a timer's work for this game. A bug in it aborts the game."""
        try:
            action()
        except Exception:
            self._referee.log.exception(f"{self.label}: aborted by a bug")
            self.abort()

    def tell(self, event: Callable[..., None]) -> None:
        """Call `event` on the whole audience, and only then expel any watcher that raised."""
        broken: tuple[Watcher, ...] = ()
        for watcher in self.audience:
            try:
                event(watcher)
            except Exception:
                self._referee.log.exception(
                    f"{self.label}: a bug while telling a player or observer"
                )
                broken += (watcher,)
        for watcher in broken:
            self._referee.expel(watcher)

    def drop(self, watcher: "Watcher") -> None:
        self.audience = tuple([other for other in self.audience if other is not watcher])

    def _time_out(self) -> None:
        self.guard(lambda: self._decide(1 - self.to_act, Reason.TIMEOUT))

    def _log_offer(self, words: str) -> None:
        if sum(self.offers.values()) <= MAX_OFFERS_LOGGED:
            self._referee.log.info(f"{self.label}: {words}")

    def _decide(self, winner: int | None, reason: Reason, *last_move: Move) -> None:
        if self.decided:
            return
        self.decided = True
        moves = (*self.moves, *last_move)
        result = Result(
            self.id,
            self.opening,
            self.names,
            moves,
            self.started,
            time.time(),
            winner,
            reason,
            Unrated.ABORTED if reason is Reason.ABORTED else self._why_unrated(winner, len(moves)),
            self.contest.tournament if self.contest else None,
        )
        if self.move_clock:
            self.move_clock.stop()
            self.move_clock = None
        self.tell(lambda watcher: watcher.decided(self))
        self._referee.settle(self, result)

    def _why_unrated(self, winner: int | None, moves: int) -> Unrated | None:
        """An early forfeit is rated only if the loser asked to play, and has seen the game."""
        if self.unrated or winner is None or moves >= 2:
            return self.unrated
        loser = 1 - winner
        asked = self.contest is None or self.contest.requested_by(self.names[loser])
        return None if asked and loser not in self.unseen_by else Unrated.ABANDONED

    # Restarts

    #: `restore` replays the moves, and watchers and contests rejoin. A decided match is not saved.
    transient = ("label", "position", "turn", "audience", "decided", "cancelled")

    def snapshot(self) -> Json:
        return {
            "id": self.id,
            "opening": self.opening.snapshot(),
            "names": self.names,
            "unrated": self.unrated,
            "started": self.started,
            "moves": self.moves,
            "offer": self.offer,
            "unseen_by": sorted(self.unseen_by),
            "offers": [[*when, count] for when, count in self.offers.items()],
            "clock": self.move_clock and self.move_clock.snapshot(),
        }

    @classmethod
    def restore(cls, saved: Json, referee: Referee) -> Self:
        match = cls(
            saved["id"],
            restore_position(saved["opening"]),
            tuple(saved["names"]),
            referee=referee,
            move_timeout=saved["clock"] and saved["clock"]["seconds"],
            unrated=saved["unrated"] and Unrated(saved["unrated"]),
        )
        match.started, match.offer = saved["started"], saved["offer"]
        match.offers = {(moves, seat): count for moves, seat, count in saved["offers"]}
        match.unseen_by = frozenset(saved.get("unseen_by", ()))
        for move in map(tuple, saved["moves"]):
            match.advance(move, step(match.position, move)[0])
        if match.move_clock:
            match.move_clock.restore(saved["clock"])
        return match

    def detach(self) -> None:
        """The next process has the game now, so nothing in this one may move in it or end it."""
        self.decided = True
        self.tell(lambda watcher: watcher.decided(self))


class Watcher:
    """A player or an observer. It hears each of a match's events after the match has changed.

    An event handler may leave the lobby. It must do nothing else to the lobby or the match, because
    the rest of the audience has not heard the event yet.
    """

    observing: tuple[Match, ...] = ()
    #: Only a connection observes for itself, and it saves the ids.
    transient: tuple[str, ...] = ("observing",)

    def observe(self, match: Match) -> None:
        if match in self.observing:
            raise Impossible(f"You are already observing game {match.id}.")
        if self in match.audience:
            raise Yourself(f"You are playing game {match.id}.")
        if len(self.observing) >= MAX_GAMES_OBSERVED:
            raise Impossible(f"You cannot observe more than {MAX_GAMES_OBSERVED} games at once.")
        self.observing += (match,)
        match.audience += (self,)

    def unobserve(self, match: Match) -> None:
        if match not in self.observing:
            raise Impossible(f"You are not observing game {match.id}.")
        self.release_match(match)
        match.drop(self)

    def stop_observing(self) -> None:
        for match in self.observing:
            self.unobserve(match)

    def release_match(self, match: Match) -> None:
        """Drop the reference to a match that has ended."""
        self.observing = tuple([other for other in self.observing if other is not match])

    # The events. A protocol overrides those that it has a message for.

    def moved(self, match: Match, seat: int, move: Move) -> None:
        """A move was made. The move that ends the game is told by `ended` alone."""

    def draw_offered(self, match: Match, seat: int) -> None:
        pass

    def draw_declined(self, match: Match, seat: int) -> None:
        pass

    def decided(self, match: Match) -> None:
        """The game is over, but its result is not stored yet, so nobody may be told."""

    def ended(self, match: Match, result: Result) -> None:
        """The result may be told. This follows `decided` within a second."""

    def crashed(self) -> None:
        """One of these events raised, and the lobby has expelled this watcher."""


@lru_cache(maxsize=4096)
def step(position: Position, move: Move) -> tuple[Position, Reason | None, str]:
    """The next position, its ending and the log's words. Cached, as games share few boards."""
    after = position.play(move)
    return after, after.ending, f"{position.describe(move)}, leaving {after}"
