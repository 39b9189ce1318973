"""NIM/3.0 on the lobby. The server speaks only in answer; everything else waits as news."""

from collections.abc import Callable
from typing import ClassVar

from twisted.internet.defer import Deferred, ensureDeferred

from nimd import games
from nimd.core import challenges, refusals, series
from nimd.core.lobby import Lobby
from nimd.core.match import Match
from nimd.core.names import keys
from nimd.core.player import Terms
from nimd.core.recorder import RecordsUnavailable
from nimd.core.result import Result
from nimd.games import nim
from nimd.protocols.factory import LobbyFactory
from nimd.protocols.framing import FrameError, read_number
from nimd.protocols.limits import ConnectionLimiter, Disconnect
from nimd.protocols.nim3 import bodies, codec
from nimd.protocols.nim3.codec import Request, Response, Status
from nimd.protocols.nim3.outbox import Outbox
from nimd.protocols.player import PlayerConnection

__all__ = ["Nim3Factory"]

#: A request that makes a list counts as this many messages towards the flood limit.
LIST_COST = 16
TOP_PLAYERS = 10


class BadParameters(refusals.Refusal):
    """The wrong number of parameters, or one that makes no sense."""


_REFUSALS: dict[type[Exception], Status] = {
    refusals.NameTaken: Status.IMPOSSIBLE,
    refusals.Impossible: Status.IMPOSSIBLE,
    refusals.Yourself: Status.FORBIDDEN,
    refusals.NotFound: Status.NOT_FOUND,
    refusals.NotNow: Status.METHOD_NOT_ALLOWED,
    nim.NoSuchPile: Status.NOT_FOUND,
    nim.BadCount: Status.ILLEGAL_MOVE,
}
_DISCONNECTS = {Disconnect.TIMEOUT: Status.ERROR, Disconnect.BUG: Status.INTERNAL_ERROR}


