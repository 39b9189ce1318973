"""A client's seat at one game, for the protocols that play one game a connection.

Each protocol turns its messages into the calls at the foot of `Seat`, so a bot or a terminal that
is written against it plays on all of them.
"""

from collections.abc import Awaitable, Callable
from enum import Enum, auto
from typing import ClassVar, NamedTuple

from attrs import frozen
from twisted.internet.interfaces import IDelayedCall
from twisted.internet.protocol import connectionDone
from twisted.python.failure import Failure

from nimd.games import Move, Position
from nimd.protocols.client import ANSWER_SECONDS, Client, ClientError, Received, Sent
from nimd.runtime.timers import cancel

__all__ = ["Outcome"]


@frozen
class Outcome:
    opponent: str
    #: None for a draw.
    won: bool | None
    #: A sentence.
    why: str


class Happened(Enum):
    WAITING = auto()
    STARTED = auto()
    MOVED = auto()
    REFUSED = auto()
    DRAW_OFFERED = auto()
    DRAW_DECLINED = auto()
    ENDED = auto()


class Event(NamedTuple):
    what: Happened
    #: Who made which move, or why something was refused; may be empty.
    words: str = ""


class Seat(Client[Sent, Received]):
    can_resign: ClassVar[bool] = True

    name = ""
    opponent = ""
    #: 0 for the first mover and 1 for the second.
    seat = 0
    position: Position | None = None
    outcome: Outcome | None = None
    my_turn = False
    #: The move that the server has yet to answer.
    sent: Move | None = None
    offer_made = offer_received = False
    _overdue: IDelayedCall | None = None

    async def play(
        self, name: str, choose: Callable[[Position], Move | Awaitable[Move]]
    ) -> Outcome:
        """Play one game with the moves that `choose` gives, decline any draw, and hang up."""
        try:
            self.join(name)
            crossed = False
            while self.outcome is None:
                if self.position is not None and self.may_move:
                    crossed = False
                    chosen = choose(self.position)
                    self.move(await chosen if isinstance(chosen, Awaitable) else chosen)
                event = await self.next_event()
                if event.what is Happened.DRAW_OFFERED:
                    # A move that was on its way is refused for this, and has to be made again.
                    crossed = self.sent is not None
                    self.answer_draw(accept=False)
                elif event.what is Happened.REFUSED and not crossed:
                    raise ClientError(f"the server refused a legal move: {event.words}")
            return self.outcome
        finally:
            self.close()

    @property
    def may_move(self) -> bool:
        return self.my_turn and not (self.sent or self.offer_made or self.offer_received)

    def join(self, name: str) -> None:
        self.name = name
        self.send(self._greeting(name))
        self._expect_answer()

    def move(self, move: Move) -> None:
        """Raises `IllegalMove`, without sending it, if it is against the rules."""
        assert self.position is not None
        self.position.play(move)
        self.send(self._move_message(move))
        self.sent = move
        self._expect_answer()

    async def next_event(self) -> Event:
        while True:
            message = await self.receive()
            cancel(self._overdue)
            event = self._hear(message)
            if self.position and self.position.ending and not self.outcome:
                self._expect_answer()  # Nobody can move, so only the result can come.
            if event:
                return event

    def _expect_answer(self) -> None:
        cancel(self._overdue)
        if not self._lost:
            self._overdue = self._clock.callLater(ANSWER_SECONDS, self._give_up)

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        cancel(self._overdue)
        super().connectionLost(reason)

    # What each protocol supplies

    def _greeting(self, name: str) -> Sent:
        raise NotImplementedError

    def _move_message(self, move: Move) -> Sent:
        raise NotImplementedError

    def _hear(self, message: Received) -> Event | None:
        raise NotImplementedError

    def resign(self) -> None:
        raise NotImplementedError

    def offer_draw(self) -> None:
        raise NotImplementedError

    def answer_draw(self, accept: bool) -> None:
        raise NotImplementedError

    # What each protocol calls

    def _started(self, position: Position, my_turn: bool) -> Event:
        self.position, self.my_turn = position, my_turn and not position.ending
        return Event(Happened.STARTED)

    def _moved(self, position: Position, my_turn: bool) -> Event:
        assert self.position is not None
        move = self.position.move_to(position)
        mover = self.name if self.my_turn else self.opponent
        words = f"{mover} {self.position.describe(move)}." if move else ""
        self.position, self.my_turn, self.sent = position, my_turn and not position.ending, None
        return Event(Happened.MOVED, words)

    def _refused(self, why: str) -> Event:
        self.sent, self.offer_made = None, False
        return Event(Happened.REFUSED, why)

    def _ended(self, position: Position, won: bool | None, why: str) -> Event:
        words = self._moved(position, my_turn=False).words if self.position else ""
        self.position, self.outcome = position, Outcome(self.opponent, won, why)
        self.offer_made = self.offer_received = False
        return Event(Happened.ENDED, words)

    def _out_of_place(self, message: Received) -> ClientError:
        return ClientError(f"the server is talking nonsense: {message} is out of place")
