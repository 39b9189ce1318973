"""One game between two players, with whoever is watching.

    playing ──── last move, draw agreed, resigned, left, out of time, aborted ───▶ decided
    decided ──── the result is stored ───▶ ended

While it is playing, a draw offer may be open, and then only its answer or giving up is accepted.
Once it is decided, nothing changes it.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import TYPE_CHECKING

from nimd.core.move_clock import MoveClock
from nimd.core.player import Player, Watcher
from nimd.core.refusals import NotNow, NotYourTurn
from nimd.core.result import Result, Unrated
from nimd.core.series import Series
from nimd.games import Move, Position, Reason
from nimd.games.rules import DRAWN

if TYPE_CHECKING:
    from nimd.core.lobby import Lobby

MAX_OFFERS_LOGGED = 10
#: An open offer stops the opponent from moving, so only this many are taken during one move.
MAX_INTERRUPTIONS = 5


@lru_cache(maxsize=4096)
def step(position: Position, move: Move) -> tuple[Position, Reason | None, str]:
    """The next position, its ending and the log's words. Games share few boards, so look it up."""
    after = position.play(move)
    return after, after.ending, f"{position.describe(move)}, leaving {after}"


class Match:
    def __init__(
        self,
        lobby: Lobby,
        id: int,
        opening: Position,
        players: tuple[Player, Player],
        series: Series | None,
    ) -> None:
        self._lobby = lobby
        self.id = id
        self.opening = self.position = opening
        self.players = players
        self.names = (players[0].name, players[1].name)
        self.series = series
        #: The players who are still here, then the observers.
        self.audience: tuple[Watcher, ...] = players
        self.moves: list[Move] = []
        #: The seat that moves next.
        self.turn = 0
        #: The seat whose draw offer is open.
        self.offer: int | None = None
        self._offers = 0
        #: For each offer made out of turn, the number of moves that had been played.
        self._interrupted: tuple[int, ...] = ()
        self.started = lobby.clock.seconds()
        self._result: Result | None = None
        self.move_clock = (
            MoveClock(lobby.clock, lobby.move_timeout, lambda: self.guard(self._time_out))
            if lobby.move_timeout
            else None
        )

    @property
    def decided(self) -> bool:
        return self._result is not None

    @property
    def to_act(self) -> int:
        """The seat that owes a move or an answer, and whose clock is running."""
        return self.turn if self.offer is None else 1 - self.offer

    def play(self, player: Player, move: Move) -> None:
        seat = self.turn
        if player is not self.players[seat] or self._result:
            raise NotYourTurn("It is not your turn.")
        if self.offer is not None:
            raise NotNow("A draw offer is waiting for its answer.")
        self.position, ending, words = step(self.position, move)
        self.moves.append(move)
        self.turn = 1 - seat
        self._lobby.log.info(f"game {self.id}: {player.name} {words}")
        if ending:
            self._decide(None if self.position.value == DRAWN else seat, ending)
            return
        if self.move_clock:
            self.move_clock.next_move()
        self.tell(lambda watcher: watcher.moved(self, seat, move))

    def offer_draw(self, player: Player) -> None:
        if not self.position.can_be_drawn:
            raise NotNow("This game cannot be drawn.")
        if self.offer is not None or self._result:
            raise NotNow("A draw cannot be offered now.")
        if player.seat != self.turn:
            if self._interrupted.count(len(self.moves)) >= MAX_INTERRUPTIONS:
                raise NotNow("Let your opponent move before you offer a draw again.")
            self._interrupted += (len(self.moves),)
        seat = self.offer = player.seat
        self._offers += 1
        self._log_offer(f"{player.name} offers a draw")
        if self.move_clock and seat == self.turn:
            self.move_clock.await_answer()
        self.tell(lambda watcher: watcher.draw_offered(self, seat))

    def answer_draw(self, player: Player, accept: bool) -> None:
        seat = player.seat
        if self.offer != 1 - seat or self._result:
            raise NotNow("There is no draw offer to answer.")
        self.offer = None
        if accept:
            self._decide(None, Reason.AGREED)
            return
        self._log_offer(f"{player.name} declines the draw")
        if self.move_clock and seat != self.turn:
            self.move_clock.answered()
        self.tell(lambda watcher: watcher.draw_declined(self, seat))

    def resign(self, player: Player) -> None:
        self._decide(1 - player.seat, Reason.RESIGNED)

    def forfeit(self, player: Player) -> None:
        self._decide(1 - player.seat, Reason.FORFEIT)

    def abort(self) -> None:
        self._decide(None, Reason.ABORTED)

    def guard(self, action: Callable[[], None]) -> None:
        """Run a timer's work for this game. A bug in it aborts the game."""
        try:
            action()
        except Exception:
            self._lobby.log.bug(f"game {self.id}: aborted by a bug")
            self.abort()

    def tell(self, event: Callable[..., None]) -> None:
        """Call `event` on the whole audience, and only then put out any for whom it raised."""
        broken: tuple[Watcher, ...] = ()
        for watcher in self.audience:
            try:
                event(watcher)
            except Exception:
                self._lobby.log.bug(f"game {self.id}: a bug while telling a player or an observer")
                broken += (watcher,)
        for watcher in broken:
            self._lobby.expel(watcher)

    def drop(self, watcher: Watcher) -> None:
        self.audience = tuple([other for other in self.audience if other is not watcher])

    def _time_out(self) -> None:
        self._decide(1 - self.to_act, Reason.TIMEOUT)

    def _log_offer(self, words: str) -> None:
        if self._offers <= MAX_OFFERS_LOGGED:
            self._lobby.log.info(f"game {self.id}: {words}")

    def _decide(self, winner: int | None, reason: Reason) -> None:
        if self._result:
            return
        self._result = Result(
            self.id,
            self.opening,
            self.names,
            tuple(self.moves),
            self.started,
            self._lobby.clock.seconds(),
            winner,
            reason,
            self._why_unrated(reason),
        )
        if self.move_clock:
            self.move_clock.stop()
            self.move_clock = None
        self.tell(lambda watcher: watcher.decided(self))
        self._lobby.settle(self, self._result)

    def _why_unrated(self, reason: Reason) -> Unrated | None:
        if reason is Reason.ABORTED:
            return Unrated.ABORTED
        first, second = self.players
        abandoned = Unrated.ABANDONED if len(self.moves) < 2 else None
        return first.unrated or second.unrated or abandoned
