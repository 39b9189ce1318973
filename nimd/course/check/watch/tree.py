"""A server's processes: how each ends, what they hold, and whether they rest."""

import os
import signal
import time
from collections import Counter

from nimd.course.check.watch import procfs
from nimd.course.check.watch.process import Process

#: Children past this many at once are not followed, since each costs a descriptor.
MAX_FOLLOWED = 48
#: A loop that prints sleeps while its output is read, and shows by how much there is.
BUSY_BYTES_A_SECOND = 20_000
#: A child that ends of any other signal, or with a status of its own, may have been meant to.
CRASHES = {
    signal.SIGSEGV,
    signal.SIGBUS,
    signal.SIGABRT,
    signal.SIGFPE,
    signal.SIGILL,
    signal.SIGPIPE,
}


class Tree:
    """The descendants of a server that has begun to listen."""

    def __init__(self, process: Process) -> None:
        self._process = process
        #: Those who were there from the start: a wrapper, the listener, a pool.
        self._initial_pids = process.everyone()
        self._followed: dict[int, int | None] = {}
        self._ended: set[int] = {process.pid}
        self._crashes: list[int] = []
        #: For each descriptor, the first later process that was seen to be born with it.
        self._first_child_with: dict[str, int] = {}

    def look(self) -> None:
        """Follow new children, and see how old ones have ended."""
        present = procfs.family(self._initial_pids)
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
        self.look()
        crashes, self._crashes = self._crashes, []
        return crashes

    def why_open(self, port: int, peer_port: int) -> str:
        """The symptom of a connection that should have been closed."""
        everyone = self._process.everyone()
        held = {pid: procfs.descriptors(pid) for pid in everyone if not procfs.is_zombie(pid)}
        end = procfs.connection(port, peer_port)
        if end is None or not (held and all(held.values())):
            return "left-open"
        holders = [pid for pid, descriptors in held.items() if end in descriptors]
        if not holders:
            many = any(len(procfs.threads(pid)) > 1 for pid in held)
            return "closed-under-a-thread" if many else "left-open"
        child = self._first_child_with.get(end)
        return "copy-left-open" if child and child not in holders else "left-open"

    def census(self) -> Counter[str]:
        count: Counter[str] = Counter()
        for pid in self._process.everyone():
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
        pids, written = self._process.everyone(), self._process.written
        before = {id: thread for pid in pids for id, thread in procfs.threads(pid).items()}
        time.sleep(seconds)
        after = {id: thread for pid in pids for id, thread in procfs.threads(pid).items()}
        return self._process.written - written > BUSY_BYTES_A_SECOND * seconds or any(
            now.cpu_seconds - then.cpu_seconds > seconds / 2
            or (now.running and then.running and now.sleeps == then.sleeps)
            for id, now in after.items()
            if (then := before.get(id))
        )
