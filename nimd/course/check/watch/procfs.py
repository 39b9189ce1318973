"""What Linux says of a process. Elsewhere, or once it has gone, each answer is empty."""

import ctypes
import fcntl
import os
import re
import resource
import signal
import struct
import sys
from collections.abc import Container, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from typing import NamedTuple

IS_LINUX = sys.platform == "linux"
#: PIDFD_GET_INFO with its first, 64-byte, structure; and the bit that asks how a process ended.
_GET_INFO, _INFO_EXIT = 0xC040FF0B, 8
#: The number of the system call, since some builds of Python have no `os.pidfd_open`.
_PIDFD_OPEN = 434
#: What glibc gives a thread on x86-64 and arm64 after `ulimit -s unlimited`.
_DEFAULT_STACK_BYTES = 2 * 1024 * 1024
#: The guard below a thread's stack, on x86-64 and on arm64.
_GUARD_BYTES = (4096, 65536)
_READ_BYTES = 16384
#: Waits that go on after SIGSTOP and SIGCONT. Others, such as a read with a timeout, get EINTR.
_RESTARTED_WAITS = re.compile("accept|poll_schedule|do_select|do_sys_poll|futex|nanosleep")


class Thread(NamedTuple):
    """A thread at one instant."""

    pid: int
    #: Whether it is running, or waiting only for a processor or a disk.
    is_runnable: bool
    #: Known only if it is runnable.
    cpu_seconds: float = 0
    has_ended: bool = False


def _read(path: str) -> str:
    """For a file that the kernel gives in one piece. A check reads tens of thousands."""
    try:
        descriptor = os.open(f"/proc/{path}", os.O_RDONLY)
        try:
            return os.read(descriptor, _READ_BYTES).decode("latin-1")
        finally:
            os.close(descriptor)
    except OSError:
        return ""


def _read_all(path: str) -> str:
    with suppress(OSError), open(f"/proc/{path}", "rb", buffering=0) as file:
        return file.readall().decode("latin-1")
    return ""


def _numbers(path: str) -> list[int]:
    try:
        return [int(name) for name in os.listdir(f"/proc/{path}")]
    except OSError:
        return []


def _stat(path: str | int) -> list[str]:
    """The fields after the command's name, which may itself contain spaces and brackets."""
    return _read(f"{path}/stat").rpartition(")")[2].split()


def _is_forbidden(pid: int) -> bool:
    try:
        os.readlink(f"/proc/{pid}/cwd")
    except OSError as error:
        return isinstance(error, PermissionError)
    return False


@contextmanager
def _as_owner(pid: int) -> Iterator[None]:
    """Without CAP_SYS_PTRACE, root can read a user's process only with that user's file ids."""
    status = _read(f"{pid}/status") if os.geteuid() == 0 and _is_forbidden(pid) else ""
    if not (owner := re.search(r"^Uid:\s*(\d+).*\nGid:\s*(\d+)", status, re.M)):
        yield
        return
    libc = ctypes.CDLL(None)
    user, group = libc.setfsuid(int(owner[1])), libc.setfsgid(int(owner[2]))  # This thread only.
    try:
        yield
    finally:
        libc.setfsuid(user)
        libc.setfsgid(group)


def is_hidden(pid: int) -> bool:
    """Whether its descriptors, its memory map and its exit status cannot be read."""
    with _as_owner(pid):
        return _is_forbidden(pid)


def start_time(pid: int) -> int:
    """In clock ticks since boot."""
    return int(stat[19]) if (stat := _stat(pid)) else 0


@lru_cache(maxsize=8192)
def _cached_start_time(pid: int, inode: int) -> int:
    """A process that is given an old id gets a new `inode`."""
    return start_time(pid)


def marked(mark: str, since: int) -> list[int]:
    """The processes with `mark` in their environment, and a `start_time` of `since` or later."""
    found = []
    with suppress(OSError), os.scandir("/proc") as entries:
        for entry in entries:
            if entry.name.isdigit() and _cached_start_time(int(entry.name), entry.inode()) >= since:
                with _as_owner(pid := int(entry.name)):
                    found += [pid] if mark in _read_all(f"{pid}/environ") else []
    return found


