"""What process 1 of a sandbox does: shield itself from the submission, and enforce the limits.

Memory is measured, because a sanitizer reserves terabytes and so fails under any `ulimit` for it,
and an ordinary user cannot count on having control groups.
"""

import ctypes
import os
import re
import resource
import select
import signal
import sys
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

MIB = 1024 * 1024
MAX_MEMORY_BYTES = 2048 * MIB
#: Processes and threads. The kernel refuses more than twice as many.
MAX_TASKS = 2000
MAX_DISK_BYTES = 512 * MIB
MAX_FILES = 50_000
MEASURE_SECONDS = 0.2
WRITABLE = ("/tmp", "/dev/shm")
NOBODY = 65534

_PR_SET_DUMPABLE, _PR_SET_NO_NEW_PRIVS = 4, 38


class _Usage(NamedTuple):
    pid: int
    is_zombie: bool
    parent: int
    group: int
    session: int
    threads: int
    resident_bytes: int


def become(user: int) -> None:
    """Stop being root. A container may have too few user ids for `user` to be one."""
    os.setgroups([])
    os.setgid(NOBODY)
    try:
        os.setuid(user)
    except OSError:
        os.setuid(NOBODY)


def shield() -> None:
    """Keep this process's memory and descriptors from its children, who are the same user."""
    _prctl(_PR_SET_DUMPABLE, 0)
    _prctl(_PR_SET_NO_NEW_PRIVS, 1)  # Nor can they become root again, through a setuid program.


def _prctl(option: int, value: int) -> None:
    if ctypes.CDLL(None, use_errno=True).prctl(option, *map(ctypes.c_ulong, (value, 0, 0, 0))):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def enter(user: int | None) -> None:
    Path("/proc/self/oom_score_adj").write_text("1000")  # If memory runs out, we go first.
    if user is not None:
        become(user)
    shield()
    # Process 1 gets only the signals that it has handlers for.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    most = 2 * MAX_TASKS
    if user is None and [*map(int, re.findall(r"\d+", os.uname().release)[:2])] < [5, 14]:
        # These kernels count the user's processes outside the sandbox too.
        most += int(Path("/proc/loadavg").read_text().split()[3].partition("/")[2])
    with suppress(ValueError):  # The limit is lower already.
        resource.setrlimit(resource.RLIMIT_NPROC, (most, most))


def enforce_limits(say: Callable[[str], None]) -> str:
    """Kill programs that pass a limit. Return why, if the whole sandbox must end."""
    # Only the grader reads our standard error. --die-with-parent fails after a change of user.
    grader = select.poll()
    grader.register(sys.stderr, select.POLLERR)
    while not (why := _disk_excess()):
        running = list(filter(None, map(_usage, filter(str.isdigit, os.listdir("/proc")))))
        for one in running:
            # Orphans are ours to reap. Our own children lead sessions, and `Process` reaps them.
            if one.is_zombie and one.parent == 1 and one.session != one.pid:
                with suppress(OSError):
                    os.waitpid(one.pid, os.WNOHANG)
        if _kill_largest(running, lambda one: one.threads, MAX_TASKS):
            say(f"A program was killed at the limit of {MAX_TASKS:,} processes and threads.")
        is_near = sum(one.resident_bytes for one in running) > MAX_MEMORY_BYTES
        if is_near and _kill_largest(running, _own_bytes, MAX_MEMORY_BYTES):
            say(f"A program was killed at the limit of {MAX_MEMORY_BYTES // MIB:,} MiB of memory.")
        if grader.poll(1000 * MEASURE_SECONDS):
            return "the grader has gone"
    return why


def _disk_excess() -> str:
    disks = [os.statvfs(folder) for folder in WRITABLE]
    if sum((disk.f_blocks - disk.f_bfree) * disk.f_frsize for disk in disks) > MAX_DISK_BYTES:
        return f"it wrote more than {MAX_DISK_BYTES // MIB} MiB"
    if sum(disk.f_files - disk.f_ffree for disk in disks) > MAX_FILES:
        return f"it made more than {MAX_FILES:,} files"
    return ""


def _usage(pid: str) -> _Usage | None:
    with suppress(OSError, IndexError), open(f"/proc/{pid}/stat", "rb", buffering=0) as file:
        stat = file.read().rpartition(b")")[2].split()
        parent, group, session, threads, pages = (int(stat[at]) for at in (1, 2, 3, 17, 21))
        size = pages * resource.getpagesize()
        return _Usage(int(pid), stat[0] == b"Z", parent, group, session, threads, size)
    return None


def _own_bytes(process: _Usage) -> int:
    """Slower than `resident_bytes`, which counts what a fork shares once for each child."""
    with suppress(OSError, IndexError):
        rollup = Path(f"/proc/{process.pid}/smaps_rollup").read_text()
        return int(re.findall(r"^Pss: +(\d+)", rollup, re.M)[0]) * 1024
    return process.resident_bytes


def _kill_largest(running: list[_Usage], amount: Callable[[_Usage], int], limit: int) -> bool:
    """If together they pass `limit`, kill the process group that has most."""
    groups: Counter[int] = Counter()
    for process in running:
        if process.group > 1:  # Not our own, which is led from outside.
            groups[process.group] += amount(process)
    if groups.total() <= limit:
        return False
    with suppress(OSError):
        os.killpg(groups.most_common(1)[0][0], signal.SIGKILL)
    return True
