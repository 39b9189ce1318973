"""The server under test: one that is already running, or one that the checker runs."""

import math
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress

from nimd.course.check.watch import sanitizers
from nimd.course.check.watch.process import (
    Incident,
    Process,
    ProcessTree,
    describe_exit,
    fatal_signal,
)

START_SECONDS = 10
STOP_SECONDS = 0.5
#: A sanitizer that has begun a report gets this long to finish it.
REPORT_SECONDS = 3
MAX_OUTPUT_LINES = 4
MAX_PORTS_TRIED = 100
#: Limits concurrent starts: a dozen interpreters starting at once would all be late.
_STARTING = threading.Semaphore(4)
#: A server that is still asleep after this long releases its place in `_STARTING`.
STARTING_TURN_SECONDS = 0.3


class NoServer(Exception):
    """There is nothing to test. The text is one line."""


class _ExitedEarly(NoServer):
    """The command ended before it listened."""


class Server:
    """A server that is already running. It can be neither restarted nor watched."""

    can_restart = False
    is_watched = False
    #: Its processes, while it is running and was started by the checker.
    tree: ProcessTree | None = None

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

    def clone(self) -> "Server":
        """An independent instance of the server, or this one if it cannot be started twice."""
        return self

    def poll(self) -> None:
        """Called before anything that could make a process crash."""

    def incidents(self, seconds: float) -> list[Incident]:
        """The incidents since the last call, after waiting up to `seconds` for it to exit."""
        refused, self._refused = self._refused, False
        gone = Incident("gone", "gone", ("After this, nothing listens on its port.",), True)
        return [gone] if refused else []

    def has_exited(self) -> bool:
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
        self._claim: socket.socket | None = None
        self._closed = False
        self._lock = threading.RLock()

    def clone(self) -> "SpawnedServer":
        clone = SpawnedServer(self._command, self._start_seconds)
        clone._reached = self._reached
        return clone

    def connect(self, seconds: float, deadline: float = math.inf) -> socket.socket:
        if self._process:
            return super().connect(seconds)
        # The first start ignores the deadline, so that "did not listen" can be reported.
        deadline = deadline if self._reached else math.inf
        with ExitStack() as turn:
            turn.enter_context(_STARTING)
            # Another program can take the port between its being chosen and bound.
            try:
                with suppress(_ExitedEarly):
                    return self._start(seconds, deadline, turn.close)
                self.stop()
                return self._start(seconds, deadline, turn.close)
            except (NoServer, OSError):
                self.stop()
                raise

    def _start(self, seconds: float, deadline: float, release: Callable[[], None]) -> socket.socket:
        process, port = self._spawn()
        program = self._command[0]
        # The case's own connection finds it listening: a probe would be one more client.
        began = time.monotonic()
        while (waited := time.monotonic() - began) < max(self._start_seconds, seconds):
            for host in ("127.0.0.1", "::1"):
                with suppress(OSError):
                    connected = socket.create_connection((host, port), seconds)
                    self._address, self._reached = (host, port), True
                    self.tree = ProcessTree(process, port)
                    return connected
            if (status := process.wait(0)) is not None and not process.all_pids():
                said = "".join(f": {line}" for line in process.last_lines(1))
                raise _ExitedEarly(f"{program} {describe_exit(status)} before it listened{said}")
            if time.monotonic() >= deadline:
                raise TimeoutError
            if waited > STARTING_TURN_SECONDS and process.is_asleep():
                release()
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

    def poll(self) -> None:
        with self._lock:
            if self.tree:
                self.tree.poll()

    def incidents(self, seconds: float) -> list[Incident]:
        if not ((process := self._process) and (tree := self.tree)):
            return []
        process.wait(seconds)
        deadline = time.monotonic() + REPORT_SECONDS
        while sanitizers.is_unfinished(process.output()) and time.monotonic() < deadline:
            time.sleep(0.02)
        found = sanitizers.reports(process.output())
        with self._lock:
            deaths = [("a child process", status) for status in tree.take_crashes()]
        if (status := process.wait(0)) or self.has_exited():
            deaths.insert(0, ("the server", status or 0))
        if any(report.is_fatal for report in found):
            # A fatal report replaces the exit that it caused. It never causes SIGPIPE.
            deaths = [death for death in deaths if fatal_signal(death[1]) is signal.SIGPIPE]
        found[:0] = [_death(who, status, process) for who, status in dict.fromkeys(deaths)]
        if found:
            process.clear_output()
        return found

    def has_exited(self) -> bool:
        process = self._process
        return process is not None and process.wait(0) is not None and not process.all_pids()

    def stop(self) -> None:
        with self._lock:
            if self._process:
                self._process.stop(STOP_SECONDS)
            if self.tree:
                self.tree.close()
            if self._claim:
                self._claim.close()
            self._process = self.tree = self._claim = None

    def close(self) -> None:
        self._closed = True
        self.stop()


def _claim_port() -> socket.socket:
    """A free port, and a new one each time, since many servers cannot bind one just used.

    It is held for UDP, so that no other check on this machine gives it to its own server.
    """
    for _ in range(MAX_PORTS_TRIED):
        # This must not listen. A child that another worker is starting has a copy of it briefly,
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
    symptom = "crash" if fatal_signal(status) else "exited"
    if fatal_signal(status) is signal.SIGPIPE:
        symptom = "sigpipe" if who == "the server" else "child-sigpipe"
    lines = [f"{who.capitalize()} {describe_exit(status)}."]
    if said := process.last_lines(MAX_OUTPUT_LINES):
        lines += ["The server's last output:", *(f"  {line}" for line in said)]
    return Incident(symptom, f"{who} {describe_exit(status)}", tuple(lines), is_fatal=True)
