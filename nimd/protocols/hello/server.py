"""HELLO on the lobby."""

from nimd import games
from nimd.core.match import Match
from nimd.core.player import Terms
from nimd.core.refusals import Refusal, ShuttingDown
from nimd.core.result import Result
from nimd.games import Reason
from nimd.games.nim import Nim, piles_of, why_illegal
from nimd.protocols.factory import LobbyFactory
from nimd.protocols.framing import FrameError
from nimd.protocols.hello import codec
from nimd.protocols.hello.codec import Board, Hello, Move, Quit, Status, Unreadable, encode
from nimd.protocols.limits import Disconnect
from nimd.protocols.player import PlayerConnection

__all__ = ["HelloFactory"]

TERMS = Terms(Nim((3, 4, 5)))

_Message = Hello | Move | Unreadable | Quit


class HelloProtocol(PlayerConnection):
    """One HELLO client, for one game on three heaps."""

    label = "hello"
    # The original client reads nothing while it prompts, and dies of a broken pipe if the socket
    # has gone by the time its user answers.
    linger_seconds = 300

    def dataReceived(self, data: bytes) -> None:
        self.receive(data, self._parse, self._handle)

    def _parse(self, data: bytes) -> tuple[_Message | None, bytes]:
        return codec.parse_move(data) if self.name else codec.parse_greeting(data)

    def _handle(self, message: _Message) -> None:
        match message:
            case Hello(name):
                self._greet(name)
            case Quit() if self.match:
                self.match.resign(self.seat)
            case Quit():
                self.close()
            case Move(heap, count) if self.match:
                self._move(self.match, (heap - 1, count))
            case Unreadable() if self.match:
                self._illegal(self.match, "A move is two lines, each a number.")
            case _:
                self.log_capped(f"has no opponent, so {self.quote_last_frame()} was ignored")

    def _move(self, match: Match, move: games.Move) -> None:
        try:
            match.play(self.seat, move)
        except Refusal as refusal:
            self._illegal(match, refusal)
        except games.IllegalMove:
            self._illegal(match, why_illegal(match.position, move, pile="heap", stone="coin"))

    def _greet(self, name: str) -> None:
        try:
            self.lobby.names.take_nearest(self, name)
            self.greeted()
            self.lobby.seek(self, TERMS)
        except Refusal as refusal:
            self._refuse(503 if isinstance(refusal, ShuttingDown) else 400, refusal)

    def _illegal(self, match: Match, cause: object) -> None:
        self.refused(Status.ILLEGAL.value, cause)
        self.transport.write(_board(Status.ILLEGAL, match))

    def _refuse(self, code: int, cause: Exception | Disconnect) -> None:
        self.refused(code, cause)
        self.transport.write(encode(codec.Refused(code, str(cause))))
        self.close()

    def bad_frame(self, error: FrameError) -> None:
        self._refuse(400, error)

    def disconnect(self, why: Disconnect) -> None:
        self._refuse(400 if why is Disconnect.TIMEOUT else 503, why)

    def queued(self) -> None:
        self.transport.write(encode(codec.Waiting()))

    def started(self, match: Match) -> None:
        paired = codec.Paired(match.names[1 - self.seat], piles_of(match.position))
        self.transport.write(encode(paired))

    def moved(self, match: Match, seat: int, move: games.Move) -> None:
        self.transport.write(_board(Status.MOVED, match))

    def ended(self, match: Match, result: Result) -> None:
        if result.winner is None:
            self.disconnect(Disconnect.STOPPING)
            return
        # A client takes the end to fall on the winner's turn, so the loser's turn is passed first.
        passed = result.reason is not Reason.LAST_STONE and match.turn != result.winner
        first = _board(Status.MOVED, match) if passed else b""
        self.transport.write(first + _board(Status.OVER, match))
        self.close()


class HelloFactory(LobbyFactory):
    """Builds a `HelloProtocol` for each client."""

    protocol = HelloProtocol


def _board(status: Status, match: Match) -> bytes:
    return encode(Board(status, piles_of(match.position)))
