"""One open page, and what its messages do.

Each message is a JSON object whose `do` names a method below. The page that speaks this is served
by the same process, so it is not a public protocol.
"""

from __future__ import annotations

import json
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar

from nimd.core import names, series
from nimd.core.player import Terms
from nimd.core.refusals import NotNow, Refusal
from nimd.games import IllegalMove
from nimd.protocols.connection import BURST_MESSAGES
from nimd.web.feeds import Feeds
from nimd.web.sessions import Session, Sessions
from nimd.web.views import BOARDS
from nimd.web.websocket import text_frame

if TYPE_CHECKING:
    from nimd.web.connection import WebConnection

#: The closing code that tells a page not to come back.
REPLACED = 4000


class BadMessage(Refusal):
    pass


class Visitor:
    def __init__(self, connection: WebConnection, sessions: Sessions, feeds: Feeds) -> None:
        self.connection = connection
        self._lobby = connection.lobby
        self._sessions = sessions
        self._feeds = feeds
        self.session: Session | None = None
        #: Pings since anything last came from the browser.
        self.unanswered = 0
        feeds.add(self)

    @property
    def playing(self) -> bool:
        return self.session is not None and self.session.match is not None

    def send(self, message: dict[str, Any]) -> None:
        self.connection.write(text_frame(message))

    def gone(self) -> None:
        self._feeds.remove(self)
        if self.session:
            self._sessions.detach(self.session)

    def replaced(self) -> None:
        self.connection.hang_up(REPLACED, "You are playing in another window.")

    def act(self, text: str) -> None:
        verb = None
        try:
            verb, arguments = self._read(text)
            self._VERBS[verb][0](self, *arguments)
        except (Refusal, IllegalMove) as refusal:
            self.connection.refused(type(refusal).__name__, names.printable(str(refusal)))
            self.send({"type": "refused", "do": verb, "why": names.printable(str(refusal))})

    def _read(self, text: str) -> tuple[str, list[Any]]:
        try:
            message = json.loads(text)
            wanted = self._VERBS[message["do"]][1]
        except (ValueError, LookupError, TypeError, RecursionError):
            raise BadMessage("A message is a JSON object that says what to do.") from None
        for key, kind in wanted.items():
            if type(message.get(key)) is not kind:
                raise BadMessage(f"{message['do']} needs {key}, as {kind.__name__}.")
        return message["do"], [message[key] for key in wanted]

    def _player(self) -> Session:
        if self.session is None:
            raise NotNow("You have not given a name.")
        return self.session

    def _join(self, name: str) -> None:
        if self.playing:
            raise NotNow("You are in a game.")
        name, earlier = names.normalise(name), self.session
        if earlier is None or earlier.name != name:
            session = self._sessions.open(name)
            self.connection.remark(f"is {name}")
            if earlier:
                self._sessions.end(earlier)
            self._sessions.attach(session.token, self)

    def _resume(self, token: str) -> None:
        if self.session:
            raise NotNow(f"You are already {self.session.name}.")
        session = self._sessions.attach(token, self)
        self.connection.remark(f"is {session.name} again")

    def _seek(self, board: str, best_of: int) -> None:
        self._lobby.seek(self._player(), _terms(board, best_of))

    def _challenge(self, name: str, board: str, best_of: int) -> None:
        self._lobby.challenge(self._player(), names.normalise(name), _terms(board, best_of))

    def _withdraw(self) -> None:
        self._lobby.withdraw(self._player())
        self._player().introduce()

    def _move(self, first: int, second: int) -> None:
        self._player().require_match().play(self._player(), (first, second))

    def _resign(self) -> None:
        self.connection.spend(BURST_MESSAGES)  # Games that end at once could flood the log.
        self._player().require_match().resign(self._player())

    def _offer(self) -> None:
        self._player().require_match().offer_draw(self._player())

    def _answer(self, accept: bool) -> None:
        self._player().require_match().answer_draw(self._player(), accept)

    def _watch(self, id: int) -> None:
        self._feeds.watch_game(self, id)

    def _lobby_page(self) -> None:
        self._feeds.watch_lobby(self)

    _VERBS: ClassVar[dict[str, tuple[Callable[..., None], dict[str, type]]]] = {
        "join": (_join, {"name": str}),
        "resume": (_resume, {"token": str}),
        "seek": (_seek, {"board": str, "best_of": int}),
        "challenge": (_challenge, {"name": str, "board": str, "best_of": int}),
        "withdraw": (_withdraw, {}),
        "move": (_move, {"first": int, "second": int}),
        "resign": (_resign, {}),
        "offer": (_offer, {}),
        "answer": (_answer, {"accept": bool}),
        "watch": (_watch, {"id": int}),
        "lobby": (_lobby_page, {}),
    }


def _terms(board: str, best_of: int) -> Terms:
    if board not in BOARDS or best_of not in series.LENGTHS:
        raise BadMessage("There is no such board, or no series of that length.")
    return Terms(BOARDS[board], best_of)
