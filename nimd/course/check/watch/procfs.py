"""What Linux says of a process. Elsewhere, or once it has gone, each answer is empty."""

import fcntl
import os
import re
import resource
import struct
from contextlib import suppress
from typing import NamedTuple

#: PIDFD_GET_INFO with its first, 64-byte, structure; and the bit that asks how a process ended.
_GET_INFO, _INFO_EXIT = 0xC040FF0B, 8
#: What glibc gives a thread on x86-64 and arm64 after `ulimit -s unlimited`.
_DEFAULT_STACK_BYTES = 2 * 1024 * 1024


class Thread(NamedTuple):
    """A thread at one instant."""

    running: bool
    cpu_seconds: float
    #: How often it has waited for something.
    sleeps: int


def _read(path: str) -> str:
    with suppress(OSError), open(f"/proc/{path}", "rb") as file:
        return file.read().decode("latin-1")
    return ""


def _numbers(path: str) -> list[int]:
    with suppress(OSError):
        return [int(name) for name in os.listdir(f"/proc/{path}") if name.isdigit()]
    return []


def _stat(path: str | int) -> list[str]:
    """The fields after the command's name, which may itself contain spaces and brackets."""
    return _read(f"{path}/stat").rpartition(")")[2].split()


def marked(mark: str) -> list[int]:
    """The processes that have `mark` in their environment."""
    return [pid for pid in _numbers("") if mark in _read(f"{pid}/environ")]


def with_descendants(pids: list[int]) -> list[int]:
    """Those of them that exist, and all their descendants."""
    found = [pid for pid in dict.fromkeys(pids) if os.path.exists(f"/proc/{pid}")]
    for pid in found:  # The list grows as it is walked.
        for thread in _numbers(f"{pid}/task"):
            children = map(int, _read(f"{pid}/task/{thread}/children").split())
            found += [child for child in children if child not in found]
    return found


def is_zombie(pid: int) -> bool:
    # A process whose first thread has finished is shown as one too.
    return _stat(pid)[:1] == ["Z"] and len(_numbers(f"{pid}/task")) <= 1


def hold(pid: int) -> int | None:
    """A descriptor with which `wait_status` works even after the process has been reaped."""
    with suppress(AttributeError, OSError):
        return os.pidfd_open(pid)
    return None


def wait_status(pid: int, held: int | None) -> int | None:
    """The wait status of a process that is not our child. Once reaped, it needs Linux 6.15."""
    if is_zombie(pid) and len(stat := _stat(pid)) > 49:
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
    for number in _numbers(f"{pid}/fd"):
        with suppress(OSError):
            found.append(os.readlink(f"/proc/{pid}/fd/{number}"))
    return found


def connection(port: int, client_port: int) -> str | None:
    """The server's end of a connection, as `descriptors` names it."""
    ends = rf":{port:04X} \w+:{client_port:04X}(?: +\S+){{6}} +([1-9]\d*)"
    found = re.search(ends, _read("net/tcp")) or re.search(ends, _read("net/tcp6"))
    return f"socket:[{found[1]}]" if found else None


def threads(pid: int) -> dict[int, Thread]:
    found = {}
    for thread in _numbers(f"{pid}/task"):
        stat = _stat(f"{pid}/task/{thread}")
        sleeps = re.search(r"^voluntary\w+:\s*(\d+)", _read(f"{pid}/task/{thread}/status"), re.M)
        if stat:
            seconds = (int(stat[11]) + int(stat[12])) / os.sysconf("SC_CLK_TCK")
            found[thread] = Thread(stat[0] == "R", seconds, int(sleeps[1]) if sleeps else 0)
    return found


def stacks(pid: int) -> int:
    """How many mappings look like a thread's stack, which stays until the thread is joined."""
    size = resource.getrlimit(resource.RLIMIT_STACK)[0]
    if size == resource.RLIM_INFINITY:
        size = _DEFAULT_STACK_BYTES
    spans = re.findall(r"^(\w+)-(\w+) rw-p \w+ 00:00 0 *$", _read(f"{pid}/maps"), re.M)
    return sum(int(end, 16) - int(start, 16) == size for start, end in spans)
