"""The harness for one attempt at a case: its clients, timeouts, exchange and findings."""

import random
import re
import socket
import statistics
import string
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NoReturn

from attrs import Factory, define, evolve, field

from nimd.course.check.findings import Finding, Source
from nimd.course.check.play.client import Client, End, LastByteTimeout, Line, listen
from nimd.course.check.play.frames import Frame, framed
from nimd.course.check.watch.servers import Server

#: After a wrong message, whatever is on its way gets this long to arrive for the report.
TRAILING_SECONDS = 0.03
#: With more clients than this, it costs too much to let the server catch up after every step.
MAX_CLIENTS_IN_STEP = 32
#: For a server that miscounts, what must be added to the length of each frame sent to it.
LENGTH_OFFSETS = {f"wants-length{extra:+}": extra for extra in (-1, 1, 5, 3, -5)}
#: The label of a client that is no part of the case.
SPARE = "_"
MAX_BYTES_SHOWN = 120
MAX_LINES_KEPT = 40

_ENDS: dict[str, str] = {
    End.CLOSE: "the server closed the connection",
    End.RESET: "the server reset the connection",
    End.FLOOD: "the server would not stop talking",
    End.LEFT: "hung up",
}


class Stopped(Exception):
    """The case cannot go on. The harness's findings say why, if the server is at fault."""


class OutOfTime(Exception):
    """The whole check's time is up."""


@define
class Game:
    """The state that a game should be in."""

    players: tuple[Client, Client]
    piles: list[int] = field(factory=lambda: [1, 3, 5, 7, 9])
    #: The seat of the player to move.
    turn: int = 0

    @property
    def board(self) -> str:
        return " ".join(map(str, self.piles))


def _random_prefix() -> str:
    return "".join(random.choices(string.ascii_lowercase, k=7))


