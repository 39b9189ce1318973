"""A case being played: its clients, its waits, and what has been found."""

import random
import re
import statistics
import string
import time
from collections.abc import Callable, Iterable, Mapping

from attrs import define, evolve, field

from nimd.course.check.findings import Finding, Source
from nimd.course.check.play import explain
from nimd.course.check.play.frames import Frame, framed
from nimd.course.check.play.peer import End, LastByte, Line, Peer, listen
from nimd.course.check.watch.servers import Server

#: After a wrong message, whatever is on its way gets this long to arrive for the report.
REST_SECONDS = 0.03
#: A server that the machine keeps waiting for a processor gets up to so many timeouts more.
STALL_TIMEOUTS = 4
#: For a server that miscounts, what must be added to the length of each frame sent to it.
MISCOUNTS = {f"wants-length{extra:+}": extra for extra in (-1, 1, 5, 3, -5)}
#: The label of a client that is no part of the case.
SPARE = "_"


class Stopped(Exception):
    """The case cannot go on. The scene's findings say why, if the server is at fault."""


class OutOfTime(Exception):
    """The whole check's time is up."""


@define
class Game:
    """A game as the case means it to stand."""

    players: tuple[Peer, Peer]
    piles: list[int] = field(factory=lambda: [1, 3, 5, 7, 9])
    #: The seat of the player to move.
    turn: int = 0

    @property
    def board(self) -> str:
        return " ".join(map(str, self.piles))


