"""The server's part in one case: a verb for each step, and what the client was seen to do."""

import re
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NoReturn

from attrs import define, field

from nimd.course.check.cases import Case
from nimd.course.check.clients import games
from nimd.course.check.clients.program import NAME, Program, unread_bytes
from nimd.course.check.findings import Finding, Source
from nimd.course.check.play import frames
from nimd.course.check.play.client import Client, End, LastByteTimeout, Line, listen
from nimd.course.check.play.frames import Frame, framed
from nimd.course.check.play.harness import Stopped, format_exchange, visible
from nimd.games.nim import Nim, NoSuchPile
from nimd.games.rules import LOST, WON, IllegalMove, Move

#: Between two writes, so that the client has dealt with one before the next arrives.
GAP_SECONDS = 0.005
#: How many illegal moves in a row are refused before the game is given up.
MAX_TRIES = 50
#: How often a client may connect and hang up, to see whether the server is there.
MAX_CONNECTIONS = 5
MAX_NAME_LENGTH = 72

#: The ways in which MOVE's numbers may be meant, by the quirks that they show.
_READINGS: dict[tuple[str, ...], Callable[[int, int], Move]] = {
    (): lambda pile, count: (pile, count),
    ("from-one",): lambda pile, count: (pile - 1, count),
    ("count-first",): lambda count, pile: (pile, count),
    ("from-one", "count-first"): lambda count, pile: (pile - 1, count),
}
_IMPATIENT = "unexpected-MOVE"
#: Exceptions that come of parsing what is not there. Any other may be how a client gives up.
_UNINTENDED = re.compile("Index|Key|Value|Type|Attribute|Unbound|NullPointer|NumberFormat")


