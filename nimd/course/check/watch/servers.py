"""The server under test: one that is already running, or one that the checker runs."""

import math
import signal
import socket
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import NamedTuple

from nimd.course.check.watch import sanitizers
from nimd.course.check.watch.process import Process, fate, killer
from nimd.course.check.watch.tree import Tree

START_SECONDS = 10
STOP_SECONDS = 0.5
#: A sanitizer that has begun a report gets this long to finish it.
REPORT_SECONDS = 3
MAX_OUTPUT_LINES = 4
MAX_PORTS_TRIED = 100
#: An interpreter takes a processor to start, and a dozen at once would all be late.
_STARTING = threading.Semaphore(4)
#: One that has not listened in this time, and is asleep, lets another start beside it.
STARTING_TURN_SECONDS = 0.3


class NoServer(Exception):
    """There is nothing to test. The text is one line."""


class _ExitedEarly(NoServer):
    """The command ended before it listened."""


class Incident(NamedTuple):
    """Something that befell one of the server's processes."""

    symptom: str
    what: str
    lines: tuple[str, ...]
    #: Whether the process ended of it.
    is_fatal: bool = True


class Server:
    """A server that somebody else looks after, and so one that can only be talked to."""

    can_restart = False
    is_watched = False

    def __init__(self, host: str, port: int) -> None:
        self._address = host, port
        self._reached = self._refused = False

    def connect(self, seconds: float, deadline: float = math.inf) -> socket.socket:
        """Raises `NoServer` if there never was one, and OSError if it has gone.

        It has `seconds` to accept, and if it must be started again, until `deadline` at most.
        """
        try:
            connected = socket.create_connection(self._address, seconds)
        except (OSError, UnicodeError) as error:
            if self._reached:
                self._refused = isinstance(error, ConnectionRefusedError)
                raise
            why = getattr(error, "strerror", None) or error
            raise NoServer("cannot reach {} port {}: {}".format(*self._address, why)) from None
        self._reached = True
        return connected

    def twin(self) -> "Server":
        """Another like it, which shares nothing with it if that can be had."""
        return self

    def look(self) -> None:
        """Called before anything that could make a process crash."""

    def incidents(self, seconds: float) -> list[Incident]:
        """What has happened since this was last asked, given `seconds` for it to die in."""
        refused, self._refused = self._refused, False
        return [Incident("gone", "gone", ("After this, nothing listens on its port.",))] * refused

    def catch_up(self, seconds: float) -> None:
        """Called before a silence is believed, since a loaded machine may not have run it yet."""

    def has_exited(self) -> bool:
        return False

    def why_open(self, peer_port: int) -> str:
        return "left-open"

    def census(self) -> Counter[str]:
        return Counter()

    def is_busy(self, seconds: float) -> bool:
        return False

    def stop(self) -> None:
        pass

    def close(self) -> None:
        """Stop for good. This alone may be called from any thread."""


