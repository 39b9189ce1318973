"""Running someone else's program with bounded output, and ending all its processes."""

import os
import re
import secrets
import select
import signal
import subprocess
import threading
import time
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import IO, NamedTuple

from nimd.course.check.watch import procfs

MAX_OUTPUT_BYTES = 256 * 1024
#: A program that floods its output is held to this, and so takes no processor from others.
MAX_BYTES_A_SECOND = 2_000_000
MAX_LINE_LENGTH = 200
#: How long its descendants may take to die of SIGKILL.
KILL_SECONDS = 2
#: Output is read in batches, so that a server's every line does not wake the checker.
BATCH_SECONDS = 0.05
#: Held while a process is started. Until it has run its program, it has a copy of every socket
#: here, and closing one would not end the connection.
SPAWNING = threading.Lock()

#: The colours and links of compilers and sanitizers.
_ESCAPES = re.compile(r"\x1b\[[0-9;]*[mK]|\x1b\]8;;[^\a\x1b]*(?:\a|\x1b\\)")


class Incident(NamedTuple):
    """A crash, an exit or a sanitizer's report in one of the server's processes."""

    symptom: str
    #: A few words that are the same each time it happens.
    what: str
    lines: tuple[str, ...]
    is_fatal: bool = False
    #: Whether the whole server ended, and not only a child.
    ends_server: bool = False

    @property
    def values(self) -> dict[str, str]:
        return {"what": self.what} | ({"dies": "server"} if self.ends_server else {})


class Process:
    """A command and its descendants. Making one raises OSError if it cannot be run."""

    def __init__(
        self, command: list[str], folder: Path | None = None, stdout: IO[bytes] | None = None
    ) -> None:
        #: In the environment, this marks even the descendants that leave the process group.
        self._mark = f"NIMD_CHECK_{secrets.token_hex(8)}"
        self._output: deque[bytes] = deque()
        self._size = 0
        #: The bytes of output so far, kept or not.
        self.written = 0
        self._lock = threading.Lock()
        # Use a terminal, so that C's printf is line-buffered and a crash loses no output.
        try:
            ours, theirs = os.pipe() if stdout else os.openpty()
        except OSError:
            ours, theirs = os.pipe()
        os.set_blocking(ours, False)
        self._descriptor: int | None = ours
        threading.Thread(target=self._collect_output, args=[ours], daemon=True).start()
        try:
            with SPAWNING:
                self._popen = subprocess.Popen(
                    command,
                    cwd=folder,
                    stdin=subprocess.DEVNULL,
                    stdout=stdout or theirs,
                    stderr=theirs,
                    env={**os.environ, self._mark: "1"},
                    start_new_session=True,
                )
        finally:
            os.close(theirs)
        self.pid = self._popen.pid
        self._start_time = procfs.start_time(self.pid)

    def _collect_output(self, descriptor: int) -> None:
        poll = select.poll()
        poll.register(descriptor, select.POLLIN)
        while self._descriptor is not None:
            poll.poll()
            time.sleep(max(self.read_output() / MAX_BYTES_A_SECOND, BATCH_SECONDS))
        os.close(descriptor)

    def read_output(self) -> int:
        """Take in what it has written so far, and return how many bytes that was."""
        with self._lock:
            before = self.written
            while self._descriptor is not None and self.written - before < MAX_OUTPUT_BYTES:
                try:
                    data = os.read(self._descriptor, 65536)
                except BlockingIOError:
                    break
                except OSError:  # This is how a terminal ends.
                    data = b""
                if not data:
                    self._descriptor = None
                self._output.append(data)
                self._size += len(data)
                self.written += len(data)
                while self._size > MAX_OUTPUT_BYTES:
                    self._size -= len(self._output.popleft())
            return self.written - before

    def output(self) -> str:
        """The end of what it has written since `clear_output`, without colour."""
        self.read_output()
        with self._lock:
            data = b"".join(self._output)
        return _ESCAPES.sub("", data.decode(errors="replace"))

    def clear_output(self) -> None:
        with self._lock:
            self._output.clear()
            self._size = 0

    def last_lines(self, count: int) -> list[str]:
        lines = [line for line in self.output().splitlines() if line.strip()]
        return [line[:MAX_LINE_LENGTH] for line in lines[-count:]]

    def wait(self, seconds: float) -> int | None:
        """Its status if it ends in time, with a signal as a negative number."""
        with suppress(subprocess.TimeoutExpired):
            self._popen.wait(max(seconds, 0))
        return self._popen.returncode

    def all_pids(self) -> list[int]:
        """It and its descendants, even orphans and zombies."""
        own = [self.pid] if self._popen.returncode is None else []
        threads = procfs.threads(own + procfs.marked(self._mark, self._start_time))
        return list(dict.fromkeys(thread.pid for thread in threads.values()))

    def stop(self, seconds: float) -> None:
        """Send every process SIGTERM, and SIGKILL after `seconds`."""
        # A process that left the group and cleared its environment is found only by its parent.
        known = self.all_pids()
        try:
            self._signal(known, signal.SIGTERM)
            self._signal(known, signal.SIGCONT)  # A suspended process would not act on it.
            self.wait(seconds)
        finally:
            deadline = time.monotonic() + KILL_SECONDS
            while (known := self._signal(known, signal.SIGKILL)) and time.monotonic() < deadline:
                time.sleep(0.005)
                known += self.all_pids()
            self.wait(KILL_SECONDS)

    def _signal(self, pids: list[int], number: int) -> list[int]:
        """Return those of them, and of their descendants, that were alive."""
        alive = list(procfs.living(procfs.threads(pids)))
        with suppress(OSError):
            os.killpg(self.pid, number)
        for pid in alive:
            with suppress(OSError):
                if os.getpgid(pid) != self.pid:
                    os.kill(pid, number)
        return alive


def fatal_signal(status: int) -> signal.Signals | None:
    # A shell reports its child's signal as 128 more than its number.
    with suppress(ValueError):
        return signal.Signals(-status if status < 0 else status - 128)
    return None


def describe_exit(status: int) -> str:
    if number := fatal_signal(status):
        return f"was killed by {number.name} ({signal.strsignal(number)})"
    return f"exited with status {status}"
