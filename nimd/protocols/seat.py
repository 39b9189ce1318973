"""A client's side of one game, for the protocols that play one game a connection.

Each subclass of `GameClient` translates its protocol into the same events, so one bot or terminal
can play on any of them.
"""

from collections.abc import Awaitable, Callable
from enum import Enum, auto
from typing import ClassVar, NamedTuple

from attrs import frozen

from nimd.core.names.keys import looks_like_key
from nimd.games import Move, Position
from nimd.protocols.client import Client, ClientError, Received, Sent

__all__ = ["Outcome"]


@frozen
class Outcome:
    """How a game ended, as one of its players sees it."""

    opponent: str
    #: None for a draw.
    won: bool | None
    #: How it ended, as a sentence for the player.
    why: str


class Phase(Enum):
    """The stages of a game, in order. MY_TURN and THEIR_TURN alternate."""

    NEW = auto()
    #: A name has been sent, and not yet answered.
    JOINING = auto()
    WAITING = auto()
    #: The opponent is known, and the board is not.
    PAIRED = auto()
    MY_TURN = auto()
    THEIR_TURN = auto()
    OVER = auto()


class DrawOffer(Enum):
    """Who has a draw offer pending. Neither player may move until it is answered."""

    NONE = auto()
    MINE = auto()
    THEIRS = auto()


class EventType(Enum):
    """What the server's message means for the game."""

    WAITING = auto()
    STARTED = auto()
    MOVED = auto()
    #: The server refused something that was sent.
    REFUSED = auto()
    #: Our move or offer was refused because the opponent's draw offer arrived first. Not an error.
    CROSSED = auto()
    DRAW_OFFERED = auto()
    DRAW_DECLINED = auto()
    ENDED = auto()


class Event(NamedTuple):
    """A message from the server, in terms that every protocol shares."""

    type: EventType
    #: Who made which move, or why something was refused; may be empty.
    text: str = ""


class GameClient(Client[Sent, Received]):
    """A connection that gives a name, plays one game, and keeps track of it."""

    can_resign: ClassVar[bool] = True

    phase = Phase.NEW
    draw_offer = DrawOffer.NONE
    name = ""
    opponent = ""
    #: 0 for the first mover and 1 for the second.
    seat = 0
    position: Position | None = None
    outcome: Outcome | None = None
    #: The move that the server has yet to answer.
    pending_move: Move | None = None
    #: CROSSED if a draw offer came while our own move or offer was in flight.
    _next_refusal = EventType.REFUSED

    async def play(
        self, name: str, choose: Callable[[Position], Move | Awaitable[Move]]
    ) -> Outcome:
        """Play one game with the moves that `choose` gives, decline any draw, and hang up."""
        if self.phase is not Phase.NEW:
            raise ClientError("a connection plays one game; connect again for another")
        try:
            self.join(name)
            while self.outcome is None:
                if self.position is not None and self.may_move:
                    chosen = choose(self.position)
                    self.move(await chosen if isinstance(chosen, Awaitable) else chosen)
                event = await self.next_event()
                if event.type is EventType.DRAW_OFFERED:
                    self.answer_draw(accept=False)
                elif event.type is EventType.REFUSED:
                    raise ClientError(f"the server refused a legal move: {event.text}")
            return self.outcome
        finally:
            self.close()

    @property
    def may_move(self) -> bool:
        idle = self.pending_move is None and self.draw_offer is DrawOffer.NONE
        return self.phase is Phase.MY_TURN and idle

    def join(self, name: str) -> None:
        """Ask for a game, under a name or a key."""
        self.send(self._greeting(name))
        self.name, self.phase = name, Phase.JOINING
        self._start_timeout()

    def move(self, move: Move) -> None:
        """Raises `IllegalMove`, without sending it, if it is against the rules."""
        assert self.position is not None
        self.position.play(move)
        self.send(self._move_message(move))
        self.pending_move = move
        self._start_timeout()

    async def next_event(self) -> Event:
        while True:
            message = await self.receive()
            self._cancel_timeout()
            event = self._handle(message)
            if self.position and self.position.ending and not self.outcome:
                self._start_timeout()  # Nobody can move, so only the result can come.
            if event:
                return event

    # Subclasses implement these.

    def _greeting(self, name: str) -> Sent:
        raise NotImplementedError

    def _move_message(self, move: Move) -> Sent:
        raise NotImplementedError

    def _handle(self, message: Received) -> Event | None:
        raise NotImplementedError

    def resign(self) -> None:
        raise NotImplementedError

    def offer_draw(self) -> None:
        raise NotImplementedError

    def answer_draw(self, accept: bool) -> None:
        raise NotImplementedError

    # Subclasses call these from `_handle`.

    def _queued(self) -> Event:
        self.phase = Phase.WAITING
        return Event(EventType.WAITING)

    def _paired(self, seat: int, opponent: str) -> None:
        self.phase, self.seat, self.opponent = Phase.PAIRED, seat, opponent

    def _started(self, position: Position, my_turn: bool) -> Event:
        self._set_board(position, my_turn)
        return Event(EventType.STARTED)

    def _moved(self, position: Position, my_turn: bool) -> Event:
        text = self._describe_move_to(position)
        self._set_board(position, my_turn)
        return Event(EventType.MOVED, text)

    def _draw_offered(self) -> Event:
        if self.pending_move or self.draw_offer is DrawOffer.MINE:
            self._next_refusal = EventType.CROSSED
        self.draw_offer = DrawOffer.THEIRS
        return Event(EventType.DRAW_OFFERED)

    def _draw_declined(self) -> Event:
        self.draw_offer = DrawOffer.NONE
        return Event(EventType.DRAW_DECLINED)

    def _refused(self, why: str) -> Event:
        kind, self._next_refusal, self.pending_move = self._next_refusal, EventType.REFUSED, None
        if self.draw_offer is DrawOffer.MINE:
            self.draw_offer = DrawOffer.NONE
        return Event(kind, why)

    def _ended(self, position: Position, won: bool | None, why: str) -> Event:
        text = self._describe_move_to(position)
        self.position, self.outcome = position, Outcome(self.opponent, won, why)
        self.phase, self.draw_offer, self.pending_move = Phase.OVER, DrawOffer.NONE, None
        return Event(EventType.ENDED, text)

    def _set_board(self, position: Position, my_turn: bool) -> None:
        self.position, self.pending_move = position, None
        self.phase = Phase.MY_TURN if my_turn and not position.ending else Phase.THEIR_TURN

    def _describe_move_to(self, position: Position) -> str:
        if self.position is None or (move := self.position.move_to(position)) is None:
            return ""
        action = self.position.describe(move)
        if self.phase is not Phase.MY_TURN:
            return f"{self.opponent} {action}."
        # A player who joined with a key is never told their name, and the key is secret.
        return f"{'Your side' if looks_like_key(self.name) else self.name} {action}."
