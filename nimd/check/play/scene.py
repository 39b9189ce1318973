"""A case being played: its clients, what each is due, and what has been found."""

import random
import re
import statistics
import string
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import NoReturn

from attrs import define, evolve, field

from nimd.check.findings import Finding, Source
from nimd.check.play import explain, symptoms
from nimd.check.play.frames import Frame, framed
from nimd.check.play.peer import End, Line, Peer, listen
from nimd.check.watch.servers import Server

#: After a wrong message, whatever is on its way gets this long to arrive for the report.
REST_SECONDS = 0.03
#: For each habit of a server's that needs it, what is added to the length of a frame sent to it.
MISCOUNTS = {"wants-length-1": -1, "wants-length+1": 1, "wants-length+5": 5}


class Stopped(Exception):
    """The case cannot go on. The scene's last finding says why."""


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
        self, server: Server, seconds: float, deadline: float, habits: Mapping[str, Finding]
    ) -> None:
        self.server = server
        #: How long an answer may take.
        self.seconds = seconds
        self.deadline = deadline
        self.habits = habits
        self.findings: list[Finding] = []
        #: The share of `seconds` that the server is given to notice a departure.
        self.grace = 1 / 16
        self._delays = [0.0]
        self._sent_at = time.monotonic()
        self.peers: dict[str, Peer] = {}
        #: A connection made ahead of its need, for a server that is silent until it has two.
        self._spare: Peer | None = None
        self.clear()

    def clear(self) -> None:
        """Hang up every client, and begin again with new names."""
        for peer in [*self.peers.values(), *filter(None, [self._spare])]:
            peer.leave()
        self.peers, self._spare = {}, None
        self.games: dict[Peer, Game] = {}
        self.exchange: list[Line] = []
        self.topic = ""
        self._tag = "".join(random.choices(string.ascii_lowercase, k=7))
        #: The last PLAY that each client was due, and the last FAIL that its opponent was.
        self._plays: dict[Peer, Frame] = {}
        self._overheard: dict[Peer, Frame] = {}

    # Clients

    def name(self, label: str) -> str:
        return self.peers[label].name if label in self.peers else self._tag + label

    def peer(self, label: str) -> Peer:
        if label not in self.peers:
            self.peers[label] = self._take_spare(label) or self._connect(label)
        return self.peers[label]

    def _connect(self, label: str) -> Peer:
        try:
            seconds = max(self.seconds, 0.5)
            peer = Peer(label, self.name(label), self.server.connect(seconds), self.exchange)
            if self.has_habit("needs-two"):
                self._spare = Peer("-", self._tag, self.server.connect(seconds), self.exchange)
        except OSError as error:
            why = f"Client {label} could not connect: {error.strerror or error}."
            self.note("no-connection", Source.TIMING, [why])
            raise Stopped from None
        return peer

    def _take_spare(self, label: str) -> Peer | None:
        spare, self._spare = self._spare, None
        if spare is None:
            return None
        if any(peer.end for peer in self.peers.values()):
            listen([spare], self.moment)  # It may be closed along with its partner.
        spare.label, spare.name = label, self.name(label)
        if spare.opened:
            spare.leave()
        return None if spare.end else spare

    def has_habit(self, habit: str) -> bool:
        """A case that asks, and is told yes, has been helped past the habit and so shows it."""
        if habit in self.habits and self.habits[habit] not in self.findings:
            self.findings.append(self.habits[habit])
        return habit in self.habits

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
        text = re.sub(
            r"(?<![^|])0\|(\d\d)\|(?=[A-Z])", lambda head: f"0|{int(head[1]) + extra:02}|", text
        )
        if self.has_habit("wants-line-end"):
            text = re.sub(r"\|(?=0\|\d\d\|[A-Z]|$)", "|\n", text)
        return text

    # Waiting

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
        if not listen(peers, min(seconds, self.deadline - time.monotonic()), done):
            self._mind_the_time()
        return bool(done())

    def _mind_the_time(self) -> None:
        if time.monotonic() >= self.deadline:
            raise OutOfTime

    def peek(self, peer: Peer, seconds: float, wanted: Frame | None = None) -> Frame | None:
        """The next frame that matters, if one comes in time."""

        def arrived() -> bool:
            while peer.unread and self._is_beside_the_point(peer, peer.unread[0], wanted):
                peer.unread.popleft()
            return bool(peer.unread)

        return peer.unread[0] if self.listen([peer], seconds, arrived) else None

    def _is_beside_the_point(self, peer: Peer, frame: Frame, wanted: Frame | None) -> bool:
        for slip in frame.slips:
            self.blame(peer, slip, Source.HABIT, frame.proper or "nothing", frame)
        if frame == wanted:
            return False
        if frame.kind == "FAIL" and frame == self._overheard.get(peer):
            del self._overheard[peer]
            self.blame(peer, "refusal-shared", Source.HABIT, "nothing", frame)
            return True
        if frame.kind == "PLAY" and frame.fields[1] == "0 0 0 0 0" and self._is_won(peer, wanted):
            self.blame(peer, "play-before-over", Source.HABIT, "OVER", frame)
            return True
        # The definition does not forbid sending PLAY again.
        return not frame.kind or frame == self._plays.get(peer)

    def _is_won(self, peer: Peer, wanted: Frame | None) -> bool:
        return wanted is not None and wanted.kind == "OVER" and peer in self.games

    # Expecting

    def expect(self, peer: Peer, wanted: Frame) -> None:
        """Raises `Stopped` if what comes leaves no way to go on."""
        if self._is_excused(peer, wanted):
            return
        words = wanted.proper if wanted != symptoms.ANY_FAIL else "a FAIL"
        due = symptoms.due(wanted)
        if not (got := self.peek(peer, self.seconds, wanted)):
            self.stop(peer, words, due)
        self._delays.append(time.monotonic() - self._sent_at)
        if (wanted.kind, got.kind) == ("WAIT", "NAME"):
            self.blame(peer, "no-second-wait", Source.HABIT, words, got)
            return
        peer.unread.popleft()
        departed = [other.name for other in self.peers.values() if other.end is End.LEFT]
        wrong = symptoms.compare(wanted, got, peer.name, departed)
        if wrong and got.kind == "WAIT" and self.peek(peer, self.moment, wanted) == wanted:
            self.blame(peer, "wait-before-fail", Source.BYTES, words, got, due)
            got, wrong = peer.unread.popleft(), []
        for symptom in wrong:
            self.blame(peer, symptom, Source.BYTES, words, got, due)
        if wrong and not symptoms.can_go_on(wanted, got, wrong):
            raise Stopped
        self._account_for(peer, got)

    def _is_excused(self, peer: Peer, wanted: Frame) -> bool:
        """Whether a habit means that `wanted` will not come, or not yet."""
        if wanted.kind == "WAIT" and (self.has_habit("late-wait") or self.has_habit("no-wait")):
            return not self.peek(peer, self.moment)
        if wanted.kind == "PLAY" and self.games[peer].players[int(wanted.fields[0]) - 1] != peer:
            return self.has_habit("play-to-one")
        if wanted.kind == "FAIL" and self._spare and self.has_habit("needs-two-opens"):
            self._spare.opened = True
            self.send(self._spare, f"<OPEN|{self._spare.name}|>")
        return False

    def _account_for(self, peer: Peer, frame: Frame) -> None:
        if frame.kind == "PLAY":
            self._plays[peer] = frame
        if frame.kind == "FAIL":
            self.topic = "after-error" if frame.is_last else "after-refusal"
        if frame.kind == "FAIL" and not frame.is_last and peer in self.games:
            others = (other for other in self.games[peer].players if other is not peer)
            self._overheard |= dict.fromkeys(others, frame)

    # Finding fault

    def stop(self, peer: Peer, wanted: str, due: str) -> NoReturn:
        """End the case over whatever `peer` has, or lacks, in place of what it `wanted`."""
        if got := next(iter(peer.unread), None):
            symptom = "refused" if got.kind == "FAIL" else f"unexpected-{got.kind}"
        elif peer.end is End.FLOOD or peer.partial:
            symptom = "flood" if peer.end is End.FLOOD else "garbage"
        else:
            symptom = "closed" if peer.end else "silence"
        source = Source.TIMING if symptom == "silence" else Source.BYTES
        self.blame(peer, symptom, source, wanted, got, due)
        raise Stopped

    def blame(
        self,
        peer: Peer,
        symptom: str,
        source: Source,
        wanted: str,
        got: Frame | None,
        due: str = "",
    ) -> None:
        """Note that `peer` had `got`, or no whole frame, where it `wanted` something else."""
        if source is Source.HABIT and any(seen.symptom == symptom for seen in self.findings):
            return
        if any(other.end is End.FLOOD for other in self.peers.values()):
            symptom, source = "flood", Source.BYTES
        listen(self.peers.values(), REST_SECONDS if got and source is Source.BYTES else 0)
        ending = explain.ENDS[peer.end] if peer.end else f"silence for {self.seconds:.2g} s"
        details = explain.difference(
            peer.label, wanted, got.raw if got else peer.partial, "" if got else ending
        )
        values = {"due": due, "got": got.code or got.kind if got else "", "where": self.where(peer)}
        self.note(symptom, source, details, **values)

    def note(self, symptom: str, source: Source, details: Iterable[str], **values: str) -> None:
        exchange = explain.exchange(self.exchange)
        due = values.get("due", "")
        self.findings.append(
            Finding(symptom, source, due, self.topic, values, exchange, tuple(details))
        )

    def amend(self, symptom: str, source: Source, details: Iterable[str], **values: str) -> None:
        """Say more exactly what the last finding was."""
        last = self.findings.pop()
        last = evolve(last, details=(*last.details, *details), values={**last.values, **values})
        self.findings.append(evolve(last, symptom=symptom, source=source))

    def where(self, peer: Peer) -> str:
        if game := self.games.get(peer):
            return "in a game" if game.players[game.turn] is peer else "out of turn"
        return "while waiting" if peer.last("WAIT") else "before OPEN"

    def drain(self) -> None:
        """Note the slips in whatever has come and was not asked for."""
        for peer in self.peers.values():
            with suppress(OutOfTime):
                self.peek(peer, 0)
