"""Somebody else's program, run so that its output is bounded and all of it can be stopped."""

import math
import os
import re
import secrets
import signal
import subprocess
import threading
import time
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import IO

from nimd.course.check.watch import procfs

MAX_OUTPUT_BYTES = 256 * 1024
#: A program that floods its output is held to this, and so takes no processor from others.
MAX_BYTES_A_SECOND = 2_000_000
MAX_LINE_LENGTH = 200
#: How long its descendants may take to die of SIGKILL.
KILL_SECONDS = 2
#: With this much of a processor, a server that has not answered was not just kept waiting for one.
TURN_SECONDS = 0.02

#: The colours and links of compilers and sanitizers.
_ESCAPES = re.compile(r"\x1b\[[0-9;]*[mK]|\x1b\]8;;[^\a\x1b]*(?:\a|\x1b\\)")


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
        # On a terminal, C's printf does not keep the last lines back in a buffer.
        try:
            ours, theirs = os.pipe() if stdout else os.openpty()
        except OSError:
            ours, theirs = os.pipe()
        self._reader = threading.Thread(target=self._keep, args=[ours], daemon=True)
        self._reader.start()
        try:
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

    def _keep(self, descriptor: int) -> None:
        with suppress(OSError), open(descriptor, "rb", buffering=0) as output:
            while data := output.read(65536):
                with self._lock:
                    self._output.append(data)
                    self._size += len(data)
                    while self._size > MAX_OUTPUT_BYTES:
                        self._size -= len(self._output.popleft())
                self.written += len(data)
                time.sleep(len(data) / MAX_BYTES_A_SECOND)

    def output(self) -> str:
        """The end of what it has written since `forget_output`, without colour."""
        with self._lock:
            data = b"".join(self._output)
        return _ESCAPES.sub("", data.decode(errors="replace"))

    def forget_output(self) -> None:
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
            self._reader.join(0.05)
        return self._popen.returncode

    def everyone(self) -> list[int]:
        """It and its descendants, wherever they have gone. Slower than `procfs.family`."""
        own = [self.pid] if self._popen.returncode is None else []
        return procfs.family(own + procfs.marked(self._mark))

    def _threads(self) -> list[procfs.Thread]:
        return [one for pid in procfs.family([self.pid]) for one in procfs.threads(pid).values()]

    def is_asleep(self) -> bool:
        """Whether it is known that none of it wants a processor at this instant."""
        threads = self._threads()
        return bool(threads) and not any(thread.running for thread in threads)

    def catch_up(self, seconds: float) -> None:
        """Wait, for up to `seconds`, while it wants a processor and has not had its turn on one."""
        deadline, least = time.monotonic() + seconds, math.inf
        while any(one.running for one in self._threads()) and time.monotonic() < deadline:
            used = sum(thread.cpu_seconds for thread in self._threads())
            if used - (least := min(least, used)) >= TURN_SECONDS:
                return
            time.sleep(0.01)

    def stop(self, seconds: float) -> None:
        """Ask all of it to end, and after `seconds` make it."""
        # One who has left the group and dropped the mark can be found only while its parent lives.
        known = self.everyone()
        try:
            self._signal(known, signal.SIGTERM)
            self.wait(seconds)
        finally:
            deadline = time.monotonic() + KILL_SECONDS
            while self._signal(known, signal.SIGKILL) and time.monotonic() < deadline:
                time.sleep(0.005)
                known = procfs.family(known) + self.everyone()
            self.wait(KILL_SECONDS)

    def _signal(self, pids: list[int], number: int) -> bool:
        """Return whether any of them was alive."""
        alive = [pid for pid in procfs.family(pids) if not procfs.is_zombie(pid)]
        with suppress(OSError):
            os.killpg(self.pid, number)
        for pid in alive:
            with suppress(OSError):
                if os.getpgid(pid) != self.pid:
                    os.kill(pid, number)
        return bool(alive)


def killer(status: int) -> signal.Signals | None:
    # A shell reports its child's signal as 128 more than its number.
    with suppress(ValueError):
        return signal.Signals(-status if status < 0 else status - 128)
    return None


def fate(status: int) -> str:
    if number := killer(status):
        return f"was killed by {number.name} ({signal.strsignal(number)})"
    return f"exited with status {status}"
