"""The processes of a server that has begun to listen: how they end, and what they hold."""

import os
import signal
from collections import Counter
from contextlib import suppress

from nimd.course.check.watch import procfs
from nimd.course.check.watch.process import Process

#: Children past this many at once are not followed, since each costs a descriptor.
MAX_FOLLOWED = 48
#: Only these signals count as a child's crash. Any other end may be deliberate.
CRASHES = {
    signal.SIGSEGV,
    signal.SIGBUS,
    signal.SIGABRT,
    signal.SIGFPE,
    signal.SIGILL,
    signal.SIGPIPE,
}
_ENDS_UNSEEN = (
    "Crashes of the server's child processes were not checked: this system does not say how they"
    " ended. Use Linux 6.15 or later, or compile with -fsanitize=address, which reports most."
)
_HIDDEN = (
    "Leaks of descriptors and of threads' stacks were not checked: the server's processes may not"
    " be read. Run the check as the user who runs the server, or with CAP_SYS_PTRACE."
)


class ProcessTree:
    """A server's process and its descendants. What cannot be seen is added to `unchecked`."""

    def __init__(self, process: Process, port: int, unchecked: set[str]) -> None:
        self._port = port
        self.process = process
        self._unchecked = unchecked
        #: The processes present at the start, such as a wrapper, the listener or a pool.
        self._initial_pids = process.all_pids()
        self._last_seen: dict[int, procfs.Thread] = {}
        self._followed: dict[int, int | None] = {}
        self._ended: set[int] = {process.pid}
        self._crashes: list[int] = []
        self._suspended: set[int] = set()
        #: For each descriptor, the first new child that was seen to inherit it.
        self._first_child_with: dict[str, int] = {}

    def threads(self) -> dict[int, procfs.Thread]:
        """Without the zombies that have been seen already, of which there may be hundreds."""
        self._last_seen = procfs.threads([*self._initial_pids, *self._followed], self._ended)
        return self._last_seen

    def suspend(self, spinning: set[int]) -> None:
        """Stop the processes of these threads, where it goes unnoticed, and continue the rest."""
        if not (spinning or self._suspended):
            return
        seen = self._last_seen
        pids = {seen[id].pid for id in spinning if id in seen}
        others = {id: thread.pid for id, thread in seen.items() if id not in spinning}
        wanted = {
            pid
            for pid in pids
            if procfs.can_stop_unnoticed(pid, [id for id in others if others[id] == pid])
        }
        for pid in wanted ^ self._suspended:
            with suppress(OSError):
                os.kill(pid, signal.SIGSTOP if pid in wanted else signal.SIGCONT)
        self._suspended = wanted

    def follow_children(self) -> None:
        """Follow the children that `threads` last showed, and see how earlier ones have ended."""
        living = procfs.living(self._last_seen)
        for pid in sorted({thread.pid for thread in self._last_seen.values()}):
            if pid not in self._followed and pid not in self._ended:
                self._follow(pid)
        for pid in self._followed.keys() - living:
            status = procfs.wait_status(pid, self._followed[pid])
            if status is None and os.path.exists(f"/proc/{pid}") and not procfs.is_hidden(pid):
                continue  # It is being reaped.
            if status is None and (status := procfs.wait_status(pid, self._followed[pid])) is None:
                self._unchecked.add(_ENDS_UNSEEN)
            elif os.WIFSIGNALED(status) and os.WTERMSIG(status) in CRASHES:
                self._crashes.append(-os.WTERMSIG(status))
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
        crashes, self._crashes = self._crashes, []
        return crashes

    def why_open(self, client_port: int) -> str:
        """The symptom of a connection that should have been closed."""
        threads = procfs.threads(self.process.all_pids())
        held = {pid: procfs.descriptors(pid) for pid in procfs.living(threads)}
        end = procfs.connection(self._port, client_port)
        if end is None or not (held and all(held.values())):
            return "left-open"
        holders = [pid for pid, descriptors in held.items() if end in descriptors]
        if not holders:
            many = any(id != thread.pid for id, thread in threads.items())
            return "closed-under-a-thread" if many else "left-open"
        child = self._first_child_with.get(end)
        return "copy-left-open" if child and child not in holders else "left-open"

    def count_resources(self) -> Counter[str]:
        threads = procfs.threads(self.process.all_pids())
        living = procfs.living(threads)
        count: Counter[str] = Counter()
        for pid, its_threads in Counter(thread.pid for thread in threads.values()).items():
            if pid not in living:
                count["zombies"] += 1
            elif pid not in self._initial_pids:
                count["processes"] += 1
            else:
                if procfs.is_hidden(pid):
                    self._unchecked.add(_HIDDEN)
                count["descriptors"] += len(procfs.descriptors(pid))
                count["threads"] += its_threads
                count["stacks"] += max(procfs.stacks(pid) - its_threads, 0)
        return count
