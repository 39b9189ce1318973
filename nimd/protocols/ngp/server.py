"""NGP on the lobby: frames become calls, and a match's events become frames."""

from functools import lru_cache

from nimd import games
from nimd.core import refusals
from nimd.core.match import Match
from nimd.core.player import Terms
from nimd.core.result import Result
from nimd.games import Reason, nim
from nimd.protocols.factory import LobbyFactory
from nimd.protocols.framing import FrameError
from nimd.protocols.limits import Disconnect
from nimd.protocols.ngp import codec
from nimd.protocols.ngp.codec import Error, Fail, Move, Name, Open, Over, Play, Wait, encode
from nimd.protocols.player import PlayerConnection

__all__ = ["NGPFactory", "NGPProtocol"]

TERMS = Terms(nim.Nim())

_WAIT = encode(Wait())

_REFUSALS: dict[type[Exception], Error] = {
    refusals.NameTooLong: Error.LONG_NAME,
    refusals.NameTaken: Error.ALREADY_PLAYING,
    refusals.KeyNeeded: Error.KEY_NEEDED,
    refusals.ShuttingDown: Error.SHUTTING_DOWN,
    refusals.NoMoreGames: Error.NO_MORE_GAMES,
    refusals.NotYourTurn: Error.IMPATIENT,
    nim.NoSuchPile: Error.PILE_INDEX,
    nim.BadCount: Error.QUANTITY,
}
_DISCONNECTS = {
    Disconnect.FULL: Error.SERVER_FULL,
    Disconnect.STOPPING: Error.SHUTTING_DOWN,
    Disconnect.TIMEOUT: Error.TIMEOUT,
}


class NGPProtocol(PlayerConnection):
    """One NGP client, for one game.

    It decides nothing. OPEN becomes `join` and `seek` on the `Lobby`, and MOVE becomes `play` on
    the `Match` that the lobby seats it in. Whatever they refuse becomes a FAIL, and their events
    become WAIT, NAME, PLAY and OVER.
    """

    label = "ngp"
    separators = codec.SEPARATORS
    snapshot_fields = ("told_to_wait",)

    told_to_wait = False

    # From the client

    def dataReceived(self, data: bytes) -> None:
        self.receive(data, codec.parse_from_client, self._handle)

    def _handle(self, message: codec.ClientMessage) -> None:
        try:
            if isinstance(message, Move):
                self._move(message)
            elif isinstance(message, Open):
                self._open(message)
            else:
                self._client_failed(message)
        except refusals.Refusal as refusal:
            self._fail(refusals.translate(refusal, _REFUSALS, Error.INVALID), refusal)

    def _move(self, message: Move) -> None:
        if not self.match:
            self._fail(Error.NOT_PLAYING, "MOVE before NAME")
            return
        move = message.pile, message.count
        try:
            self.match.play(self.seat, move)
        except games.IllegalMove as illegal:
            cause = nim.why_illegal(self.match.position, move, first=0)
            self._fail(_REFUSALS[type(illegal)], cause)

    def _open(self, message: Open) -> None:
        if self.name:
            self._fail(Error.ALREADY_OPEN, "a second OPEN")
            return
        self.lobby.join(self, message.name)
        self.greeted()
        self.lobby.seek(self, TERMS)

    def _client_failed(self, message: Fail) -> None:
        self.log_capped(f"sent FAIL: {self.quote_last_frame()}")
        if message.fatal:
            self.close()

    # To the client

    def _fail(self, error: Error, cause: object) -> None:
        self.refused(error.value, cause, error.text)
        message = Fail(error.text)
        self.transport.write(encode(message))
        if message.fatal:
            self.close()

    def bad_frame(self, error: FrameError) -> None:
        self._fail(Error.INVALID, error)

    def disconnect(self, why: Disconnect) -> None:
        if why in _DISCONNECTS:
            self._fail(_DISCONNECTS[why], why)
        self.close()

    def queued(self) -> None:
        if not self.told_to_wait:
            self.told_to_wait = True
            self.transport.write(_WAIT)

    def seek_refused(self, refusal: refusals.NoMoreGames) -> None:
        self._fail(Error.NO_MORE_GAMES, refusal)

    def started(self, match: Match) -> None:
        wait = b"" if self.told_to_wait else _WAIT
        name = encode(Name(self.seat + 1, match.names[1 - self.seat]))
        self.transport.write(wait + name + play_frame(match.turn, nim.piles_of(match.position)))

    def moved(self, match: Match, seat: int, move: games.Move) -> None:
        self.transport.write(play_frame(match.turn, nim.piles_of(match.position)))

    def ended(self, match: Match, result: Result) -> None:
        if result.winner is None:
            self.disconnect(Disconnect.STOPPING)
            return
        forfeit = result.reason is not Reason.LAST_STONE
        self.transport.write(over_frame(result.winner, nim.piles_of(match.position), forfeit))
        self.close()


class NGPFactory(LobbyFactory):
    """Builds an `NGPProtocol` for each client, and owns the `Lobby` in which they all meet."""

    protocol = NGPProtocol


# There are only 3,840 boards, so their frames are looked up rather than formatted.


@lru_cache(maxsize=4096)
def play_frame(seat: int, piles: tuple[int, ...]) -> bytes:
    return encode(Play(seat + 1, piles))


@lru_cache(maxsize=64)
def over_frame(seat: int, piles: tuple[int, ...], forfeit: bool) -> bytes:
    return encode(Over(seat + 1, piles, forfeit))
