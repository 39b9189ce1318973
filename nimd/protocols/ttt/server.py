"""TTT on the lobby."""

from nimd import games
from nimd.core import refusals
from nimd.core.match import Match
from nimd.core.player import Terms
from nimd.core.result import Result
from nimd.games import Reason, tictactoe
from nimd.protocols.factory import LobbyFactory
from nimd.protocols.framing import FrameError
from nimd.protocols.limits import Disconnect
from nimd.protocols.player import PlayerConnection
from nimd.protocols.ttt import codec
from nimd.protocols.ttt.codec import ROLES, Begin, Draw, Invalid, Move, Moved, Over, Play, Resign

__all__ = ["TTTFactory"]

TERMS = Terms(tictactoe.TicTacToe())

# Existing clients compare all of these texts exactly.
_REFUSALS: dict[type[Exception], str] = {
    tictactoe.Occupied: "That space is occupied.",
    refusals.NameTaken: "Name already in use.",
    refusals.NameTooLong: "Name is too long.",
    refusals.NameNotAllowed: "Name is not allowed.",
}
_DISCONNECTS = {
    Disconnect.FULL: "!Server is full.",
    Disconnect.STOPPING: "!Server is shutting down.",
    Disconnect.TIMEOUT: "!Timed out.",
}


class TTTProtocol(PlayerConnection):
    """One TTT client, for one game of tic-tac-toe."""

    label = "ttt"
    separators = codec.SEPARATORS
    snapshot_fields = ("told_to_wait",)

    told_to_wait = False

    def dataReceived(self, data: bytes) -> None:
        self.receive(data, codec.parse, self._handle)

    def _handle(self, message: codec.Message | codec.Unreadable) -> None:
        try:
            self._act(message)
        except refusals.NoMoreGames as refusal:
            self.seek_refused(refusal)
        except (refusals.Refusal, games.IllegalMove) as refusal:
            self._invalid(refusals.translate(refusal, _REFUSALS, codec.PROTOCOL_ERROR), refusal)

    def _act(self, message: codec.Message | codec.Unreadable) -> None:
        match message:
            case Play(name):
                self.lobby.join(self, name)
                self.greeted()
                self.lobby.seek(self, TERMS)
            case Move(role) if self.match and role != ROLES[self.seat]:
                self._invalid(codec.PROTOCOL_ERROR, f"You play {ROLES[self.seat]}.")
            case Move(_, row, column):
                self.require_match().play(self.seat, (row - 1, column - 1))
            case Resign():
                self.require_match().resign(self.seat)
            case Draw("S"):
                self.require_match().offer_draw(self.seat)
            case Draw(answer):
                self.require_match().answer_draw(self.seat, accept=answer == "A")
            case codec.Unreadable():
                self._invalid(codec.PROTOCOL_ERROR, "Its fields do not fit its code.")
            case _:
                self._invalid(codec.PROTOCOL_ERROR, "Only a server sends that.")

    def _send(self, message: codec.Message) -> None:
        self.transport.write(codec.encode(message))

    def _invalid(self, text: str, cause: object) -> None:
        self.refused(text.strip("!."), cause)
        self._send(Invalid(text))

    def bad_frame(self, error: FrameError) -> None:
        self._invalid(codec.PROTOCOL_ERROR, error)
        self.close()

    def disconnect(self, why: Disconnect) -> None:
        if why in _DISCONNECTS:
            self._invalid(_DISCONNECTS[why], why)
        self.close()

    def queued(self) -> None:
        if not self.told_to_wait:
            self.told_to_wait = True
            self._send(codec.Wait())

    def seek_refused(self, refusal: refusals.NoMoreGames) -> None:
        self._invalid("!No more games.", refusal)
        self.close()

    def started(self, match: Match) -> None:
        self.queued()  # The second of a pair gets WAIT too.
        self._send(Begin(ROLES[self.seat], match.names[1 - self.seat]))

    def moved(self, match: Match, seat: int, move: games.Move) -> None:
        self._send(Moved(ROLES[seat], move[0] + 1, move[1] + 1, str(match.position)))

    def draw_offered(self, match: Match, seat: int) -> None:
        if seat != self.seat:
            self._send(Draw("S"))

    def draw_declined(self, match: Match, seat: int) -> None:
        if seat != self.seat:
            self._send(Draw("R"))

    def ended(self, match: Match, result: Result) -> None:
        if result.reason is Reason.ABORTED:
            self.disconnect(Disconnect.STOPPING)
            return
        outcome = "D" if result.winner is None else "W" if result.winner == self.seat else "L"
        self._send(Over(outcome, codec.ENDINGS[result.reason]))
        self.close()


class TTTFactory(LobbyFactory):
    """Builds a `TTTProtocol` for each client."""

    protocol = TTTProtocol
