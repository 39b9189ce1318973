"""One open page, and what each of its messages does.

A message is a JSON object: `do` names a command, and the other keys are its arguments. Only the
page that this process serves sends them, so they are not a public protocol. But a page stays open
through an upgrade, so a new argument needs a default.
"""

import inspect
import json
import re
from contextlib import suppress
from typing import Any

import segno
from attrs import define
from twisted.internet.defer import ensureDeferred

from nimd.core import challenges, names, series
from nimd.core.lobby import Lobby
from nimd.core.names import keys
from nimd.core.player import Terms
from nimd.core.recorder import RecordsUnavailable
from nimd.core.refusals import NotFound, NotNow, Refusal
from nimd.games import BOARDS, GAMES, IllegalMove, Nim, Position
from nimd.protocols.inbox import BURST_MESSAGES
from nimd.tournaments.director import Director
from nimd.web.http.websocket import Page
from nimd.web.play.offers import ANOTHER_GAME, Offers
from nimd.web.play.session import Session
from nimd.web.play.sessions import Sessions
from nimd.web.play.tab import Tab
from nimd.web.spectate.publisher import Publisher

#: The opponent in "Try it from here".
PRACTICE_BOT = "bot.perfect"
MAX_QR_BYTES = 160
#: Rate-limit cost of a command that can end a game at once, since such games could flood the log.
QUICK_GAME_COST = BURST_MESSAGES


_SEATS = {"first": 0, "second": 1, "either": None}


class BadMessage(Refusal):
    """Something that our own page would never send."""


class Commands:
    """Parses messages, checking their arguments against the signatures of a class's do_ methods."""

    def __init__(self, handler: type) -> None:
        self.parameters = {
            name.removeprefix("do_"): [*inspect.signature(method).parameters.values()][1:]
            for name, method in vars(handler).items()
            if name.startswith("do_")
        }

    def parse(self, text: str) -> tuple[str, list[Any]]:
        try:
            message = json.loads(text)
            parameters = self.parameters[message["do"]]
        except (ValueError, LookupError, TypeError, RecursionError):
            raise BadMessage("A message is a JSON object that says what to do.") from None
        arguments = [message.get(wanted.name, wanted.default) for wanted in parameters]
        for wanted, argument in zip(parameters, arguments, strict=True):
            if type(argument) is not wanted.annotation:
                kind = wanted.annotation.__name__
                raise BadMessage(f"{message['do']} needs {wanted.name}, as {kind}.")
        return message["do"], arguments


def _parse_terms(board: str, best_of: int) -> Terms:
    if board not in BOARDS or best_of not in series.LENGTHS:
        raise BadMessage("There is no such board, or no series of that length.")
    return Terms(BOARDS[board][1], best_of)


def _parse_side(side: str) -> int | None:
    if side not in _SEATS:
        raise BadMessage(f"A side is one of {', '.join(_SEATS)}.")
    return _SEATS[side]


def _parse_position(game: str, text: str) -> Position:
    """Parse a position to practise from. It must have a move left, and fit on the page."""
    with suppress(KeyError, ValueError):
        found = GAMES[game].parse(text)
        fits = not isinstance(found, Nim) or re.fullmatch("[0-9]( [0-9]){0,4}", text)
        if fits and not found.ending:
            return found
    raise BadMessage("No game can be played from that position.")


def _require_away(session: Session | None) -> None:
    """A page that has only been opened must not take a session from one that is using it."""
    if session and session.tab:
        raise NotNow("You are playing in another window.")