class SpawnedServer(Server):
    """A command, which is started by the first connection after each `stop`."""

    can_restart = True
    is_watched = sys.platform == "linux"

    def __init__(self, command: list[str], seconds: float = START_SECONDS) -> None:
        super().__init__("127.0.0.1", 0)  # Each start finds the real address.
        self._command = command
        self._start_seconds = seconds
        self._process: Process | None = None
        self._tree: Tree | None = None
        self._claim: socket.socket | None = None
        self._closed = False
        self._lock = threading.RLock()

    def twin(self) -> "SpawnedServer":
        twin = SpawnedServer(self._command, self._start_seconds)
        twin._reached = self._reached
        return twin

    def connect(self, seconds: float, deadline: float = math.inf) -> socket.socket:
        if self._process:
            return super().connect(seconds)
        # A server that has never listened is told so, however short the check's time is.
        deadline = deadline if self._reached else math.inf
        with ExitStack() as turn:
            turn.enter_context(_STARTING)
            # Another program can take the port between its being chosen and bound.
            with suppress(_ExitedEarly):
                return self._start(seconds, deadline, turn.close)
            return self._start(seconds, deadline, turn.close)

    def _start(
        self, seconds: float, deadline: float, give_way: Callable[[], None]
    ) -> socket.socket:
        """The first connection. If there is none, nothing is left running."""
        try:
            return self._spawn_and_connect(seconds, deadline, give_way)
        except (NoServer, OSError):
            self.stop()
            raise

    def _spawn_and_connect(
        self, seconds: float, deadline: float, give_way: Callable[[], None]
    ) -> socket.socket:
        process, port = self._spawn()
        program = self._command[0]
        # The case's own connection finds it listening: a probe would be one more client.
        began = time.monotonic()
        while (waited := time.monotonic() - began) < max(self._start_seconds, seconds):
            for host in ("127.0.0.1", "::1"):
                with suppress(OSError):
                    connected = socket.create_connection((host, port), seconds)
                    self._address, self._reached = (host, port), True
                    self._tree = Tree(process)
                    return connected
            if (status := process.wait(0)) is not None and not process.everyone():
                said = "".join(f": {line}" for line in process.last_lines(1))
                raise _ExitedEarly(f"{program} {fate(status)} before it listened{said}")
            if time.monotonic() >= deadline:
                raise TimeoutError
            if waited > STARTING_TURN_SECONDS and process.is_asleep():
                give_way()
            time.sleep(min(0.003 + waited / 10, 0.05))
        raise NoServer(f"{program} did not listen on port {port} in time")

    def _spawn(self) -> tuple[Process, int]:
        with self._lock:
            if self._closed:
                raise NoServer("the check has been stopped")
            self._claim = _claim_port()
            port = self._claim.getsockname()[1]
            try:
                self._process = Process([w.replace("{port}", str(port)) for w in self._command])
            except OSError as error:
                raise NoServer(f"cannot run {self._command[0]}: {error.strerror}") from None
            return self._process, port

    def look(self) -> None:
        with self._lock:
            if self._tree:
                self._tree.look()

    def incidents(self, seconds: float) -> list[Incident]:
        if not ((process := self._process) and (tree := self._tree)):
            return []
        process.wait(seconds)
        deadline = time.monotonic() + REPORT_SECONDS
        while sanitizers.is_unfinished(process.output()) and time.monotonic() < deadline:
            time.sleep(0.02)
        found = [
            Incident(
                "memory-leak" if one.is_leak else "sanitizer", one.what, one.lines, one.is_fatal
            )
            for one in sanitizers.reports(process.output())
        ]
        with self._lock:
            deaths = [("a child process", status) for status in tree.take_crashes()]
        if (status := process.wait(0)) or self.has_exited():
            deaths.insert(0, ("the server", status or 0))
        if any(report.is_fatal for report in found):
            # A sanitizer's report says more than the end that it brings, which is never SIGPIPE.
            deaths = [death for death in deaths if killer(death[1]) is signal.SIGPIPE]
        found[:0] = [_death(who, status, process) for who, status in dict.fromkeys(deaths)]
        if found:
            process.forget_output()
        return found

    def catch_up(self, seconds: float) -> None:
        if process := self._process:
            process.catch_up(seconds)

    def has_exited(self) -> bool:
        process = self._process
        return process is not None and process.wait(0) is not None and not process.everyone()

    def why_open(self, peer_port: int) -> str:
        tree = self._tree
        return tree.why_open(self._address[1], peer_port) if tree else "left-open"

    def census(self) -> Counter[str]:
        return self._tree.census() if self._tree else Counter()

    def is_busy(self, seconds: float) -> bool:
        return self._tree is not None and self._tree.is_busy(seconds)

    def stop(self) -> None:
        with self._lock:
            if self._process:
                self._process.stop(STOP_SECONDS)
            if self._tree:
                self._tree.close()
            if self._claim:
                self._claim.close()
            self._process = self._tree = self._claim = None

    def close(self) -> None:
        self._closed = True
        self.stop()


def _claim_port() -> socket.socket:
    """A free port, and a new one each time, since many servers cannot bind one just used.

    It is held for UDP, so that no other check on this machine gives it to its own server.
    """
    for _ in range(MAX_PORTS_TRIED):
        # This must not listen. A child that another lane is starting has a copy of it for a moment,
        # and would take the connection that is meant for the server.
        with socket.socket() as free:
            free.bind(("127.0.0.1", 0))
            claim = socket.socket(type=socket.SOCK_DGRAM)
            with suppress(OSError):
                claim.bind(free.getsockname())
                return claim
            claim.close()
    raise NoServer(f"no free port was found in {MAX_PORTS_TRIED} tries")


def _death(who: str, status: int, process: Process) -> Incident:
    symptom = "crash" if killer(status) else "exited"
    if killer(status) is signal.SIGPIPE:
        symptom = "sigpipe" if who == "the server" else "child-sigpipe"
    lines = [f"{who.capitalize()} {fate(status)}."]
    if said := process.last_lines(MAX_OUTPUT_LINES):
        lines += ["The server's last output:", *(f"  {line}" for line in said)]
    return Incident(symptom, f"{who} {fate(status)}", tuple(lines))
