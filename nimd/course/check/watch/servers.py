"""The server under test: one that is already running, or one that the checker runs."""

import math
import signal
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from attrs import define, field

from nimd.course.check.watch import procfs, sanitizers
from nimd.course.check.watch.clock import SPIN_SECONDS, ServerClock, SpinLimit
from nimd.course.check.watch.process import Incident, Process, describe_exit, fatal_signal
from nimd.course.check.watch.tree import ProcessTree

START_SECONDS = 10
#: How often a server is started before it is given up, if it has never listened and if it has.
FIRST_START_TRIES, START_TRIES = 3, 8
STOP_SECONDS = 0.5
#: A sanitizer that has begun a report gets this long to finish it.
REPORT_SECONDS = 3
MAX_OUTPUT_LINES = 4
MAX_PORTS_TRIED = 100
_UNWATCHED = (
    "Crashes, leaks and busy loops were not checked: they are seen only in a server that is"
    " started with --, on Linux."
)


class NoServer(Exception):
    """There is nothing to test. The text is one line."""


class _DidNotListen(NoServer):
    """The command ended or hung before it listened."""

    def __init__(self, what: str, process: Process) -> None:
        self.what, self.said = what, process.last_lines(MAX_OUTPUT_LINES)
        super().__init__(what + "".join(f": {line}" for line in self.said[-1:]))


@define
class Remarks:
    """What a report says beside its causes. Copies of a server share one."""

    #: A sentence for each thing that could not be checked.
    unchecked: set[str] = field(factory=set)
    #: The first start that failed and was followed by one that worked.
    failed_start: str = ""


class Server:
    """A server that is already running. It can be neither restarted nor watched."""

    can_restart = False
    is_watched = False
    #: Its processes, while it is running and was started by the checker.
    tree: ProcessTree | None = None

    def __init__(self, host: str, port: int) -> None:
        self._address = host, port
        self._reached = self._refused = False
        self.clock = ServerClock()
        self.remarks = Remarks(set() if self.is_watched else {_UNWATCHED})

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

    def clone(self, *, on_trial: bool = False) -> "Server":
        """An independent copy, or this one if it cannot be started twice.

        One that is `on_trial` may well not start, and is given up sooner.
        """
        return self

    def follow_children(self) -> None:
        """Called whenever it has caught up."""

    def incidents(self, sleep: Callable[[float], None]) -> list[Incident]:
        """The incidents since the last call. It may `sleep` while a report is being written."""
        refused, self._refused = self._refused, False
        said = ("After this, nothing listens on its port.",)
        return [Incident("gone", "gone", said, is_fatal=True, ends_server=True)] if refused else []

    def has_exited(self) -> bool:
        return False

    def stop(self) -> None:
        pass

    def close(self) -> None:
        """Stop for good. This alone may be called from any thread."""


