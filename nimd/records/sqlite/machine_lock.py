"""Letting one machine at a time have a database that is on a network filesystem.

SQLite's processes coordinate through shared memory, which two machines cannot share. Even a reader
writes to it, so a reader on a second machine can damage the file.

Every process with the database open holds a shared lock on one byte of a lock file. Each machine
has its own byte, so a lock on any other byte is another machine's. Locks end with their process,
and a lock file that is left behind means nothing.
"""

import fcntl
import os
import re
import socket
import threading
import time
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from nimd.core.recorder import RecordsUnavailable

#: Long enough for a command on another machine to finish.
WAIT_SECONDS = 2.0
MOUNTS = Path("/proc/self/mountinfo")
_NETWORK_FILESYSTEMS = "nfs|cifs|smb|afs|fuse|9p|virtiofs|vboxsf|ceph|lustre|gpfs|beegfs"

# Closing any descriptor of a file drops all of a process's locks on it, so connections share one.
_users: Counter[int] = Counter()
_users_lock = threading.Lock()


@contextmanager
def held(database: Path) -> Iterator[None]:
    """Keep other machines from the database. Raises `RecordsUnavailable` if one has it."""
    file = database.parent / f".{database.name}.lock"
    deadline = time.monotonic() + WAIT_SECONDS
    while True:
        try:
            with _users_lock:
                descriptor = _already_open(file) or _open_and_lock(file, database)
                _users[descriptor] += 1
            break
        except _Taken as taken:
            if time.monotonic() >= deadline:
                raise RecordsUnavailable(
                    f"{database} is in use on {taken}, and only one machine at a time can have it;"
                    " run this there, stop nimd there, or give --db another file"
                ) from None
            time.sleep(0.02)
        except OSError as error:
            if _is_needed(file, database):
                raise RecordsUnavailable(f"cannot lock {file}: {error.strerror}") from error
            descriptor = None
            break
    try:
        yield
    finally:
        if descriptor is not None:
            _release(file, descriptor)


class _Taken(Exception):
    """The lock is not to be had at this moment. The message says which machine had it last."""


def _is_needed(file: Path, database: Path) -> bool:
    """Whether going on without the lock could damage a database that another machine has."""
    try:
        return bool(machine_id(file.lstat().st_dev)) and os.access(database, os.W_OK)
    except OSError:
        return False


def _already_open(file: Path) -> int | None:
    return next((descriptor for descriptor in _users if _is_at(file, descriptor)), None)


def _open_and_lock(file: Path, database: Path) -> int:
    with ExitStack() as on_error:
        descriptor = _open(file, database)
        on_error.callback(os.close, descriptor)
        ours = 1 + zlib.crc32(machine_id(os.fstat(descriptor).st_dev).encode()) % 2**30
        others = [(ours, 0), (0, ours + 1)]  # Length and start. A length of 0 has no end.
        try:
            for length, start in others:
                fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB, length, start)
            fcntl.lockf(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB, 1, ours)
        except (BlockingIOError, PermissionError):
            raise _Taken(_holder(descriptor)) from None
        if not _is_at(file, descriptor):  # Its last user has just removed it.
            raise _Taken(_holder(descriptor))
        with suppress(OSError):  # On a full disk the lock works without the name.
            os.pwrite(descriptor, os.fsencode(socket.gethostname()) + b"\n", 0)
        for length, start in others:
            fcntl.lockf(descriptor, fcntl.LOCK_UN, length, start)
        on_error.pop_all()
        return descriptor


def _open(file: Path, database: Path) -> int:
    """A new lock file gets the database's mode and owner, as SQLite's own side files do."""
    try:
        descriptor = os.open(file, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o644)
    except FileExistsError:
        try:
            return os.open(file, os.O_RDWR | os.O_NOFOLLOW)
        except FileNotFoundError:
            raise _Taken("another machine") from None
    with suppress(OSError):
        status = database.stat()
        os.fchmod(descriptor, status.st_mode & 0o666)
        os.fchown(descriptor, status.st_uid if os.geteuid() == 0 else -1, status.st_gid)
    return descriptor


def machine_id(device: int) -> str:
    """The same for all processes that share memory when they map a file on this device.

    On a local disk that is all of them, even in containers with host names of their own.
    """
    with suppress(OSError):
        mount = rf"^\d+ \d+ {os.major(device)}:{os.minor(device)} .* - ({_NETWORK_FILESYSTEMS})"
        if not re.search(mount, MOUNTS.read_text(errors="replace"), re.MULTILINE):
            return ""
    return f"{socket.gethostname()!a} {device}"


def _holder(descriptor: int) -> str:
    with suppress(OSError):
        if name := re.match(rb"([\w.-]+)\n", os.pread(descriptor, 256, 0)):
            return f"another machine ({name[1].decode()})"
    return "another machine"


def _release(file: Path, descriptor: int) -> None:
    with _users_lock:
        _users[descriptor] -= 1
        if _users[descriptor]:
            return
        del _users[descriptor]
        with suppress(OSError):
            # The last process removes the file, unless another machine's cache could hide that.
            if not machine_id(os.fstat(descriptor).st_dev):
                fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                if _is_at(file, descriptor):
                    file.unlink()
        with suppress(OSError):
            os.close(descriptor)


def _is_at(file: Path, descriptor: int) -> bool:
    try:
        return os.path.samestat(file.lstat(), os.fstat(descriptor))
    except OSError:
        return False
