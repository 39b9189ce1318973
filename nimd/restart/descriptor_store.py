"""The payload that systemd keeps between two processes: a snapshot, and the clients' sockets.

systemd takes quadratic time to store descriptors, so it is given only two. One is a file in memory
with the snapshot. The other is one end of a socket pair, and the clients' sockets wait in flight
inside it, in messages whose text names their protocol. So a process that cannot read the
snapshot can still tell each client why it is closed. Every release must be able to read this.
"""

import itertools
import os
import select
import socket
import stat
import tempfile
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import IO, Protocol, Self

SNAPSHOT_NAME, SOCKETS_NAME = "nimd-snapshot", "nimd-sockets"
#: Linux takes no more descriptors in one message.
MAX_SOCKETS_A_MESSAGE = 253
MAX_LABEL_BYTES = 64
MAX_SNAPSHOT_BYTES = 2**30
_FIRST_INHERITED = 3
_SO_PEEK_OFF = 42  # Python has no name for it.


class Manager(Protocol):
    """A service manager's descriptor store."""

    def store(self, name: str, descriptor: int) -> None:
        """Ask for a descriptor to be passed to the next process. Raises `OSError`."""

    def unstore(self, name: str) -> None: ...

    async def caught_up(self) -> bool:
        """Wait until it has acted on all that it was sent. False if it does not in good time."""


class OutgoingPayload:
    """An empty payload that the manager is known to be keeping, and the way to fill it."""

    def __init__(self, manager: Manager) -> None:
        self._manager = manager
        self._near, self._far = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        self._near.setblocking(False)
        self._near.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 2**22)
        self._file = _file_in_memory()

    @classmethod
    async def reserve(cls, manager: Manager) -> Self:
        """Raises `OSError` unless the manager keeps it, which is found out before play stops."""
        payload = cls(manager)
        try:
            await payload._store()
        except OSError:
            payload.cancel()
            raise
        return payload

    async def _store(self) -> None:
        _unstore(self._manager)
        self._manager.store(SNAPSHOT_NAME, self._file.fileno())
        self._manager.store(SOCKETS_NAME, self._far.fileno())
        self._far.close()
        if not await self._manager.caught_up():
            raise OSError("the service manager does not answer")
        # No reply says whether a descriptor was kept, but one that was not has been closed.
        watch = select.poll()
        watch.register(self._near, select.POLLHUP)
        if watch.poll(0):
            raise OSError("the service manager keeps no descriptors (FileDescriptorStoreMax=)")

    def add_sockets(self, labelled: Iterable[tuple[str, int]]) -> None:
        """They come out in this order. Raises `OSError`."""
        for label, run in itertools.groupby(labelled, lambda pair: pair[0]):
            descriptors = [descriptor for _, descriptor in run]
            for start in range(0, len(descriptors), MAX_SOCKETS_A_MESSAGE):
                batch = descriptors[start : start + MAX_SOCKETS_A_MESSAGE]
                socket.send_fds(self._near, [label.encode()], batch)

    def finish(self, snapshot: bytes) -> None:
        with self._near, self._file:
            self._file.write(snapshot)

    def cancel(self) -> None:
        _unstore(self._manager)
        for end in (self._file, self._near, self._far):
            end.close()


class IncomingPayload:
    """What the last process left. Reading it takes nothing out, so a failed start loses nothing."""

    def __init__(self, manager: Manager, environment: Mapping[str, str] = os.environ) -> None:
        self._manager = manager
        # Twisted has taken the other two variables, if they were meant for this process.
        names = (
            [] if "LISTEN_PID" in environment else environment.get("LISTEN_FDNAMES", "").split(":")
        )
        inherited = {name: number for number, name in enumerate(names, _FIRST_INHERITED)}
        self._file = _checked(inherited.get(SNAPSHOT_NAME), stat.S_IFREG)
        pair_end = _checked(inherited.get(SOCKETS_NAME), stat.S_IFSOCK)
        self._sockets = None if pair_end is None else socket.socket(fileno=pair_end)

    def __bool__(self) -> bool:
        return self._file is not None or self._sockets is not None

    def read_snapshot(self) -> bytes:
        if self._file is None:
            return b""
        return os.pread(self._file, min(os.fstat(self._file).st_size, MAX_SNAPSHOT_BYTES), 0)

    def read_sockets(self, most: int) -> list[tuple[str, socket.socket]]:
        """Copies of up to `most` of the clients' sockets, each with its protocol's label."""
        found: list[tuple[str, socket.socket]] = []
        if pair_end := self._sockets:
            pair_end.setsockopt(socket.SOL_SOCKET, _SO_PEEK_OFF, 0)
            while (room := min(most - len(found), MAX_SOCKETS_A_MESSAGE)) and (
                message := _receive(pair_end, socket.MSG_PEEK, room)
            ):
                label, descriptors = message
                found += [(label, socket.socket(fileno=number)) for number in descriptors]
        return found

    def clear(self) -> None:
        """Make sure that it is never used again, even if the manager does not hear of that."""
        if self._file is not None:
            with suppress(OSError):
                os.ftruncate(self._file, 0)
            os.close(self._file)
        if self._sockets:
            with self._sockets:
                while _receive(self._sockets, 0, 0):
                    pass
        self._file = self._sockets = None
        _unstore(self._manager)


def _file_in_memory() -> IO[bytes]:
    """A file with no name. It is kept off the disk if it can be, because the disk may be full."""
    # Python lacks memfd_create if it was built for an old C library, as conda's is.
    with suppress(AttributeError, OSError):
        return open(os.memfd_create(SNAPSHOT_NAME), "wb")
    with suppress(OSError):
        return tempfile.TemporaryFile(dir="/dev/shm")
    return tempfile.TemporaryFile()


def _unstore(manager: Manager) -> None:
    for name in (SNAPSHOT_NAME, SOCKETS_NAME):
        manager.unstore(name)


def _checked(descriptor: int | None, kind: int) -> int | None:
    with suppress(OSError):
        if descriptor is not None and stat.S_IFMT(os.fstat(descriptor).st_mode) == kind:
            return descriptor
    return None


def _receive(pair_end: socket.socket, flags: int, most: int) -> tuple[str, list[int]] | None:
    """The next message, if there is one. The kernel closes any descriptors beyond `most`."""
    room = socket.CMSG_LEN(4 * most) if most else 0
    try:
        label, control, _, _ = pair_end.recvmsg(MAX_LABEL_BYTES, room, flags | socket.MSG_DONTWAIT)
    except OSError:
        return None
    descriptors = [number for _, _, data in control for number in memoryview(data).cast("i")]
    return (label.decode("latin-1"), descriptors) if label else None
