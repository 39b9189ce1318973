"""NIM/3.0 on the lobby. The server speaks only in answer; everything else waits as news."""

from collections.abc import Callable
from typing import ClassVar

from twisted.internet.defer import Deferred, ensureDeferred
from twisted.internet.interfaces import IDelayedCall
from twisted.internet.protocol import connectionDone
from twisted.python.failure import Failure

from nimd import games
from nimd.core import refusals, series
from nimd.core.match import Match
from nimd.core.player import Terms
from nimd.core.recorder import RecordsUnavailable
from nimd.core.result import Result
from nimd.games import nim
from nimd.protocols.connection import Connection
from nimd.protocols.factory import LobbyFactory
from nimd.protocols.framing import FrameError, read_number
from nimd.protocols.limits import Disconnect
from nimd.protocols.nim3 import bodies, codec
from nimd.protocols.nim3.codec import Request, Response, Status
from nimd.runtime.timers import cancel

#: The original client takes each read for one packet, and hangs if two arrive together.
GAP_SECONDS = 0.05
#: A request that makes a list counts as this many messages towards the flood limit.
LIST_COST = 16
TOP_PLAYERS = 10


class BadParameters(refusals.Refusal):
    pass


_REFUSALS: dict[type[Exception], Status] = {
    BadParameters: Status.ERROR,
    refusals.NameTaken: Status.IMPOSSIBLE,
    refusals.Impossible: Status.IMPOSSIBLE,
    refusals.Yourself: Status.FORBIDDEN,
    refusals.NotFound: Status.NOT_FOUND,
    refusals.NotNow: Status.METHOD_NOT_ALLOWED,
    refusals.NotYourTurn: Status.METHOD_NOT_ALLOWED,
    nim.NoSuchPile: Status.NOT_FOUND,
    nim.BadCount: Status.ILLEGAL_MOVE,
}
_DISCONNECTS = {Disconnect.TIMEOUT: Status.ERROR, Disconnect.BUG: Status.INTERNAL_ERROR}