class Scene:
    """Clients of one server. It plays along with the server's known `habits`, and notes each."""

    def __init__(
        self,
        server: Server,
        seconds: float,
        deadline: float,
        habits: Mapping[str, Finding],
        last_byte: LastByte,
    ) -> None:
        self.server = server
        #: How long an answer may take.
        self.seconds = seconds
        self.deadline = deadline
        self.habits = habits
        self.findings: list[Finding] = []
        #: The share of `seconds` that the server is given to notice a departure.
        self.grace = 1 / 16
        self._last_byte = last_byte
        self._delays = [0.0]
        self._sent_at = time.monotonic()
        self.peers: dict[str, Peer] = {}
        #: A connection made ahead of its need, for a server that is silent until it has two.
        self.spare: Peer | None = None
        self.clear()

    def clear(self) -> None:
        """Hang up every client, and begin again with new names."""
        for peer in [*self.peers.values(), *filter(None, [self.spare])]:
            peer.leave()
        self.peers, self.spare = {}, None
        self.games: dict[Peer, Game] = {}
        self.exchange: list[Line] = []
        self.topics: tuple[str, ...] = ()
        self._tag = "".join(random.choices(string.ascii_lowercase, k=7))

    def has_habit(self, habit: str) -> bool:
        """A case that asks, and is told yes, has been helped past the habit and so shows it."""
        if habit in self.habits and self.habits[habit] not in self.findings:
            self.findings.append(self.habits[habit])
        return habit in self.habits

    # Clients

    def name(self, label: str) -> str:
        return self.peers[label].name if label in self.peers else self._tag + label

    def peer(self, label: str) -> Peer:
        if label not in self.peers:
            spare = self._take_spare(label)
            self.peers[label] = spare or self._connect(label)
            if not spare and self.has_habit("needs-two"):
                self.connect_spare()
        return self.peers[label]

    def connect_spare(self) -> None:
        self.spare = self._connect(SPARE)

    def _connect(self, label: str) -> Peer:
        try:
            connected = self.server.connect(max(self.seconds, 0.5), self.deadline)
            peer = Peer(label, self.name(label), connected, self.exchange, self._last_byte)
        except OSError as error:
            self._mind_the_time()
            why = f"Client {label} could not connect: {error.strerror or error}."
            self.note("no-connection", Source.TIMING, [why], due="WAIT")
            raise Stopped from None
        peer.is_told_other_number = self.has_habit("other-number")
        return peer

    def _take_spare(self, label: str) -> Peer | None:
        if SPARE in self.peers and label.islower():
            # It was made to open, and may have been given the place that this client was to have.
            listen([self.peers[SPARE]], self.moment)
            if self.peers[SPARE].last("NAME"):
                raise Stopped
            self.peers.pop(SPARE).leave()
        spare, self.spare = self.spare, None
        if spare is None:
            return None
        if any(peer.end for peer in self.peers.values()):
            listen([spare], self.moment)  # It may be closed along with its partner.
        spare.label, spare.name = label, self.name(label)
        return None if spare.end else spare

    def where(self, peer: Peer) -> str:
        if game := self.games.get(peer):
            return "in a game" if game.players[game.turn] is peer else "out of turn"
        return "while waiting" if peer.greeted else "before WAIT"

    # Sending

    def send(self, peer: Peer, text: str, gap: float = 0) -> None:
        """In `text`, <BODY> is a frame with the right length."""
        self.server.look()
        text = re.sub("<(.*?)>", lambda body: framed(body[1]), text)
        peer.send(self._as_wanted(text), gap)
        self._sent_at = time.monotonic()

    def move(self, pile: int, count: int) -> str:
        """The fields of a MOVE, as this server reads them."""
        pile += self.has_habit("from-one")
        return f"{count}|{pile}" if self.has_habit("count-first") else f"{pile}|{count}"

    def _as_wanted(self, text: str) -> str:
        extra = sum(extra for habit, extra in MISCOUNTS.items() if self.has_habit(habit))

        def miscounted(length: re.Match[str]) -> str:
            if not 0 <= int(length[0]) + extra <= 99:
                raise Stopped  # There is no way to put this case to such a server.
            return f"{int(length[0]) + extra:02}"

        text = re.sub(r"(?<=\d\|)(?<![^|]\d\|)\d\d(?=\|[A-Z])", miscounted, text)
        if self.has_habit("wants-line-end"):
            text = re.sub(r"\|(?=0\|\d\d\|[A-Z]|$)", "|\n", text)
        return text

    # Waiting

    def answered(self) -> None:
        self._delays.append(time.monotonic() - self._sent_at)

    @property
    def pace(self) -> float:
        """How long this server usually takes to answer."""
        return statistics.median_high(self._delays)

    @property
    def moment(self) -> float:
        """Long enough for the server to have done whatever it was going to."""
        return min(max(self.seconds / 16, 2 * self.pace), self.seconds)

    def sleep(self, seconds: float) -> None:
        time.sleep(max(min(seconds, self.deadline - time.monotonic()), 0))
        self._mind_the_time()

    def listen(self, peers: Iterable[Peer], seconds: float, done: Callable[[], object]) -> bool:
        if not listen(peers, min(seconds, self.deadline - time.monotonic()), done) and seconds:
            self._mind_the_time()
            if seconds >= self.seconds:
                self.server.catch_up(
                    min(STALL_TIMEOUTS * seconds, self.deadline - time.monotonic())
                )
                listen(peers, REST_SECONDS, done)
        return bool(done())

    def _mind_the_time(self) -> None:
        if time.monotonic() >= self.deadline:
            raise OutOfTime

    # Finding fault

    def blame(
        self,
        peer: Peer,
        symptom: str,
        source: Source,
        wanted: str,
        got: Frame | None,
        due: str = "",
    ) -> Finding:
        """Note that `peer` had `got`, or no whole frame, where it `wanted` something else."""
        listen(self.peers.values(), REST_SECONDS if got and source is Source.BYTES else 0)
        if any(other.end is End.FLOOD for other in self.peers.values()):
            symptom, source = "flood", Source.BYTES
        ending = explain.ENDS[peer.end] if peer.end else f"silence for {self.seconds:.2g} s"
        details = explain.difference(
            peer.label, wanted, got.raw if got else peer.partial, "" if got else ending
        )
        values = {"due": due, "got": got.code or got.kind if got else "", "where": self.where(peer)}
        return self.note(symptom, source, details, **values)

    def note(self, symptom: str, source: Source, details: Iterable[str], **values: str) -> Finding:
        exchange, due = explain.exchange(self.exchange), values.get("due", "")
        finding = Finding(symptom, source, due, self.topics, values, exchange, tuple(details))
        self.findings.append(finding)
        return finding

    def amend(
        self, old: Finding, symptom: str, source: Source, details: Iterable[str], **values: str
    ) -> None:
        """Say more exactly what a finding was."""
        new = evolve(old, details=(*old.details, *details), values={**old.values, **values})
        self.findings[self.findings.index(old)] = evolve(new, symptom=symptom, source=source)