class SpawnedServer(Server):
    """A command, which is started by the first connection after each `stop`."""

    can_restart = True
    is_watched = procfs.IS_LINUX

    def __init__(self, command: list[str], seconds: float = START_SECONDS) -> None:
        super().__init__("127.0.0.1", 0)  # Each start finds the real address.
        self._command = command
        self._start_seconds = seconds
        self._process: Process | None = None
        self._claim: socket.socket | None = None
        self._closed = False
        self._lock = threading.RLock()
        self._start_tries = FIRST_START_TRIES
        self._spin_limit = SpinLimit()
        self.clock = ServerClock(self._threads, self._spin_limit, self._suspend)

    def clone(self, *, on_trial: bool = False) -> "SpawnedServer":
        clone = SpawnedServer(self._command, self._start_seconds)
        clone._reached, clone.remarks = self._reached, self.remarks
        clone.clock = ServerClock(clone._threads, self._spin_limit, clone._suspend)
        clone._start_tries = FIRST_START_TRIES if on_trial else self._start_tries
        return clone

    def _threads(self) -> dict[int, procfs.Thread]:
        with self._lock:
            return self.tree.threads() if self.tree else {}

    def _suspend(self, spinning: set[int]) -> None:
        with self._lock:
            # Writing a sanitizer's report is long work, which must be allowed to finish.
            tree = self.tree
            if tree and not (spinning and sanitizers.is_unfinished(tree.process.output())):
                tree.suspend(spinning)

    def connect(self, seconds: float, deadline: float = math.inf) -> socket.socket:
        if self._process:
            return super().connect(seconds)
        # The first start ignores the deadline, so that "did not listen" can be reported.
        deadline = deadline if self._reached else math.inf
        failures: list[_DidNotListen] = []
        # Another program can take the port before it is bound, and a sanitizer can hang at start.
        while len(failures) < self._start_tries:
            try:
                connected = self._start(seconds, deadline)
            except (NoServer, OSError) as error:
                self.stop()
                if not isinstance(error, _DidNotListen):
                    raise
                failures.append(error)
                continue
            self._start_tries = START_TRIES
            if failures and not self.remarks.failed_start:
                lines = [f"Once, {failures[0].what}. It was started again, at no cost."]
                self.remarks.failed_start = "\n".join(lines + _quoted(failures[0].said))
            return connected
        raise failures[-1]

    def _start(self, seconds: float, deadline: float) -> socket.socket:
        process, port = self._spawn()
        program, began = self._command[0], time.monotonic()
        # Starting can be long work, which is no sign of a busy loop.
        clock = ServerClock(lambda: procfs.threads([process.pid]), SpinLimit(later=SPIN_SECONDS))
        for pause in clock.pauses(max(self._start_seconds, seconds)):
            until = time.monotonic() + pause
            while (left := until - time.monotonic()) > 0:
                time.sleep(min(0.003 + (time.monotonic() - began) / 4, left))
                # The case's own connection finds it listening: a probe would be one more client.
                for host in ("127.0.0.1", "::1"):
                    with suppress(OSError):
                        connected = socket.create_connection((host, port), seconds)
                        self._address, self._reached = (host, port), True
                        self.tree = ProcessTree(process, port, self.remarks.unchecked)
                        return connected
            if self.has_exited():
                how = describe_exit(process.wait(0) or 0)
                raise _DidNotListen(f"{program} {how} before it listened", process)
            if time.monotonic() >= deadline:
                raise TimeoutError
        raise _DidNotListen(f"{program} did not listen on port {port} in time", process)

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

    def follow_children(self) -> None:
        with self._lock:
            if self.tree:
                self.tree.follow_children()

    def incidents(self, sleep: Callable[[float], None]) -> list[Incident]:
        if not ((process := self._process) and (tree := self.tree)):
            return []
        deadline = self.clock.now + REPORT_SECONDS
        while sanitizers.is_unfinished(process.output()) and self.clock.now < deadline:
            sleep(0.05)
        found = sanitizers.reports(process.output())
        with self._lock:
            deaths = [("a child process", status) for status in tree.take_crashes()]
        if (status := process.wait(0)) or self.has_exited():
            deaths.insert(0, ("the server", status or 0))
            found = [report._replace(ends_server=report.is_fatal) for report in found]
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


def _quoted(said: list[str]) -> list[str]:
    return ["The server's last output:", *(f"  {line}" for line in said)] if said else []


def _death(who: str, status: int, process: Process) -> Incident:
    symptom = "crash" if fatal_signal(status) else "exited"
    if fatal_signal(status) is signal.SIGPIPE:
        symptom = "sigpipe" if who == "the server" else "child-sigpipe"
    said = process.last_lines(MAX_OUTPUT_LINES)
    lines = [f"{who.capitalize()} {describe_exit(status)}.", *_quoted(said)]
    what = f"{who} {describe_exit(status)}"
    return Incident(symptom, what, tuple(lines), is_fatal=True, ends_server=who == "the server")
