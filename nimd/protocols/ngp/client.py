"""An NGP client."""

from nimd import games
from nimd.games import MisereNim, Nim
from nimd.protocols.client import ClientError, NoMoreGames, Unavailable
from nimd.protocols.ngp import codec
from nimd.protocols.ngp.codec import ClientMessage, Error, ServerMessage
from nimd.protocols.seat import Event, GameClient, Phase

__all__ = ["NGPClient"]

_EXPLANATIONS: dict[int | None, str] = {
    Error.INVALID: "the server could not read what it was sent",
    Error.LONG_NAME: "that name is too long",
    Error.ALREADY_PLAYING: "that name is in use, or the host has barred it",
    Error.ALREADY_OPEN: "this connection has given a name already",
    Error.NOT_PLAYING: "the game has not begun",
    Error.IMPATIENT: "it is not your turn",
    Error.PILE_INDEX: "there is no such pile",
    Error.QUANTITY: "that many stones cannot be taken from that pile",
    Error.SERVER_FULL: "the server is full",
    Error.SHUTTING_DOWN: "the server is shutting down",
    Error.TIMEOUT: "the server tired of waiting for a name",
    Error.KEY_NEEDED: "a valid key from the host is needed in place of that name",
    Error.NO_MORE_GAMES: "the tournament has no more games for that name",
}
_EXCEPTIONS: dict[int | None, type[ClientError]] = {
    Error.SERVER_FULL: Unavailable,
    Error.SHUTTING_DOWN: Unavailable,
    Error.TIMEOUT: Unavailable,
    Error.NO_MORE_GAMES: NoMoreGames,
}


class NGPClient(GameClient[ClientMessage, ServerMessage]):
    """One game of Nim over NGP, on whatever board the server sends."""

    label = "ngp"
    _encode = staticmethod(codec.encode)
    _parse = staticmethod(codec.parse_from_server)
    can_resign = False

    #: NGP cannot say which rule is in force, so positions follow the one that is set here.
    game: type[Nim] = Nim
    #: The rule by which the server named the winner, once the last stone is gone.
    scored_as: type[Nim] | None = None

    def _greeting(self, name: str) -> ClientMessage:
        return codec.Open(name)

    def _move_message(self, move: games.Move) -> ClientMessage:
        return codec.Move(*move)

    def _handle(self, message: ServerMessage) -> Event | None:
        paired = self.phase not in (Phase.JOINING, Phase.WAITING)
        match message:
            case codec.Wait() if not paired:
                return self._queued()
            case codec.Name(number, opponent) if not paired:
                self._paired(number - 1, opponent)
                return None
            case codec.Play(turn, piles) if paired:
                notify = self._moved if self.position else self._started
                return notify(self.game(piles), turn - 1 == self.seat)
            case codec.Over(winner, piles, forfeit) if paired:
                why = "The game was forfeited." if forfeit else "The last stone is gone."
                won, moved_last = winner - 1 == self.seat, self.phase is Phase.MY_TURN
                if not forfeit:
                    self.scored_as = Nim if won == moved_last else MisereNim
                return self._ended(self.game(piles), won, why)
            case codec.Fail(text):
                why = f"{_EXPLANATIONS.get(message.code, 'the server refuses')} ({text})"
                if message.fatal:
                    raise _EXCEPTIONS.get(message.code, ClientError)(why)
                return self._refused(why)
        raise self._unexpected()
