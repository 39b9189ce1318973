"""Running someone else's program with bounded output, and watching its process tree."""

import math
import os
import re
import secrets
import signal
import subprocess
import threading
import time
from collections import Counter, deque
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
#: A server that has had this much CPU time without answering was not merely starved.
TURN_SECONDS = 0.02

#: The colours and links of compilers and sanitizers.
_ESCAPES = re.compile(r"\x1b\[[0-9;]*[mK]|\x1b\]8;;[^\a\x1b]*(?:\a|\x1b\\)")
#: Children past this many at once are not followed, since each costs a descriptor.
MAX_FOLLOWED = 48
#: A busy loop that prints blocks on its output, so it is detected by its output rate.
BUSY_BYTES_A_SECOND = 20_000
#: Only these signals count as a child's crash. Any other end may be deliberate.
CRASHES = {
    signal.SIGSEGV,
    signal.SIGBUS,
    signal.SIGABRT,
    signal.SIGFPE,
    signal.SIGILL,
    signal.SIGPIPE,
}


class Incident(NamedTuple):
    """A crash, an exit or a sanitizer's report in one of the server's processes."""

    symptom: str
    #: A few words that are the same each time it happens.
    what: str
    lines: tuple[str, ...]
    is_fatal: bool = False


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
        self._reader = threading.Thread(target=self._collect_output, args=[ours], daemon=True)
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

    def _collect_output(self, descriptor: int) -> None:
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
        """The end of what it has written since `clear_output`, without colour."""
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
            self._reader.join(0.05)
        return self._popen.returncode

    def all_pids(self) -> list[int]:
        """It and its descendants, even orphans. Slower than `procfs.with_descendants`."""
        own = [self.pid] if self._popen.returncode is None else []
        return procfs.with_descendants(own + procfs.marked(self._mark))

    def _threads(self) -> list[procfs.Thread]:
        return [
            one
            for pid in procfs.with_descendants([self.pid])
            for one in procfs.threads(pid).values()
        ]

    def is_asleep(self) -> bool:
        """Whether every thread is known to be blocked at this instant."""
        threads = self._threads()
        return bool(threads) and not any(thread.running for thread in threads)

    def wait_for_cpu(self, seconds: float) -> None:
        """Wait up to `seconds` while it is runnable but starved of CPU time."""
        deadline, least = time.monotonic() + seconds, math.inf
        while any(one.running for one in self._threads()) and time.monotonic() < deadline:
            used = sum(thread.cpu_seconds for thread in self._threads())
            if used - (least := min(least, used)) >= TURN_SECONDS:
                return
            time.sleep(0.01)

    def stop(self, seconds: float) -> None:
        """Send every process SIGTERM, and SIGKILL after `seconds`."""
        # A process that left the group and cleared its environment is found only by its parent.
        known = self.all_pids()
        try:
            self._signal(known, signal.SIGTERM)
            self.wait(seconds)
        finally:
            deadline = time.monotonic() + KILL_SECONDS
            while self._signal(known, signal.SIGKILL) and time.monotonic() < deadline:
                time.sleep(0.005)
                known = procfs.with_descendants(known) + self.all_pids()
            self.wait(KILL_SECONDS)

    def _signal(self, pids: list[int], number: int) -> bool:
        """Return whether any of them was alive."""
        alive = [pid for pid in procfs.with_descendants(pids) if not procfs.is_zombie(pid)]
        with suppress(OSError):
            os.killpg(self.pid, number)
        for pid in alive:
            with suppress(OSError):
                if os.getpgid(pid) != self.pid:
                    os.kill(pid, number)
        return bool(alive)


def fatal_signal(status: int) -> signal.Signals | None:
    # A shell reports its child's signal as 128 more than its number.
    with suppress(ValueError):
        return signal.Signals(-status if status < 0 else status - 128)
    return None


def describe_exit(status: int) -> str:
    if number := fatal_signal(status):
        return f"was killed by {number.name} ({signal.strsignal(number)})"
    return f"exited with status {status}"


class ProcessTree:
    """The descendants of a server that has begun to listen."""

    def __init__(self, process: Process, port: int) -> None:
        self._port = port
        self.process = process
        #: The processes present at the start, such as a wrapper, the listener or a pool.
        self._initial_pids = process.all_pids()
        self._followed: dict[int, int | None] = {}
        self._ended: set[int] = {process.pid}
        self._crashes: list[int] = []
        #: For each descriptor, the first new child that was seen to inherit it.
        self._first_child_with: dict[str, int] = {}

    def poll(self) -> None:
        """Follow new children, and see how old ones have ended."""
        present = procfs.with_descendants(self._initial_pids)
        for pid in present:
            if pid not in self._followed and pid not in self._ended:
                self._follow(pid)
        for pid, held in list(self._followed.items()):
            status = procfs.wait_status(pid, held)
            if status is not None and os.WIFSIGNALED(status) and os.WTERMSIG(status) in CRASHES:
                self._crashes.append(-os.WTERMSIG(status))
            if status is not None or not os.path.exists(f"/proc/{pid}"):
                self._drop(pid)

    def _follow(self, pid: int) -> None:
        if len(self._followed) < MAX_FOLLOWED:
            self._followed[pid] = procfs.hold(pid)
            for descriptor in procfs.descriptors(pid) if pid not in self._initial_pids else []:
                self._first_child_with.setdefault(descriptor, pid)

    def _drop(self, pid: int) -> None:
        self._ended.add(pid)
        if (held := self._followed.pop(pid)) is not None:
            os.close(held)

    def close(self) -> None:
        for pid in list(self._followed):
            self._drop(pid)

    def take_crashes(self) -> list[int]:
        """The statuses of the children that have crashed since this was last asked."""
        self.poll()
        crashes, self._crashes = self._crashes, []
        return crashes

    def why_open(self, client_port: int) -> str:
        """The symptom of a connection that should have been closed."""
        all_pids = self.process.all_pids()
        held = {pid: procfs.descriptors(pid) for pid in all_pids if not procfs.is_zombie(pid)}
        end = procfs.connection(self._port, client_port)
        if end is None or not (held and all(held.values())):
            return "left-open"
        holders = [pid for pid, descriptors in held.items() if end in descriptors]
        if not holders:
            many = any(len(procfs.threads(pid)) > 1 for pid in held)
            return "closed-under-a-thread" if many else "left-open"
        child = self._first_child_with.get(end)
        return "copy-left-open" if child and child not in holders else "left-open"

    def count_resources(self) -> Counter[str]:
        count: Counter[str] = Counter()
        for pid in self.process.all_pids():
            if procfs.is_zombie(pid):
                count["zombies"] += 1
            elif pid not in self._initial_pids:
                count["processes"] += 1
            else:
                threads = len(procfs.threads(pid))
                count["descriptors"] += len(procfs.descriptors(pid))
                count["threads"] += threads
                count["stacks"] += max(procfs.stacks(pid) - threads, 0)
        return count

    def is_busy(self, seconds: float) -> bool:
        """On a loaded machine a busy thread gets little time, but still never sleeps."""
        pids, written = self.process.all_pids(), self.process.written
        before = {id: thread for pid in pids for id, thread in procfs.threads(pid).items()}
        time.sleep(seconds)
        after = {id: thread for pid in pids for id, thread in procfs.threads(pid).items()}
        return self.process.written - written > BUSY_BYTES_A_SECOND * seconds or any(
            now.cpu_seconds - then.cpu_seconds > seconds / 2
            or (now.running and then.running and now.sleeps == then.sleeps)
            for id, now in after.items()
            if (then := before.get(id))
        )