def threads(pids: list[int], ignored: Container[int] = ()) -> dict[int, Thread]:
    """The threads of these processes and of all their descendants, by id."""
    found, pids = {}, list(dict.fromkeys(pids))
    for pid in pids:  # The list grows as it is walked.
        for id, stat in _thread_stats(pid):
            path = f"{pid}/task/{id}"
            is_runnable = stat[0] in "RD"
            used = _cpu_seconds(path, stat) if is_runnable else 0
            found[id] = Thread(pid, is_runnable, used, stat[0] in "ZX")
            children = map(int, _read(f"{path}/children").split())
            pids += [child for child in children if child not in pids and child not in ignored]
    return found


def _thread_stats(pid: int) -> Iterator[tuple[int, list[str]]]:
    if first := _stat(f"{pid}/task/{pid}"):
        yield pid, first
        for id in _numbers(f"{pid}/task") if int(first[17]) > 1 else ():
            if id != pid and (stat := _stat(f"{pid}/task/{id}")):
                yield id, stat


def _cpu_seconds(path: str, stat: list[str]) -> float:
    """Not every kernel has schedstat, which is the more exact."""
    nanoseconds = int(_read(f"{path}/schedstat").partition(" ")[0] or 0)
    return nanoseconds / 1e9 or (int(stat[11]) + int(stat[12])) / os.sysconf("SC_CLK_TCK")


def living(found: dict[int, Thread]) -> set[int]:
    """The processes that these threads belong to, except for zombies."""
    return {thread.pid for thread in found.values() if not thread.has_ended}


def can_stop_unnoticed(pid: int, blocked: list[int]) -> bool:
    """Whether SIGSTOP would disturb neither its parent nor these threads of its own."""
    if not (stat := _stat(pid)):
        return False
    if int(stat[1]) != os.getpid():
        masks = re.findall(r"^Sig(?:Blk|Cgt):\s*(\w+)", _read(f"{stat[1]}/status"), re.M)
        if not masks or any(int(mask, 16) >> (signal.SIGCHLD - 1) & 1 for mask in masks):
            return False
    with _as_owner(pid):
        return all(_RESTARTED_WAITS.search(_read(f"{pid}/task/{id}/wchan")) for id in blocked)


def hold(pid: int) -> int | None:
    """A descriptor with which `wait_status` works even after the process has been reaped."""
    descriptor: int = ctypes.CDLL(None).syscall(_PIDFD_OPEN, pid, 0) if IS_LINUX else -1
    return descriptor if descriptor >= 0 else None


def wait_status(pid: int, held: int | None) -> int | None:
    """The wait status of an ended process that is not our child. Once reaped, it needs 6.15."""
    with _as_owner(pid):
        stat = _stat(pid)
        if stat[:1] == ["Z"] and len(stat) > 49 and not _is_forbidden(pid):
            return int(stat[49])
    if held is not None:
        with suppress(OSError):
            info = fcntl.ioctl(held, _GET_INFO, struct.pack("Q56x", _INFO_EXIT))
            mask, status = struct.unpack("Q52xi", info)
            return status if mask & _INFO_EXIT else None
    return None


def descriptors(pid: int) -> list[str]:
    """The target of each file descriptor, such as socket:[1234]."""
    found = []
    with _as_owner(pid):
        for number in _numbers(f"{pid}/fd"):
            with suppress(OSError):
                found.append(os.readlink(f"/proc/{pid}/fd/{number}"))
    return found


def connection(port: int, client_port: int) -> str | None:
    """The server's end of a connection, as `descriptors` names it."""
    ends = rf":{port:04X} \w+:{client_port:04X}(?: +\S+){{6}} +([1-9]\d*)"
    found = re.search(ends, _read_all("net/tcp")) or re.search(ends, _read_all("net/tcp6"))
    return f"socket:[{found[1]}]" if found else None


def stacks(pid: int) -> int:
    """How many threads' stacks it seems to have. A stack stays until its thread is joined."""
    size = resource.getrlimit(resource.RLIMIT_STACK)[0]
    if size == resource.RLIM_INFINITY:
        size = _DEFAULT_STACK_BYTES
    with _as_owner(pid):
        spans = re.findall(r"^(\w+)-(\w+) rw-p \w+ 00:00 0 *$", _read_all(f"{pid}/maps"), re.M)
    return sum(_stacks_in(int(end, 16) - int(start, 16), size) for start, end in spans)


def _stacks_in(length: int, size: int) -> int:
    """From glibc 2.42 a stack's mapping includes its guard, so neighbours merge into one."""
    whole = (length // (size + guard) for guard in _GUARD_BYTES if length % (size + guard) == 0)
    return next(whole, int(length == size))