@define(eq=False)
class Visitor:
    """Translates one page's messages into calls on the lobby, its session and its feed."""

    _tab: Tab
    _lobby: Lobby
    _director: Director
    _sessions: Sessions
    _offers: Offers
    _publisher: Publisher
    _messages_received: int = 0

    @property
    def _page(self) -> Page:
        return self._tab.page

    @property
    def playing(self) -> bool:
        session = self._sessions.for_tab(self._tab)
        return session is not None and session.match is not None

    def connection_lost(self) -> None:
        self._publisher.remove(self._page)
        if session := self._sessions.for_tab(self._tab):
            self._sessions.page_lost(session)

    def restarting(self) -> None:
        """Tell the page how many messages were handled, so that it can resend the rest."""
        self._send({"type": "restarting", "heard": self._messages_received})

    def message_received(self, text: str) -> None:
        self._messages_received += 1
        command = None
        try:
            command, arguments = COMMANDS.parse(text)
            getattr(self, f"do_{command}")(*arguments)
        except (Refusal, IllegalMove) as refusal:
            kind, why = type(refusal).__name__, keys.redact(names.printable(str(refusal)))
            self._page.refused(kind, why)
            self._send({"type": "refused", "do": command, "kind": kind, "why": why})
        if self._tab.answers:
            self._send({"type": "heard", "count": self._messages_received})

    def _send(self, message: dict[str, Any]) -> None:
        self._tab.send(message)

    @property
    def _player(self) -> Session:
        if session := self._sessions.for_tab(self._tab):
            return session
        raise NotNow("You have not given a name.")

    @property
    def _named_player(self) -> Session:
        """The session, for a request that needs its name."""
        self._player.require_name()
        return self._player

    def _require_no_game(self) -> None:
        if self.playing:
            raise NotNow("You are in a game.")

    def do_here(self, number: int = 0) -> None:
        """The answer to "ask". A page also begins with it, to say that it gives such answers."""
        self._tab.answered(number)

    # Signing in

    def do_join(self, name: str, token: str = "") -> None:
        self._require_no_game()
        self._sessions.join(self._tab, names.normalise(name), token)
        self._send({"type": "signed_in"})

    def do_key(self, key: str, if_away: bool = False) -> None:
        """Unlike `join`, this never treats the text as a name, even on a server with no keys."""
        claim = self._lobby.names.require_key(key)
        if if_away:
            _require_away(self._sessions.with_key(*claim))
        self.do_join(key)

    def do_guest(self) -> None:
        self._require_no_game()
        self._sessions.join_as_guest(self._tab)
        self._send({"type": "signed_in"})

    def do_resume(self, token: str, if_away: bool = False) -> None:
        if if_away:
            _require_away(self._sessions.with_token(token))
        self._sessions.resume(self._tab, token)

    def do_leave(self) -> None:
        self._require_no_game()
        self._sessions.end(self._player)

    def do_sign_out(self, token: str) -> None:
        """Unlike `leave`, this ends a session that another tab has, and forfeits its game."""
        self._page.charge(QUICK_GAME_COST)
        self._sessions.sign_out(token)

    # Finding a game

    def do_seek(self, board: str, best_of: int) -> None:
        terms = _parse_terms(board, best_of)
        self._named_player.ticket.seek(terms)
        self._offers.withdraw(self._player, ANOTHER_GAME)

    def do_challenge(
        self,
        name: str,
        board: str,
        best_of: int,
        side: str = "first",
        first: int = -1,
        second: int = -1,
    ) -> None:
        """`first` and `second` are a move that was made on the front page's board."""
        name, claims = names.canonical(names.normalise(name)), self._lobby.names.claims
        if claims and claims.contains_key(name):
            raise NotFound("That is a key, or nearly, and nobody's name.")
        terms, seat = _parse_terms(board, best_of), _parse_side(side)
        self._offers.challenge(self._named_player, name, terms, seat)
        if first >= 0 and name in names.BOTS:
            self.do_move(first, second)

    def do_rematch(self) -> None:
        self._offers.rematch(self._named_player)

    def do_invite(self, board: str, best_of: int, side: str, code: str = "") -> None:
        self._offers.invite(
            self._named_player, _parse_terms(board, best_of), _parse_side(side), code
        )

    def do_invitation(self, code: str) -> None:
        found = self._offers.invitation(code, self._sessions.for_tab(self._tab))
        self._send({"type": "invitation", **found})

    def do_accept(self, code: str) -> None:
        self._offers.accept(self._named_player, code)

    def do_decline(self, code: str) -> None:
        self._offers.decline(self._player, code)

    def do_practise(self, game: str, position: str) -> None:
        self._page.charge(QUICK_GAME_COST)
        player, opening = self._named_player, _parse_position(game, position)
        challenges.challenge(self._lobby, player, PRACTICE_BOT, Terms(opening))

    def do_enter(self, id: int, paused: bool = False) -> None:
        """Play this tournament's games. Unlike `seek`, never join the open queue."""
        self._named_player.ticket.enter(id, paused=paused)
        if not paused:
            self._offers.withdraw(self._player, ANOTHER_GAME)

    def do_withdraw(self) -> None:
        self._player.ticket.stop()
        self._offers.withdraw(self._player)
        self._player.send_status()

    # Playing

    def do_move(self, first: int, second: int, game: int = 0, played: int = 0) -> None:
        """A move for the position after `played` moves of `game`, or else the current one."""
        player = self._player
        if game:
            player.play((first, second), game, played)
        else:
            player.require_match().play(player.seat, (first, second))

    def do_resign(self) -> None:
        self._page.charge(QUICK_GAME_COST)
        self._player.resign()

    def do_offer(self) -> None:
        player = self._player
        player.require_match().offer_draw(player.seat)

    def do_answer(self, accept: bool) -> None:
        if accept:
            self._page.charge(QUICK_GAME_COST)
        player = self._player
        player.require_match().answer_draw(player.seat, accept)

    # Watching

    def do_watch(self, id: int) -> None:
        self._publisher.watch_game(self._page, id)

    def do_lobby(self) -> None:
        self._publisher.watch_lobby(self._page)

    def do_tournament(self, id: int) -> None:
        self._publisher.watch_tournament(self._page, id)

    def do_entries(self, name: str) -> None:
        """Takes a name, because a page that has not asked for a game has no session yet."""
        self._page.charge(BURST_MESSAGES // 2)
        holder = self._lobby.players.get(name)
        playing = holder.match.id if holder and holder.match else None
        self._send({"type": "entries", "entries": self._director.entries(name), "playing": playing})

    def do_last_refusal(self, id: int) -> None:
        """Unlike `entries`, this takes no name: only the entrant may see what their client sent."""
        self._page.charge(BURST_MESSAGES // 2)
        if (session := self._sessions.for_tab(self._tab)) and not session.unrated:
            ensureDeferred(self._send_last_refusal(id, session.name))

    async def _send_last_refusal(self, id: int, name: str) -> None:
        with suppress(Refusal, RecordsUnavailable):  # The page asks again.
            text = await self._director.last_refusal(id, name)
            self._send({"type": "last_refusal", "id": id, "name": name, "text": text})

    def do_unwatch(self) -> None:
        self._publisher.watch_nothing(self._page)

    def do_qr(self, text: str) -> None:
        """Only the page knows the address at which it was reached, so it says what to encode."""
        content = text.encode(errors="replace")
        if len(content) > MAX_QR_BYTES:
            raise BadMessage(f"A QR code here holds at most {MAX_QR_BYTES} bytes.")
        self._page.charge(BURST_MESSAGES)
        # Speed: trying all eight masks takes five times as long, and any of them is valid.
        code = segno.make_qr(content, error="m", mask=2)
        rows = ["".join(map(str, row)) for row in code.matrix]
        self._send({"type": "qr", "text": content.decode(), "rows": rows})


COMMANDS = Commands(Visitor)