class Nim3Protocol(Connection):
    label = "nim3"
    open_to = (nim.Nim.game,)
    plays_series = True

    def __init__(self, factory: LobbyFactory) -> None:
        super().__init__(factory)
        self._news = bodies.News()
        #: Whether the next event of this user's own game answers their request.
        self._asking = False
        self._gap: IDelayedCall | None = None
        #: Packets that wait for the gap to pass, each with whether it is the last.
        self._outbox: list[tuple[Response, bool]] = []

    def dataReceived(self, data: bytes) -> None:
        self.read(data, codec.parse_request, self._handle)

    def _handle(self, request: Request) -> None:
        self.limiter.greeted(self)
        if self._news and request != Request("PING", (), min(request.version, codec.VERSION)):
            self._send(Status.CONTINUED, self._news.take())
            self._leave_gap()
        if request.version > codec.VERSION:
            self._refuse(Status.NIM_VERSION_NOT_SUPPORTED, "This server speaks NIM/3.0.")
        elif request.method not in self._METHODS:
            self._refuse(Status.NOT_IMPLEMENTED, f"There is no method {request.method[:40]}.")
        else:
            try:
                self._call(request)
            except (refusals.Refusal, games.IllegalMove) as refusal:
                self._asking = False
                self._refuse(_REFUSALS[type(refusal)], _in_our_words(refusal))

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
        self._send(Status.HELLO, f"Hello, {name}.")

    def _who(self) -> None:
        others = list(filter(codec.WORD.fullmatch, self.lobby.opponents(self, nim.Nim.game)))
        self.spend(LIST_COST + len(others) // 10)
        self._send(Status.OK, bodies.listing(others, len(others)))

    def _games(self) -> None:
        self.spend(LIST_COST)
        matches = self.lobby.matches.values()
        lines = (f"{match.id} - {match.names[0]} vs. {match.names[1]}" for match in matches)
        self._send(Status.OK, bodies.listing(lines, len(matches)))

    def _play(self, name: str, best_of: int = 1) -> None:
        if best_of not in series.LENGTHS:
            raise BadParameters(series.LENGTH_RULE)
        random = self.lobby.random
        opening = nim.Nim(tuple(random.randint(1, 7) for _ in range(random.randint(3, 5))))
        self._asking = True
        self.lobby.challenge(self, name, Terms(opening, best_of))

    def _seek(self) -> None:
        self.lobby.seek(self, Terms(nim.Nim()))
        self._send(Status.OK, "You will hear when the game begins.")

    def _remove(self, count: int, set_number: int) -> None:
        self._asking = True
        self.require_match().play(self, (set_number - 1, count))

    def _resign(self) -> None:
        self._asking = True
        self.require_match().resign(self)

    def _observe(self, id: int) -> None:
        self._send(Status.OK, bodies.state(self.lobby.observe(self, id)))

    def _unobserve(self, id: int) -> None:
        self.lobby.unobserve(self, id)
        self._send(Status.OK, f"You are no longer observing game {id}.")

    def _ping(self) -> None:
        self._send(Status.OK, self._news.take())

    def _bye(self) -> None:
        self._send(Status.BYE, "Goodbye.", last=True)

    def _top(self) -> None:
        self.spend(LIST_COST)
        self.hold("top")
        answered: Deferred[None] = ensureDeferred(self._send_top())
        answered.addCallback(lambda _: self.release("top"))

    async def _send_top(self) -> None:
        try:
            standings = await self.lobby.recorder.leaders(nim.Nim.game, TOP_PLAYERS)
            self._send(Status.OK, bodies.leaderboard(standings))
        except RecordsUnavailable:
            self._refuse(Status.INTERNAL_ERROR, "The results cannot be read just now.")
        except Exception:
            self.blame_bug()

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

    def started(self, match: Match) -> None:
        text = bodies.state(match)
        if self._asking and self.seat == 1:
            text += f"\n{match.names[0]} was waiting, and so keeps the board and the first move."
        if match.series:
            text += "\n" + match.series.summary()
        self._tell(match, Status.BEGIN_GAME, text)

    def moved(self, match: Match, seat: int, move: games.Move) -> None:
        self._tell(match, Status.OK, bodies.move(match, seat, move))

    def ended(self, match: Match, result: Result) -> None:
        asked = self._asking
        self._tell(match, Status.END_GAME, bodies.ending(match, result))
        if asked and result.reason is games.Reason.RESIGNED:
            self._leave_gap()  # Or challenging and resigning could keep an opponent held for ever.
        self.release(match)
        if self.lobby.closing and not self.match:
            self._leave_gap()
            self.disconnect(Disconnect.STOPPING)

    def _tell(self, match: Match, status: Status, text: str) -> None:
        if self._asking and self in match.players:
            self._asking = False
            self._send(status, text)
        else:
            self._news.add(text)

    # Sending

    def bad_frame(self, error: FrameError) -> None:
        self._refuse(Status.ERROR, str(error), last=True)

    def disconnect(self, why: Disconnect) -> None:
        if any(last for _, last in self._outbox):
            return
        status = _DISCONNECTS.get(why, Status.SERVICE_UNAVAILABLE)
        self.refused(status.value, why.value)
        # There will be no PING to fetch the news, which may hold a result.
        self._send(status, f"{self._news.take_latest()}\n{why.value}".lstrip(), last=True)

    def _refuse(self, status: Status, why: str, *, last: bool = False) -> None:
        self.refused(status.value, why)
        self._send(status, why, last=last)

    def _send(self, status: Status, body: str, *, last: bool = False) -> None:
        if last:
            self.lobby.leave(self)
        self._outbox.append((Response(status, body), last))
        if self._gap is None:
            self._flush()

    def _leave_gap(self) -> None:
        if self._gap is None and not self.closing:
            self.hold("gap")
            self._gap = self.lobby.clock.callLater(GAP_SECONDS, self._end_gap)

    def _end_gap(self) -> None:
        self._gap = None
        self._flush()
        self.release("gap")

    def _flush(self) -> None:
        while self._outbox and not self.closing:
            response, last = self._outbox.pop(0)
            self.transport.write(codec.encode(response))
            if last:
                self.close()

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        cancel(self._gap)
        super().connectionLost(reason)


class Nim3Factory(LobbyFactory):
    protocol = Nim3Protocol


def _parameter(meaning: str, word: str) -> str | int:
    if meaning == "NAME":
        return word[:100]  # Longer than any name, and short enough to quote in a refusal.
    number = read_number(word)
    if number is None:
        raise BadParameters(f"{word[:40]} is not a number.")
    return number


def _in_our_words(refusal: Exception) -> str:
    if not isinstance(refusal, games.IllegalMove):
        return str(refusal)
    return str(refusal).replace("pile", "set").replace("Pile", "Set").replace("stone", "object")