class Nim3Protocol(PlayerConnection):
    """One NIM/3.0 user, who stays for any number of games."""

    label = "nim3"
    separators = codec.SEPARATORS
    snapshot_fields = ("unfetched",)
    #: A paused server has answered every request, and `sit` sets the game again.
    transient = ("outbox", "_asking", "_own_game")
    open_to = (nim.Nim.game,)
    plays_series = True

    def __init__(self, lobby: Lobby, limiter: ConnectionLimiter) -> None:
        super().__init__(lobby, limiter)
        self.news = bodies.News()
        self.outbox = Outbox(lobby.clock, self)
        #: The id of the game that this user is in, or was in last.
        self._own_game: int | None = None
        #: Whether the next event of this user's own game answers their request.
        self._asking = False

    @property
    def unfetched(self) -> tuple[list[str], int]:
        return list(self.news.items), self.news.lost

    @unfetched.setter
    def unfetched(self, saved: tuple[list[str], int]) -> None:
        self.news = bodies.News(*saved)

    def dataReceived(self, data: bytes) -> None:
        self.receive(data, codec.parse_request, self._handle)

    def _handle(self, request: Request) -> None:
        self.limiter.greeted(self)
        if self.news and request != Request("PING", (), min(request.version, codec.VERSION)):
            self._send(Status.CONTINUED, self.news.take())
            self.outbox.leave_gap()
        if request.version > codec.VERSION:
            self._refuse(Status.NIM_VERSION_NOT_SUPPORTED, "This server speaks NIM/3.0.")
        elif request.method not in self._METHODS:
            self._refuse(Status.NOT_IMPLEMENTED, f"There is no method {request.method[:40]}.")
        else:
            try:
                self._call(request)
            except (refusals.Refusal, games.IllegalMove) as refusal:
                self._asking = False
                status = refusals.translate(refusal, _REFUSALS, Status.ERROR)
                self._refuse(status, _in_nim3_terms(refusal))

    def _call(self, request: Request) -> None:
        method, usage = self._METHODS[request.method]
        if not codec.fits(usage, request.parameters):
            raise BadParameters(f"{request.method} takes {usage or 'no parameters'}.")
        method(self, *map(_parameter, usage.split(), request.parameters))

    # Methods

    def _login(self, name: str) -> None:
        if len(name) > codec.MAX_NAME_CHARACTERS and not self.name:
            raise BadParameters(codec.NAME_RULE)
        self.lobby.join(self, name)
        self.greeted()
        self._send(Status.HELLO, f"Hello, {self.name}.")

    def _who(self) -> None:
        opponents = challenges.opponents(self.lobby, self, nim.Nim.game)
        others = list(filter(codec.WORD.fullmatch, opponents))
        self.inbox.charge(LIST_COST + len(others) // 10)
        self._send(Status.OK, bodies.listing(others, len(others)))

    def _games(self) -> None:
        self.inbox.charge(LIST_COST)
        matches = self.lobby.matches.values()
        lines = (f"{match.id} - {match.names[0]} vs. {match.names[1]}" for match in matches)
        self._send(Status.OK, bodies.listing(lines, len(matches)))

    def _play(self, name: str, best_of: int = 1) -> None:
        if best_of not in series.LENGTHS:
            raise BadParameters(series.LENGTH_RULE)
        random = self.lobby.random
        opening = nim.Nim(tuple(random.randint(1, 7) for _ in range(random.randint(3, 5))))
        self._asking = True
        challenges.challenge(self.lobby, self, name, Terms(opening, best_of))

    def _seek(self) -> None:
        self.lobby.seek(self, Terms(nim.Nim()))
        self._send(Status.OK, "You will hear when the game begins.")

    def _remove(self, count: int, set_number: int) -> None:
        self._asking = True
        self.require_match().play(self.seat, (set_number - 1, count))

    def _resign(self) -> None:
        self._asking = True
        self.require_match().resign(self.seat)

    def _observe(self, id: int) -> None:
        match = self.lobby.find(id)
        self.observe(match)
        self._send(Status.OK, bodies.state(match))

    def _unobserve(self, id: int) -> None:
        self.unobserve(self.lobby.find(id))
        self._send(Status.OK, f"You are no longer observing game {id}.")

    def _ping(self) -> None:
        self._send(Status.OK, self.news.take())

    def _bye(self) -> None:
        self._send(Status.BYE, "Goodbye.", last=True)

    def _top(self) -> None:
        self.inbox.charge(LIST_COST)
        self.inbox.hold("top")
        answered: Deferred[None] = ensureDeferred(self._send_top())
        answered.addCallback(lambda _: self.inbox.release("top"))

    async def _send_top(self) -> None:
        try:
            standings = await self.lobby.recorder.leaders(nim.Nim.game, TOP_PLAYERS)
            self._send(Status.OK, bodies.leaderboard(standings))
        except RecordsUnavailable:
            self._refuse(Status.INTERNAL_ERROR, "The results cannot be read just now.")
        except Exception:
            self.close_on_exception()

    _METHODS: ClassVar[dict[str, tuple[Callable[..., None], str]]] = {
        "LOGIN": (_login, "NAME"),
        "WHO": (_who, ""),
        "GAMES": (_games, ""),
        "PLAY": (_play, "NAME [N]"),
        "SEEK": (_seek, ""),
        "REMOVE": (_remove, "N S"),
        "RESIGN": (_resign, ""),
        "OBSERVE": (_observe, "ID"),
        "UNOBSERVE": (_unobserve, "ID"),
        "PING": (_ping, ""),
        "BYE": (_bye, ""),
        "TOP": (_top, ""),
    }

    # Events

    def sit(self, match: Match, seat: int) -> None:
        super().sit(match, seat)
        self._own_game = match.id

    def seek_refused(self, refusal: refusals.NoMoreGames) -> None:
        self.news.add(str(refusal))

    def started(self, match: Match) -> None:
        lines = [bodies.state(match)]
        if self._asking and self.seat == 1:
            lines += [f"{match.names[0]} was waiting, and so keeps the board and the first move."]
        self._tell(match, Status.BEGIN_GAME, "\n".join([*lines, *bodies.score(match)]))

    def moved(self, match: Match, seat: int, move: games.Move) -> None:
        self._tell(match, Status.OK, bodies.move(match, seat, move))

    def ended(self, match: Match, result: Result) -> None:
        asked = self._asking
        self._tell(match, Status.END_GAME, bodies.ending(match, result))
        if asked and result.reason is games.Reason.RESIGNED:
            # Otherwise a loop of challenging and resigning could starve the opponent of input.
            self.outbox.leave_gap()
        self.inbox.release(match)
        if self.lobby.closing and not self.match:
            self.outbox.leave_gap()
            self.disconnect(Disconnect.STOPPING)

    def _tell(self, match: Match, status: Status, text: str) -> None:
        if self._asking and match.id == self._own_game:
            self._asking = False
            self._send(status, text)
        else:
            self.news.add(text)

    # Sending

    def bad_frame(self, error: FrameError) -> None:
        self._refuse(Status.ERROR, str(error), last=True)

    def disconnect(self, why: Disconnect) -> None:
        if self.outbox.finished:
            return
        status = _DISCONNECTS.get(why, Status.SERVICE_UNAVAILABLE)
        self.refused(status.value, why)
        # There will be no PING to fetch the news, which may hold a result.
        self._send(status, f"{self.news.take_latest()}\n{why.value}".lstrip(), last=True)

    def _refuse(self, status: Status, why: str, *, last: bool = False) -> None:
        self.refused(status.value, why)
        self._send(status, keys.redact(why), last=last)

    def _send(self, status: Status, body: str, *, last: bool = False) -> None:
        if last:
            self.lobby.leave(self)
        self.outbox.send(Response(status, body), last=last)

    def departed(self) -> None:
        self.outbox.stop()
        super().departed()


class Nim3Factory(LobbyFactory):
    """Builds a `Nim3Protocol` for each client."""

    protocol = Nim3Protocol


def _parameter(meaning: str, word: str) -> str | int:
    if meaning == "NAME":
        return word[:100]  # Longer than any name, and short enough to quote in a refusal.
    number = read_number(word)
    if number is None:
        raise BadParameters(f"{word[:40]} is not a number.")
    return number


def _in_nim3_terms(refusal: Exception) -> str:
    if not isinstance(refusal, games.IllegalMove):
        return str(refusal)
    return str(refusal).replace("pile", "set").replace("Pile", "Set").replace("stone", "object")