@define
class Harness:
    """Drives the clients of one server. It works around the known `quirks`, and records each.

    The server catches up after each step, and waits are timed by its clock. So it sees the same
    events in the same order, however busy the machine is.
    """

    server: Server
    #: How long an answer may take.
    timeout: float
    deadline: float
    quirks: Mapping[str, Finding]
    _last_byte: LastByteTimeout
    #: The share of `timeout` that the server is given to notice a departure.
    grace: float = 1 / 16
    #: No wait is longer than this share of `timeout`.
    patience: float = 1
    findings: list[Finding] = field(factory=list)
    clients: dict[str, Client] = field(factory=dict)
    #: An extra connection, for a server that is silent until it has two.
    spare: Client | None = None
    games: dict[Client, Game] = field(factory=dict)
    exchange: list[Line] = field(factory=list)
    topics: tuple[str, ...] = ()
    _name_prefix: str = field(factory=_random_prefix)
    _delays: list[float] = field(factory=lambda: [0.0])
    _sent_at: float = field(default=Factory(lambda self: self.waited, takes_self=True))

    def reset(self) -> None:
        """Hang up every client, forget the findings, and begin again with new names."""
        for client in [*self.clients.values(), *filter(None, [self.spare])]:
            client.leave()
        self.clients, self.spare, self.games = {}, None, {}
        self.findings, self.exchange, self.topics = [], [], ()
        self._name_prefix = _random_prefix()

    @property
    def failures(self) -> list[Finding]:
        """The findings that need a retry to confirm them."""
        return [seen for seen in self.findings if seen.needs_retry]

    def has_quirk(self, quirk: str) -> bool:
        """Whether the server has this quirk. If so, it is added to this case's findings."""
        if quirk in self.quirks and self.quirks[quirk] not in self.findings:
            self.findings.append(self.quirks[quirk])
        return quirk in self.quirks

    def give_up(self, quirk: str) -> NoReturn:
        """Stop a case that cannot be played around what the server does."""
        self.server.remarks.unchecked.add(f"Some rules were not checked: the server {quirk}.")
        raise Stopped

    # Clients

    def name(self, label: str) -> str:
        return self.clients[label].name if label in self.clients else self._name_prefix + label

    def client(self, label: str) -> Client:
        if label not in self.clients:
            spare = self._take_spare(label)
            self.clients[label] = spare or self._connect(label)
            if not spare and self.has_quirk("needs-two"):
                self.connect_spare()
        return self.clients[label]

    def connect_spare(self) -> None:
        self.spare = self._connect(SPARE)

    def _connect(self, label: str) -> Client:
        try:
            connected = self.server.connect(max(self.timeout, 0.5), self.deadline)
            connected.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except OSError as error:
            self._check_deadline()
            why = f"Client {label} could not connect: {error.strerror or error}."
            self.record("no-connection", Source.TIMING, [why], expected="WAIT")
            raise Stopped from None
        name, port = self.name(label), connected.getsockname()[1]
        client = Client(label, name, port, connected, self.exchange, self._last_byte, self._pauses)
        self.catch_up()
        client.swaps_number = self.has_quirk("other-number")
        return client

    def _take_spare(self, label: str) -> Client | None:
        if SPARE in self.clients and label.islower():
            # The spare has sent OPEN, so it may have been paired in this client's place.
            self.listen([self.clients[SPARE]], self.settle_time)
            if self.clients[SPARE].last("NAME"):
                self.give_up("answers nobody until two have connected")
            self.leave(self.clients.pop(SPARE))
        spare, self.spare = self.spare, None
        if spare is None:
            return None
        if any(client.end for client in self.clients.values()):
            self.listen([spare], self.settle_time)  # It may be closed along with its partner.
        spare.label, spare.name = label, self.name(label)
        return None if spare.end else spare

    def where(self, client: Client) -> str:
        if game := self.games.get(client):
            return "in a game" if game.players[game.turn] is client else "out of turn"
        return "while waiting" if client.greeted else "before WAIT"

    # Sending

    def send(self, client: Client, text: str, gap: float = 0) -> None:
        """In `text`, <BODY> is a frame with the right length. `gap` seconds follow each byte."""
        text = self._apply_quirks(re.sub("<(.*?)>", lambda body: framed(body[1]), text))
        self.exchange.append((client.label, "dribbled" if gap else "sent", text))
        for piece in text if gap else [text]:
            client.send(piece)
            if gap:
                self.sleep(gap)
            elif not client.is_corked:
                self.catch_up()
        self._sent_at = self.waited

    def leave(self, client: Client, *, reset: bool = False) -> None:
        if not client.end:
            client.leave(reset=reset)
            self.catch_up()

    def move(self, pile: int, count: int) -> str:
        """The fields of a MOVE, as this server reads them."""
        pile += self.has_quirk("from-one")
        return f"{count}|{pile}" if self.has_quirk("count-first") else f"{pile}|{count}"

    def _apply_quirks(self, text: str) -> str:
        extra = sum(extra for quirk, extra in LENGTH_OFFSETS.items() if self.has_quirk(quirk))

        def miscounted(length: re.Match[str]) -> str:
            if not 0 <= int(length[0]) + extra <= 99:
                self.give_up("wants lengths that do not fit in two digits")
            return f"{int(length[0]) + extra:02}"

        text = re.sub(r"(?<=\d\|)(?<![^|]\d\|)\d\d(?=\|[A-Z])", miscounted, text)
        if self.has_quirk("wants-line-end"):
            text = re.sub(r"\|(?=0\|\d\d\|[A-Z]|$)", "|\n", text)
        return text

    # Waiting

    @property
    def waited(self) -> float:
        """The time on the server's clock."""
        return self.server.clock.now

    def answered(self) -> None:
        self._delays.append(self.waited - self._sent_at)

    @property
    def latency(self) -> float:
        """How long this server usually takes to answer."""
        return statistics.median_high(self._delays)

    @property
    def settle_time(self) -> float:
        """Long enough for the server to have done whatever it was going to."""
        return min(max(self.timeout / 16, 2 * self.latency), self.timeout)

    def catch_up(self) -> None:
        """Wait until the server has done all that it is going to do at once."""
        if len(self.clients) <= MAX_CLIENTS_IN_STEP:
            for pause in self.server.clock.catch_up():
                self._check_deadline()
                time.sleep(pause)
            self.server.follow_children()

    def sleep(self, seconds: float) -> None:
        for pause in self._pauses(seconds):
            time.sleep(pause)
        self.server.follow_children()

    def listen(
        self, clients: Iterable[Client], seconds: float, done: Callable[[], object] = bool
    ) -> bool:
        """Read for `seconds`, or until `done()` or every client has ended. Return `done()`."""

        def is_over(pause: float) -> bool:
            return listen(clients, pause, done) or all(client.end for client in clients)

        if not is_over(0) and seconds:
            any(map(is_over, self._pauses(min(seconds, self.timeout * self.patience))))
            self.catch_up()
        return bool(done())

    def _pauses(self, seconds: float) -> Iterator[float]:
        for pause in self.server.clock.pauses(seconds):
            self._check_deadline()
            yield pause

    def _check_deadline(self) -> None:
        if time.monotonic() >= self.deadline:
            raise OutOfTime

    # Recording findings

    def record_mismatch(
        self,
        client: Client,
        symptom: str,
        source: Source,
        wanted: str,
        got: Frame | None,
        expected: str = "",
    ) -> Finding:
        """Record that `client` received `got`, or no whole frame, instead of `wanted`."""
        trailing = TRAILING_SECONDS if got and source is Source.BYTES else 0
        self.listen(self.clients.values(), trailing)
        if any(other.end is End.FLOOD for other in self.clients.values()):
            symptom, source = "flood", Source.BYTES
        seconds = self.timeout * self.patience
        ending = _ENDS[client.end] if client.end else f"silence for {seconds:.2g} s"
        raw, ending = (got.raw, "") if got else (client.partial, ending)
        details = _difference(client.label, wanted, raw, ending)
        values = {"got": got.code or got.kind if got else "", "where": self.where(client)}
        return self.record(symptom, source, details, expected=expected, **values)

    def record(
        self, symptom: str, source: Source, details: Iterable[str], **values: str
    ) -> Finding:
        exchange, expected = format_exchange(self.exchange), values.get("expected", "")
        finding = Finding(symptom, source, expected, self.topics, values, exchange, tuple(details))
        self.findings.append(finding)
        return finding

    def amend(
        self, old: Finding, symptom: str, source: Source, details: Iterable[str], **values: str
    ) -> None:
        """Say more exactly what a finding was."""
        new = evolve(old, details=(*old.details, *details), values={**old.values, **values})
        self.findings[self.findings.index(old)] = evolve(new, symptom=symptom, source=source)


