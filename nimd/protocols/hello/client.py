"""A HELLO client."""

from nimd import games
from nimd.games import Nim
from nimd.protocols.client import ClientError, Unavailable
from nimd.protocols.hello import codec
from nimd.protocols.hello.codec import Board, Hello, Move, Quit, ServerMessage, Status
from nimd.protocols.seat import Event, GameClient, Phase

__all__ = ["HelloClient"]

_Sent = Hello | Move | Quit


class HelloClient(GameClient[_Sent, ServerMessage]):
    """One game of Nim over HELLO, where the client has to keep track of whose turn it is."""

    label = "hello"
    _encode = staticmethod(codec.encode)
    _parse = staticmethod(codec.parse_from_server)

    def _greeting(self, name: str) -> _Sent:
        return Hello(name)

    def _move_message(self, move: games.Move) -> _Sent:
        return Move(move[0] + 1, move[1])

    def resign(self) -> None:
        self.send(Quit())

    def _handle(self, message: ServerMessage) -> Event | None:
        match message:
            case codec.Waiting() if not self.position:
                return self._queued()
            case codec.Paired(opponent, heaps) if not self.position:
                # Only the first mover is ever told to wait.
                self._paired(0 if self.phase is Phase.WAITING else 1, opponent)
                return self._started(Nim(heaps), self.seat == 0)
            case Board(Status.MOVED, heaps) if self.position:
                passed = Nim(heaps) == self.position  # Sent before OVER when the mover forfeits.
                event = self._moved(Nim(heaps), self.phase is Phase.THEIR_TURN)
                return None if passed else event
            case Board(Status.OVER, heaps) if self.position:
                why = "The game was given up." if any(heaps) else "The last stone is gone."
                return self._ended(Nim(heaps), self.phase is Phase.MY_TURN, why)
            case Board(Status.ILLEGAL) if self.position:
                return self._refused("that move is not allowed")
            case codec.Refused(code, why):
                error = Unavailable if code == 503 else ClientError
                raise error(f"the server refuses: {why} ({code})")
        raise self._unexpected()
