"""One open page, and what its messages do.

Each message is a JSON object whose `do` names a method below. The page that speaks this is served
by the same process, so it is not a public protocol.
"""

import json
from collections.abc import Callable
from typing import Any, ClassVar

from nimd.core import challenges, names, series
from nimd.core.lobby import Lobby
from nimd.core.player import Terms
from nimd.core.refusals import NotNow, Refusal
from nimd.games import IllegalMove
from nimd.protocols.inbox import BURST_MESSAGES
from nimd.web.feeds import Feeds
from nimd.web.sessions import Session, Sessions
from nimd.web.views import BOARDS
from nimd.web.websocket import Page, text_frame


class BadMessage(Refusal):
    """Something that our own page would never send."""


class Visitor:
    """Translates one page's messages into calls on the lobby, its session and its feed."""

    def __init__(self, page: Page, lobby: Lobby, sessions: Sessions, feeds: Feeds) -> None:
        self._page = page
        self._lobby = lobby
        self._sessions = sessions
        self._feeds = feeds
        feeds.add(page)

    @property
    def session(self) -> Session | None:
        return self._sessions.of(self._page)

    @property
    def playing(self) -> bool:
        return self.session is not None and self.session.match is not None

    def send(self, message: dict[str, Any]) -> None:
        self._page.write(text_frame(message))

    def gone(self) -> None:
        self._feeds.remove(self._page)
        if self.session:
            self._sessions.detach(self.session)

    def act(self, text: str) -> None:
        verb = None
        try:
            verb, arguments = self._read(text)
            self._VERBS[verb][0](self, *arguments)
        except (Refusal, IllegalMove) as refusal:
            self._page.refused(type(refusal).__name__, names.printable(str(refusal)))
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
            self._page.remark(f"is {name}")
            if earlier:
                self._sessions.end(earlier)
            self._sessions.attach(session.token, self._page)

    def _resume(self, token: str) -> None:
        if self.session:
            raise NotNow(f"You are already {self.session.name}.")
        session = self._sessions.attach(token, self._page)
        self._page.remark(f"is {session.name} again")

    def _seek(self, board: str, best_of: int) -> None:
        self._lobby.seek(self._player(), _terms(board, best_of))

    def _challenge(self, name: str, board: str, best_of: int) -> None:
        challenges.challenge(
            self._lobby, self._player(), names.canonical(name), _terms(board, best_of)
        )

    def _withdraw(self) -> None:
        self._lobby.withdraw(self._player())
        self._player().introduce()

    def _move(self, first: int, second: int) -> None:
        self._player().require_match().play(self._player().seat, (first, second))

    def _resign(self) -> None:
        self._page.spend(BURST_MESSAGES)  # Games that end at once could flood the log.
        self._player().require_match().resign(self._player().seat)

    def _offer(self) -> None:
        self._player().require_match().offer_draw(self._player().seat)

    def _answer(self, accept: bool) -> None:
        self._player().require_match().answer_draw(self._player().seat, accept)

    def _watch(self, id: int) -> None:
        self._feeds.watch_game(self._page, id)

    def _lobby_page(self) -> None:
        self._feeds.watch_lobby(self._page)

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