@define
class Referee:
    """Plays one case with one run of the client. It works around the `quirks` that it is given."""

    _case: Case
    _program: Program
    _rules: type[Nim]
    _timeout: float
    #: How long the client may take to move.
    _patience: float
    quirks: dict[str, Finding]
    findings: list[Finding] = field(factory=list)
    game: games.Game = field(factory=games.Game)
    #: The longest that it took over a move.
    slowest: float = 0
    _client: Client = field(init=False)
    _socket: socket.socket = field(init=False)
    _exchange: list[Line] = field(factory=list)
    _topics: tuple[str, ...] = ()
    _seat: int = 1
    _is_probe: bool = False
    _is_split: bool = False
    #: Frames that are held back until the client must answer, if they are to arrive together.
    _batch: list[str] | None = None
    #: Whether it has read each write in time, so that it is worth waiting for that again.
    _keeps_up: bool = True
    #: Whether the server ended the game early. An uncaught exception is then one way to leave.
    _may_raise: bool = False

    def run(self) -> None:
        self.findings += self.quirks.values()
        with suppress(Stopped):
            for step in re.split("[;\n]", self._case.steps):
                verb, *words = step.strip().split(" ", 1)
                getattr(self, verb)(*words)
        for one in self._program.incidents():
            if not (self._may_raise and one.what.startswith("an uncaught")):
                self._record(one.symptom, Source.PROCESS, "", *one.lines, what=one.what)
            elif _UNINTENDED.search(one.what):
                self._record("exception", Source.PROCESS, "", *one.lines, what=one.what)

    # The verbs

    def about(self, topic: str) -> None:
        self._topics += (topic,)

    def probe(self) -> None:
        """Look for the quirks that later cases must work around."""
        self._is_probe = True

    def split(self) -> None:
        self._is_split = True

    def batch(self) -> None:
        self._batch = []

    def join(self) -> None:
        """Expect a connection, and OPEN."""
        self._accept()
        for _ in range(MAX_CONNECTIONS):
            self._listen(self._program.patience, lambda: self._exchange)
            if not self._client.end or self._exchange[0][1] == "got":
                break
            self._exchange.clear()
            self._accept(again=True)
        frame = self._expect("OPEN", self._patience if self._exchange else 0)
        name = frame.fields[0].encode("latin-1").decode(errors="replace")
        if not re.fullmatch(rf"[^\0-\x1f\x7f]{{1,{MAX_NAME_LENGTH}}}", name):
            self._record("bad-name", Source.PROOF, "")

    def pair(self, words: str) -> None:
        """Send WAIT and NAME. The words are the client's number, and maybe its opponent's name."""
        number, _, name = words.partition(" ")
        self._seat = int(number)
        self.send("<WAIT|>")
        self.send(f"<NAME|{number}|{name or 'Referee'}|>")
        self._topics += ("seat",) * (self._seat == 2)

    def wait(self, board: str) -> None:
        """Say that it is the opponent's turn, and expect no move."""
        if _IMPATIENT in self.quirks:
            return
        self.send(f"<PLAY|{3 - self._seat}|{board}|>")
        if self._case.tier == "protocol" and self._batch is None:
            # A move out of turn may take as much thought as any other.
            self._listen(2 * self.slowest + self._timeout / 8, self._peek)
            if self._is_probe and (frame := self._peek()) and frame.kind == "MOVE":
                self._client.unread.popleft()
                said = "It was the opponent's turn."
                self.quirks[_IMPATIENT] = self._record(_IMPATIENT, Source.PROOF, "nothing", said)

    def play(self, board: str) -> None:
        """Play to the end. The opponent takes all that it can, which keeps the game short."""
        opening = self._rules.parse(board)
        self._play(opening, lambda now: max(now.legal_moves(), key=lambda move: move[1]))

    def deal(self, outlook: str) -> None:
        """Play a seeded board, on which the client's first position is "won" or "lost"."""
        value = WON if outlook == "won" else LOST
        self._play(games.opening(self._rules, self._case.id, self._seat, value), games.reply)

    def send(self, text: str, *, is_over: bool = False) -> None:
        """In `text`, <BODY> is a frame with the right length."""
        text = re.sub("<(.*?)>", lambda body: framed(body[1]), text)
        if self._batch is not None:
            self._batch.append(text)
            return
        self._let_it_read()
        if frame := self._peek():
            # A second OPEN is one fault, whether or not it is the client's turn when it is seen.
            expected = "nothing" if frame.kind == "MOVE" else "MOVE"
            self._fail(f"unexpected-{frame.kind}", expected, "It was not the client's turn.")
        if self._client.end and not is_over:
            self._fail_for_nothing("MOVE")
        self._write(text)

    def close(self, what: str) -> None:
        """End the connection after `what`. The client may close, exit or connect again."""
        program, client = self._program, self._client
        self._topics, self._may_raise = (), what in ("a FAIL", "a hang-up")
        self._let_it_read()
        self._exchange.append(("server", End.LEFT, ""))
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_WR)
        again: list[socket.socket] = []
        spinning_at = program.busy + self._timeout

        def has_reconnected() -> bool:
            again.extend(filter(None, [program.accept()]))
            return bool(again)

        def sent() -> list[Frame]:
            return [frame for frame in client.unread if frame.kind not in ("", "FAIL")]

        self._listen(
            program.patience, lambda: sent() or has_reconnected() or program.busy > spinning_at
        )
        if sent():
            self._fail(f"unexpected-{sent()[0].kind}", "close", what=what)
        if not (client.end or again):
            doing = "in a busy loop" if program.busy > spinning_at else "still waiting"
            self._fail("silence", "close", f"The client is {doing}.", what=what)
        self._wait(self._timeout, lambda: has_reconnected() or program.has_exited())

    # Playing

    def _play(self, position: Nim, reply: Callable[[Nim], Move]) -> None:
        turn, topics = 1, self._topics
        while not position.ending:
            if turn == self._seat:
                self.send(f"<PLAY|{turn}|{position}|>")
                self._topics = topics if position.value == WON else ("lost", *topics)
                position = position.play(self._move(position))
                self._topics = topics
            else:
                self.wait(str(position))
                position = position.play(reply(position))
            turn = 3 - turn
        # `winner` counts seats from 0, and the last mover is the one whose turn it is not.
        winner = 2 if position.winner(2 - turn) else 1
        self.game.is_finished = bool(self.game.turns)
        self.send(f"<OVER|{winner}|{position}||>", is_over=True)
        self._flush()

    def _move(self, position: Nim) -> Move:
        """The client's legal move. An illegal one is refused, and it may try again."""
        self._flush()
        self.game.turns.append((position, None))
        began = self._program.now
        frame = self._expect("MOVE", self._patience)
        self.slowest = max(self.slowest, self._program.now - began)
        for tries in range(MAX_TRIES):
            move = self._read_move(frame, position)
            try:
                position.play(move)
            except IllegalMove as error:
                if not tries:
                    self._record_illegal(position, move)
                code = "32" if isinstance(error, NoSuchPile) else "33"
                self._write(framed(f"FAIL|{code} {frames.ERRORS[code]}|"))
                self._listen(self._timeout + 2 * self.slowest, self._peek)
                if not ((again := self._peek()) and again.kind == "MOVE"):
                    break
                frame = self._client.unread.popleft()
            else:
                self.game.turns[-1] = position, None if tries else move
                return move
        raise Stopped

    def _read_move(self, frame: Frame, position: Nim) -> Move:
        """The move that the client meant."""
        numbers = [*map(int, re.findall(r"-?[0-9]{1,9}", frame.raw.partition("MOVE")[2]))]
        if len(numbers) != 2:
            self._fail("garbage", "MOVE", "MOVE must hold two numbers.")
        if not frame.quirks and not all(re.fullmatch("-?[0-9]+", one) for one in frame.fields):
            self._record("not-a-number", Source.PROOF, "")
        if self._is_probe and len(self.game.turns) == 1 and not self._has("illegal"):
            for quirks, read in _READINGS.items():
                if read(*numbers) in position.legal_moves():
                    said = "It seems to mean MOVE|{}|{}|.".format(*read(*numbers))
                    self.quirks |= {q: self._record(q, Source.PROOF, "", said) for q in quirks}
                    break
        return _READINGS[self._misreadings()](*numbers)

    def _misreadings(self) -> tuple[str, ...]:
        return tuple(quirk for quirk in ("from-one", "count-first") if quirk in self.quirks)

    def _record_illegal(self, position: Nim, move: Move) -> None:
        if self._is_probe:
            # An earlier move was then legal in another numbering only by chance.
            for quirk in self._misreadings():
                self.findings.remove(self.quirks.pop(quirk))
        pile, count = move
        holds = (
            f"holds {position.piles[pile]}" if 0 <= pile < len(position.piles) else "is not there"
        )
        said = (
            f"It takes {count} from pile {pile} of {position}. Counting from 0, that pile {holds}."
        )
        self._record("illegal", Source.BYTES, "MOVE", said, what="illegal")

    # Reading and writing

    def _accept(self, *, again: bool = False) -> None:
        program = self._program
        found: list[socket.socket] = []

        def has_connected() -> bool:
            has_exited = program.has_exited()
            found.extend(filter(None, [program.accept()]))
            return bool(found) or has_exited

        self._wait(program.patience, has_connected)
        if not found:
            said = "It hung up at once." if again else "No connection came."
            self._fail("closed" if again else "no-connection", "OPEN", said)
        self._socket, last_byte = found[0], LastByteTimeout(self._timeout / 2)
        self._client = Client(
            "server", NAME, 0, found[0], self._exchange, last_byte, program.pauses
        )
        self._client.kinds = frames.FROM_CLIENT

    def _write(self, text: str) -> None:
        self._exchange.append(("server", "dribbled" if self._is_split else "sent", text))
        for piece in text if self._is_split else [text]:
            self._client.send(piece)
            if self._is_split:
                self._wait(GAP_SECONDS)

    def _flush(self) -> None:
        if self._batch:
            self._write("".join(self._batch))
            self._batch.clear()

    def _let_it_read(self) -> None:
        """Keep frames apart, so that a client that cannot read two together fails only for that."""
        if self._keeps_up:
            self._listen(self._timeout, lambda: not unread_bytes(self._socket))
            self._keeps_up = not unread_bytes(self._socket)
        self._listen(GAP_SECONDS, self._peek)

    def _wait(self, seconds: float, done: Callable[[], object] = bool) -> None:
        for pause in self._program.pauses(seconds):
            if done():
                return
            time.sleep(pause)

    def _listen(self, seconds: float, done: Callable[[], object]) -> None:
        """Read for `seconds`, or until `done()` or the end of the connection."""
        for pause in self._program.pauses(seconds):
            if listen([self._client], pause, done) or self._client.end:
                return

    def _peek(self) -> Frame | None:
        """The next message, if it has come. The quirks in what has come are recorded."""
        unread = self._client.unread
        while unread:
            frame = unread[0]
            for quirk in frame.quirks if frame.kind != "FAIL" else ():
                said = f"It sent {visible(frame.raw)}" + " between frames." * (not frame.kind)
                self._record(quirk, Source.PROOF, "", said)
            if frame.kind:
                return frame
            unread.popleft()
        return None

    def _expect(self, kind: str, seconds: float) -> Frame:
        self._listen(seconds, self._peek)
        if not (frame := self._peek()):
            self._fail_for_nothing(kind)
        if frame.kind != kind:
            self._fail(f"unexpected-{frame.kind}", kind, f"The server expected {kind}.")
        return self._client.unread.popleft()

    # Findings

    def _fail_for_nothing(self, kind: str) -> NoReturn:
        client = self._client
        if client.end is End.FLOOD or client.partial:
            self._fail("garbage", kind, f"The server expected a whole {kind}.")
        if client.end:
            self._fail("closed", kind)
        self._fail("silence", kind, f"No {kind} came in {self._patience:.2g} s.")

    def _fail(self, symptom: str, expected: str, *said: str, what: str = "") -> NoReturn:
        """Record what stops the case. A crash replaces the close or the silence that it caused."""
        if symptom == "closed":
            self._wait(self._timeout, self._program.has_exited)
        incidents = self._program.incidents()
        if symptom in ("closed", "no-connection") and (
            fatal := [x for x in incidents if x.is_fatal]
        ):
            symptom, what, said = fatal[0].symptom, fatal[0].what, fatal[0].lines
        else:
            said += self._program.ending()
        # The diagnosis takes a finding with a "what" to mean that its case was not answered.
        self._record(symptom, Source.BYTES, expected, *said, what=what or symptom)
        raise Stopped

    def _has(self, symptom: str) -> bool:
        return any(seen.symptom == symptom for seen in self.findings)

    def _record(
        self, symptom: str, source: Source, expected: str, *said: str, **values: str
    ) -> Finding:
        """Each thing is recorded once in a case."""
        for seen in self.findings:
            if (seen.symptom, seen.values) == (symptom, values):
                return seen
        topics = self._topics if source is Source.BYTES else ()
        exchange = format_exchange(self._exchange, peer="client")
        self.findings.append(Finding(symptom, source, expected, topics, values, exchange, said))
        return self.findings[-1]