def visible(data: str) -> str:
    text = data[:MAX_BYTES_SHOWN].encode("unicode_escape").decode()
    if text.endswith(" "):
        text = text[:-1] + r"\x20"
    return text + ("..." if len(data) > MAX_BYTES_SHOWN else "")


def format_exchange(lines: list[Line], peer: str = "server") -> tuple[str, ...]:
    ends = {end: words.replace("server", peer) for end, words in _ENDS.items()}
    shown = [
        f"  {label} {what:<8} {visible(data)}" if data else f"  {label} ({ends.get(what, what)})"
        for label, what, data in lines[-MAX_LINES_KEPT:]
    ]
    return ("  ...", *shown) if len(lines) > MAX_LINES_KEPT else tuple(shown)


def _difference(label: str, wanted: str, got: str, ending: str) -> tuple[str, ...]:
    """`wanted` is a frame or some words, and `ending` is what followed `got`, if that matters."""
    received = " and then ".join(filter(None, [visible(got), ending]))
    lines = (
        f"Client {label} expected  {wanted}",
        f"     but received  {received if got else f'nothing: {ending}'}",
    )
    if not (got and wanted.startswith("0|")):
        return lines
    same = next(at for at in range(len(wanted), -1, -1) if got.startswith(wanted[:at]))
    return (*lines, " " * (19 + same) + f"^ the first difference, at byte {same + 1}")
