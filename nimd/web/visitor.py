"""One open page, and what each of its messages does.

The page that speaks this is served by the same process, so it is not a public protocol.
"""

from typing import Any

import segno

from nimd.core import challenges, names
from nimd.core.lobby import Lobby
from nimd.core.names import keys
from nimd.core.player import Terms
from nimd.core.refusals import Impossible, NotFound, NotNow, Refusal
from nimd.games import GAMES, IllegalMove
from nimd.protocols.inbox import BURST_MESSAGES
from nimd.tournaments.director import Director
from nimd.web import messages
from nimd.web.http.websocket import Page, text_frame
from nimd.web.play.offers import Offers
from nimd.web.play.session import Session
from nimd.web.play.sessions import Sessions
from nimd.web.spectate.publisher import Publisher

#: The bot that a position is tried again against. It never forgives, so a win means something.
COACH = "bot.perfect"
MAX_QR_BYTES = 160
#: Charged for whatever lets a game end at once, since such games could flood the log.
QUICK_GAME_COST = BURST_MESSAGES


class Visitor:
    """Translates one page's messages into calls on the lobby, its session and its feed."""

    def __init__(
        self,
        page: Page,
        lobby: Lobby,
        director: Director,
        sessions: Sessions,
        offers: Offers,
        publisher: Publisher,
    ) -> None:
        self._page = page
        self._lobby = lobby
        self._director = director
        self._sessions = sessions
        self._offers = offers
        self._publisher = publisher
        self._messages_heard = 0
        publisher.add(page)

    @property
    def playing(self) -> bool:
        session = self._sessions.of(self._page)
        return session is not None and session.match is not None

    def gone(self) -> None:
        self._publisher.remove(self._page)
        if session := self._sessions.of(self._page):
            self._sessions.page_lost(session)

    def restarting(self) -> None:
        """The count lets the page send again, once, exactly what came too late to be acted on."""
        self._send({"type": "restarting", "heard": self._messages_heard})

    def act(self, text: str) -> None:
        self._messages_heard += 1
        verb = None
        try:
            verb, arguments = VERBS.read(text)
            getattr(self, f"do_{verb}")(*arguments)
        except (Refusal, IllegalMove) as refusal:
            kind, why = type(refusal).__name__, keys.redact(names.printable(str(refusal)))
            self._page.refused(kind, why)
            self._send({"type": "refused", "do": verb, "kind": kind, "why": why})

    def _send(self, message: dict[str, Any]) -> None:
        self._page.write(text_frame(message))

    @property
    def _player(self) -> Session:
        if session := self._sessions.of(self._page):
            return session
        raise NotNow("You have not given a name.")

    def _require_no_game(self) -> None:
        if self.playing:
            raise NotNow("You are in a game.")

    # Having a name

    def do_join(self, name: str, token: str = "") -> None:
        self._require_no_game()
        self._sessions.join(self._page, names.normalise(name), token)

    def do_key(self, key: str) -> None:
        """Unlike `join`, this never takes a key for a name, even while no name is claimed."""
        self._lobby.names.require_key(key)
        self.do_join(key)

    def do_guest(self) -> None:
        self._require_no_game()
        self._sessions.join_as_guest(self._page)

    def do_resume(self, token: str) -> None:
        self._sessions.resume(self._page, token)

    def do_leave(self) -> None:
        self._require_no_game()
        self._sessions.end(self._player)

    # Finding a game

    def do_seek(self, board: str, best_of: int) -> None:
        self._seek(messages.terms(board, best_of))

    def _seek(self, terms: Terms) -> None:
        player = self._player
        self._lobby.seek(player, terms)
        self._offers.take_back(player)

    def do_challenge(self, name: str, board: str, best_of: int, side: str = "first") -> None:
        name, claims = names.canonical(names.normalise(name)), self._lobby.names.claims
        if claims and claims.contains_key(name):
            raise NotFound("That is a key, or nearly, and nobody's name.")
        terms, seat = messages.terms(board, best_of), messages.seat(side)
        self._offers.challenge(self._player, name, terms, seat)

    def do_rematch(self) -> None:
        self._offers.rematch(self._player)

    def do_invite(self, board: str, best_of: int, side: str) -> None:
        self._offers.invite(self._player, messages.terms(board, best_of), messages.seat(side))

    def do_accept(self, code: str) -> None:
        self._offers.accept(self._player, code)

    def do_decline(self, code: str) -> None:
        self._offers.decline(self._player, code)

    def do_practise(self, game: str, position: str) -> None:
        self._page.spend(QUICK_GAME_COST)
        player, opening = self._player, messages.position(game, position)
        challenges.challenge(self._lobby, player, COACH, Terms(opening))

    def do_enter(self, id: int) -> None:
        """Unlike `seek`, this never leads to the open queue."""
        player = self._player
        for entry in self._director.entries(player.name):
            if entry["id"] == id and entry["has_games"] and not player.unrated:
                self._seek(Terms(GAMES[entry["game"]]()))
                return
        raise Impossible("The tournament has no more games for you.")

    def do_withdraw(self) -> None:
        self._offers.withdraw(self._player)
        self._player.introduce()

    # Playing

    def do_move(self, first: int, second: int) -> None:
        player = self._player
        player.require_match().play(player.seat, (first, second))

    def do_resign(self) -> None:
        self._page.spend(QUICK_GAME_COST)
        self._player.resign()

    def do_offer(self) -> None:
        player = self._player
        player.require_match().offer_draw(player.seat)

    def do_answer(self, accept: bool) -> None:
        if accept:
            self._page.spend(QUICK_GAME_COST)
        player = self._player
        player.require_match().answer_draw(player.seat, accept)

    # Looking

    def do_watch(self, id: int) -> None:
        self._publisher.watch_game(self._page, id)

    def do_lobby(self) -> None:
        self._publisher.watch_lobby(self._page)

    def do_tournament(self, id: int) -> None:
        self._publisher.watch_tournament(self._page, id)

    def do_entries(self, name: str) -> None:
        """By name, since a page does not take its name until it has something to ask for."""
        self._page.spend(BURST_MESSAGES // 2)
        self._send({"type": "entries", "entries": self._director.entries(name)})

    def do_unwatch(self) -> None:
        self._publisher.watch_nothing(self._page)

    def do_qr(self, text: str) -> None:
        """Only the page knows the address at which it was reached, so it says what to encode."""
        content = text.encode(errors="replace")
        if len(content) > MAX_QR_BYTES:
            raise messages.BadMessage(f"A QR code here holds at most {MAX_QR_BYTES} bytes.")
        self._page.spend(BURST_MESSAGES)
        # Speed: trying all eight masks takes five times as long, and any of them is valid.
        code = segno.make_qr(content, error="m", mask=2)
        rows = ["".join(map(str, row)) for row in code.matrix]
        self._send({"type": "qr", "text": content.decode(), "rows": rows})


VERBS = messages.Verbs(Visitor)
