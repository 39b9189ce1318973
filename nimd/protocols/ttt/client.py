"""A TTT client."""

from contextlib import suppress

from nimd import games
from nimd.core.names.keys import looks_like_key
from nimd.games import Position, TicTacToe
from nimd.games.rules import DRAWN
from nimd.protocols.client import ClientError
from nimd.protocols.seat import DrawOffer, Event, GameClient
from nimd.protocols.ttt import codec
from nimd.protocols.ttt.codec import ENDINGS, PROTOCOL_ERROR, ROLES, Draw, Message, Unreadable

__all__ = ["TTTClient"]


class TTTClient(GameClient[Message, Message | Unreadable]):
    """One game of tic-tac-toe over TTT, the only protocol with offers of a draw."""

    label = "ttt"
    _encode = staticmethod(codec.encode)
    _parse = staticmethod(codec.parse)

    def _greeting(self, name: str) -> Message:
        return codec.Play(name)

    def _move_message(self, move: games.Move) -> Message:
        return codec.Move(ROLES[self.seat], move[0] + 1, move[1] + 1)

    def resign(self) -> None:
        self.send(codec.Resign())

    def offer_draw(self) -> None:
        self.draw_offer = DrawOffer.MINE
        self.send(Draw("S"))

    def answer_draw(self, accept: bool) -> None:
        self.draw_offer = DrawOffer.NONE
        self.send(Draw("A" if accept else "R"))

    def _handle(self, message: Message | Unreadable) -> Event | None:
        match message:
            case codec.Wait() if not self.position:
                return self._queued()
            case codec.Begin(role, opponent) if not self.position:
                self._paired(ROLES.index(role), opponent)
                return self._started(TicTacToe(), self.seat == 0)
            case codec.Moved(role, _, _, grid) if self.position:
                with suppress(ValueError):  # No game could have led to that grid.
                    return self._moved(TicTacToe(grid), role != ROLES[self.seat])
            case Draw("S") if self.position:
                return self._draw_offered()
            case Draw("R") if self.position:
                return self._draw_declined()
            case codec.Over(outcome, why) if self.position:
                won = None if outcome == "D" else outcome == "W"
                return self._ended(self._last_position(self.position, why), won, why)
            case codec.Invalid(why) if self.position and why == PROTOCOL_ERROR:
                return self._refused("that cannot be done just now")
            case codec.Invalid(why) if self.position and not why.startswith("!"):
                return self._refused(why)
            case codec.Invalid(why) if looks_like_key(self.name) and not why.startswith("!"):
                # TTT has no error for a bad key: the server says "Name already in use."
                raise ClientError(f"that key is wrong, or its name is in use or barred ({why})")
            case codec.Invalid(why):
                raise ClientError(f"the server refuses: {why.lstrip('!')}")
        raise self._unexpected()

    def _last_position(self, position: Position, why: str) -> Position:
        """TTT does not send the final move. Use our own, or infer it if only one fits."""
        if why not in (ENDINGS[games.Reason.LINE], ENDINGS[games.Reason.FULL_GRID]):
            return position
        moves = [self.pending_move] if self.pending_move else position.best_moves()
        drawn = why == ENDINGS[games.Reason.FULL_GRID]
        ends = [
            after
            for after in map(position.play, moves)
            if after.ending and (after.value == DRAWN) == drawn
        ]
        return ends[0] if len(ends) == 1 else position
