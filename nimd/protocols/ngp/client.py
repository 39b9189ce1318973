"""An NGP client."""

from nimd import games
from nimd.games import Nim
from nimd.protocols.client import ClientError
from nimd.protocols.ngp import codec
from nimd.protocols.ngp.codec import ClientMessage, Error, ServerMessage
from nimd.protocols.seat import Event, Happened, Seat

__all__ = ["NGPClient"]

_MEANINGS: dict[int | None, str] = {
    Error.INVALID: "the server could not read what it was sent",
    Error.LONG_NAME: "that name is too long",
    Error.ALREADY_PLAYING: "that name is in use, so choose another",
    Error.ALREADY_OPEN: "this connection has given a name already",
    Error.NOT_PLAYING: "the game has not begun",
    Error.IMPATIENT: "it is not your turn",
    Error.PILE_INDEX: "there is no such pile",
    Error.QUANTITY: "that many stones cannot be taken from that pile",
    Error.SERVER_FULL: "the server is full",
    Error.SHUTTING_DOWN: "the server is shutting down",
    Error.TIMEOUT: "the server tired of waiting for a name",
}


class NGPClient(Seat[ClientMessage, ServerMessage]):
    can_resign = False

    _named = False

    def _encode(self, message: ClientMessage) -> bytes:
        return codec.encode(message)

    def _parse(self, data: bytes) -> tuple[ServerMessage | None, bytes]:
        return codec.parse_from_server(data)

    def _greeting(self, name: str) -> ClientMessage:
        return codec.Open(name)

    def _move_message(self, move: games.Move) -> ClientMessage:
        return codec.Move(*move)

    def _hear(self, message: ServerMessage) -> Event | None:
        match message:
            case codec.Wait() if not self._named:
                return Event(Happened.WAITING)
            case codec.Name(number, opponent) if not self._named:
                self._named, self.seat, self.opponent = True, number - 1, opponent
                return None
            case codec.Play(turn, piles) if self._named:
                heard = self._moved if self.position else self._started
                return heard(Nim(piles), turn - 1 == self.seat)
            case codec.Over(winner, piles, forfeit) if self._named:
                why = "The game was forfeited." if forfeit else "The last stone is gone."
                return self._ended(Nim(piles), winner - 1 == self.seat, why)
            case codec.Fail(text):
                why = f"{_MEANINGS.get(message.code, 'the server refuses')} ({text})"
                if message.fatal:
                    raise ClientError(why)
                return self._refused(why)
        raise self._out_of_place(message)
