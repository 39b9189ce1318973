"""The harness for one attempt at a case: its clients, timeouts, exchange and findings."""

import random
import re
import socket
import statistics
import string
import time
from collections.abc import Callable, Iterable, Mapping

from attrs import define, evolve, field

from nimd.course.check.findings import Finding, Source
from nimd.course.check.play.client import Client, End, LastByteTimeout, Line, listen
from nimd.course.check.play.frames import Frame, framed
from nimd.course.check.watch.servers import Server

#: After a wrong message, whatever is on its way gets this long to arrive for the report.
TRAILING_SECONDS = 0.03
#: A server that is starved of CPU time gets up to this many extra timeouts.
STALL_TIMEOUTS = 4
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
    """Drives the clients of one server. It works around the known `quirks`, and records each."""

    server: Server
    #: How long an answer may take.
    timeout: float
    deadline: float
    quirks: Mapping[str, Finding]
    _last_byte: LastByteTimeout
    #: The share of `timeout` that the server is given to notice a departure.
    grace: float = 1 / 16
    findings: list[Finding] = field(factory=list)
    clients: dict[str, Client] = field(factory=dict)
    #: An extra connection, for a server that is silent until it has two.
    spare: Client | None = None
    games: dict[Client, Game] = field(factory=dict)
    exchange: list[Line] = field(factory=list)
    topics: tuple[str, ...] = ()
    _name_prefix: str = field(factory=_random_prefix)
    _delays: list[float] = field(factory=lambda: [0.0])
    _sent_at: float = field(factory=time.monotonic)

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
        client = Client(label, name, port, connected, self.exchange, self._last_byte)
        client.swaps_number = self.has_quirk("other-number")
        return client

    def _take_spare(self, label: str) -> Client | None:
        if SPARE in self.clients and label.islower():
            # The spare has sent OPEN, so it may have been paired in this client's place.
            listen([self.clients[SPARE]], self.settle_time)
            if self.clients[SPARE].last("NAME"):
                raise Stopped
            self.clients.pop(SPARE).leave()
        spare, self.spare = self.spare, None
        if spare is None:
            return None
        if any(client.end for client in self.clients.values()):
            listen([spare], self.settle_time)  # It may be closed along with its partner.
        spare.label, spare.name = label, self.name(label)
        return None if spare.end else spare

    def where(self, client: Client) -> str:
        if game := self.games.get(client):
            return "in a game" if game.players[game.turn] is client else "out of turn"
        return "while waiting" if client.greeted else "before WAIT"

    # Sending

    def send(self, client: Client, text: str, gap: float = 0) -> None:
        """In `text`, <BODY> is a frame with the right length."""
        self.server.poll()
        text = re.sub("<(.*?)>", lambda body: framed(body[1]), text)
        client.send(self._apply_quirks(text), gap)
        self._sent_at = time.monotonic()

    def move(self, pile: int, count: int) -> str:
        """The fields of a MOVE, as this server reads them."""
        pile += self.has_quirk("from-one")
        return f"{count}|{pile}" if self.has_quirk("count-first") else f"{pile}|{count}"

    def _apply_quirks(self, text: str) -> str:
        extra = sum(extra for quirk, extra in LENGTH_OFFSETS.items() if self.has_quirk(quirk))

        def miscounted(length: re.Match[str]) -> str:
            if not 0 <= int(length[0]) + extra <= 99:
                raise Stopped  # The adjusted length does not fit in two digits.
            return f"{int(length[0]) + extra:02}"

        text = re.sub(r"(?<=\d\|)(?<![^|]\d\|)\d\d(?=\|[A-Z])", miscounted, text)
        if self.has_quirk("wants-line-end"):
            text = re.sub(r"\|(?=0\|\d\d\|[A-Z]|$)", "|\n", text)
        return text

    # Waiting

    def answered(self) -> None:
        self._delays.append(time.monotonic() - self._sent_at)

    @property
    def latency(self) -> float:
        """How long this server usually takes to answer."""
        return statistics.median_high(self._delays)

    @property
    def settle_time(self) -> float:
        """Long enough for the server to have done whatever it was going to."""
        return min(max(self.timeout / 16, 2 * self.latency), self.timeout)

    def sleep(self, seconds: float) -> None:
        time.sleep(max(min(seconds, self.deadline - time.monotonic()), 0))
        self._check_deadline()

    def listen(self, clients: Iterable[Client], seconds: float, done: Callable[[], object]) -> bool:
        if not listen(clients, min(seconds, self.deadline - time.monotonic()), done) and seconds:
            self._check_deadline()
            if seconds >= self.timeout:
                if tree := self.server.tree:
                    left = self.deadline - time.monotonic()
                    tree.process.wait_for_cpu(min(STALL_TIMEOUTS * seconds, left))
                listen(clients, TRAILING_SECONDS, done)
        return bool(done())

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
        listen(self.clients.values(), TRAILING_SECONDS if got and source is Source.BYTES else 0)
        if any(other.end is End.FLOOD for other in self.clients.values()):
            symptom, source = "flood", Source.BYTES
        ending = _ENDS[client.end] if client.end else f"silence for {self.timeout:.2g} s"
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


def _visible(data: str) -> str:
    text = data[:MAX_BYTES_SHOWN].encode("unicode_escape").decode()
    if text.endswith(" "):
        text = text[:-1] + r"\x20"
    return text + ("..." if len(data) > MAX_BYTES_SHOWN else "")


def format_exchange(lines: list[Line]) -> tuple[str, ...]:
    shown = [
        f"  {label} {what:<8} {_visible(data)}" if data else f"  {label} ({_ENDS.get(what, what)})"
        for label, what, data in lines[-MAX_LINES_KEPT:]
    ]
    return ("  ...", *shown) if len(lines) > MAX_LINES_KEPT else tuple(shown)


def _difference(label: str, wanted: str, got: str, ending: str) -> tuple[str, ...]:
    """`wanted` is a frame or some words, and `ending` is what followed `got`, if that matters."""
    received = " and then ".join(filter(None, [_visible(got), ending]))
    lines = (
        f"Client {label} expected  {wanted}",
        f"     but received  {received if got else f'nothing: {ending}'}",
    )
    if not (got and wanted.startswith("0|")):
        return lines
    same = next(at for at in range(len(wanted), -1, -1) if got.startswith(wanted[:at]))
    return (*lines, " " * (19 + same) + f"^ the first difference, at byte {same + 1}")
