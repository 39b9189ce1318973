"""One run of the client under test, and the port that it is to connect to."""

import re
import socket
import struct
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

from nimd.console.arguments import WrongUsage
from nimd.course.check.play.harness import OutOfTime
from nimd.course.check.watch import procfs, sanitizers
from nimd.course.check.watch.process import (
    SPAWNING,
    Incident,
    Process,
    describe_exit,
    fatal_signal,
)

HOST, NAME = "127.0.0.1", "Grace"
FIRST_PAUSE_SECONDS, MAX_PAUSE_SECONDS = 0.002, 0.05
#: A sanitizer that has begun a report gets this long to finish it.
REPORT_SECONDS = 3
MAX_OUTPUT_LINES = 4

#: How Python and Java begin the report of an uncaught exception, and the name of one.
_UNCAUGHT = re.compile(r"Traceback \(most recent call last\)|Exception in thread ")
_EXCEPTION = re.compile(r'(?:^|" )(?:\w+\.)*(\w+(?:Error|Exception))\b', re.M)


class Program:
    """A running client. Its clock leaves out the time in which it waits for a processor."""

    def __init__(
        self, command: Sequence[str], patience: float, is_late: Callable[[], bool]
    ) -> None:
        #: How long it may take to connect, to send OPEN or to leave.
        self.patience = patience
        self._is_late = is_late
        #: The seconds that have been counted, and those of them in which it was computing.
        self.now = self.busy = 0.0
        self._listener = socket.create_server((HOST, 0))
        self._listener.setblocking(False)
        self._connections: list[socket.socket] = []
        values = {"host": HOST, "port": str(self._listener.getsockname()[1]), "name": NAME}
        words = [re.sub("{(host|port|name)}", lambda key: values[key[1]], one) for one in command]
        try:
            self._process = Process(words)
        except OSError as error:
            self._listener.close()
            raise WrongUsage(f"cannot run {command[0]}: {error.strerror}") from None

    def accept(self) -> socket.socket | None:
        """Its next connection, if it has made one."""
        with suppress(OSError):
            self._connections.append(connection := self._listener.accept()[0])
            connection.setblocking(True)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            return connection
        return None

    def pauses(self, seconds: float) -> Iterator[float]:
        """The pauses that make up so many seconds on its clock. The caller does the waiting."""
        until, longest = self.now + seconds, FIRST_PAUSE_SECONDS
        used: dict[int, float] = {}
        while self.now < until:
            if self._is_late():
                raise OutOfTime
            yield longest
            threads = procfs.threads([self._process.pid])
            runnable = {id: one.cpu_seconds for id, one in threads.items() if one.is_runnable}
            computed = [total - used.get(id, total) for id, total in runnable.items()]
            counted = min(max(computed, default=longest), longest)
            self.now += counted
            self.busy += counted if runnable else 0
            used |= runnable
            longest = min(2 * longest, MAX_PAUSE_SECONDS)
        yield 0

    def has_exited(self) -> bool:
        return self._process.wait(0) is not None and not self._process.all_pids()

    def incidents(self) -> list[Incident]:
        """Its sanitizers' reports, and its crash."""
        for pause in self.pauses(REPORT_SECONDS):
            if not sanitizers.is_unfinished(self._process.output()):
                break
            time.sleep(pause)
        status, output = self._process.wait(0), self._process.output()
        found = sanitizers.reports(output)
        if not status or any(report.is_fatal for report in found):
            return found
        if fatal_signal(status):
            return [*found, Incident("crash", f"it {describe_exit(status)}", self.ending(), True)]
        if _UNCAUGHT.search(output) and (names := _EXCEPTION.findall(output)):
            return [*found, Incident("crash", f"an uncaught {names[-1]}", self.ending(), True)]
        return found

    def ending(self) -> tuple[str, ...]:
        """Lines for a report: how it ended, if it has, and what it printed last."""
        status, said = self._process.wait(0), self._process.last_lines(MAX_OUTPUT_LINES)
        lines = [] if status is None else [f"The client {describe_exit(status)}."]
        return (*lines, *["Its last output:"] * bool(said), *(f"  {line}" for line in said))

    def stop(self) -> None:
        self._process.stop(0)
        with SPAWNING:
            for one in (self._listener, *self._connections):
                one.close()


def unread_bytes(connection: socket.socket) -> int:
    """How many bytes the other end has yet to read, as Linux's sock_diag says; otherwise 0."""
    with suppress(AttributeError, OSError, struct.error):
        ports = connection.getpeername()[1], connection.getsockname()[1]
        host = socket.inet_aton(HOST)
        # A SOCK_DIAG_BY_FAMILY request of 72 bytes, for one TCP socket in any state.
        request = struct.pack("=IHH8xBB2xi", 72, 20, 1, socket.AF_INET, socket.IPPROTO_TCP, -1)
        request += struct.pack("!HH16s16s4xq", *ports, host, host, -1)
        with socket.socket(socket.AF_NETLINK, socket.SOCK_DGRAM, 4) as kernel:
            kernel.send(request)
            kind, queued = struct.unpack_from("=4xH66xI", kernel.recv(4096))
        return int(queued) if kind == 20 else 0
    return 0
