"""The lock that lets only one of the daemons sharing a results file run its tournaments.

Entrants connect to one address, so a tournament that moved to another daemon would be forfeited by
everyone. The lock's file therefore outlasts its holder, and says who should have it next.

The file has a hidden second name, which `mv nimd.db* archive/` leaves behind. Without that, another
daemon would lock a new file, and both would run the tournaments.
"""

import fcntl
import os
from contextlib import suppress
from enum import IntEnum
from pathlib import Path

from nimd.records.sqlite import files
from nimd.runtime.timers import Clock

#: How long other daemons wait for the last holder to come back.
RESERVED_SECONDS = 60
MAX_ADDRESS_BYTES = 1000


class Stage(IntEnum):
    """What the holder is doing.

    The file has the holder's address and then this many NULs, which even a full disk can add.
    """

    RUNNING = 0
    STOPPING = 1
    RESTARTING = 2


class Lock:
    """An flock on a file beside the results. `address` is where this daemon's entrants connect."""

    def __init__(self, database: str, clock: Clock, address: str = "") -> None:
        #: After `acquire` has failed: whether it is worth trying again.
        self.may_come_free = False
        self._database = database
        self._clock = clock
        self._address = os.fsencode(address)[:MAX_ADDRESS_BYTES]
        self._descriptor: int | None = None
        self._path = self._spare = Path()
        self._stage = Stage.RUNNING
        #: A reserved file's modification time, and when this daemon first saw that.
        self._reserved = 0, 0.0

    def acquire(self, *, ignore_reservation: bool = False) -> bool:
        """False if another daemon has it, or is expected back. Raises `RecordsUnavailable`."""
        while self._descriptor is None and self._database != files.MEMORY:
            self._path = Path(f"{os.path.realpath(self._database)}.tournaments.lock")
            self._spare = self._path.with_name(f".{self._path.name}")
            with suppress(OSError):  # This succeeds only if the file has been moved.
                os.link(self._spare, self._path)
            with files.translate_errors(str(self._path)):
                descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o644)
                try:
                    if not self._try(descriptor, ignore_reservation):
                        return False
                finally:
                    if self._descriptor is None:
                        os.close(descriptor)
        return True

    def _try(self, descriptor: int, ignore_reservation: bool) -> bool:
        content = os.read(descriptor, MAX_ADDRESS_BYTES + max(Stage))
        address, stage = content.rstrip(b"\0"), content.count(0)
        reserved = stage == Stage.RESTARTING or address not in (b"", self._address)
        # Before the flock, because holding it for a moment could lock the rightful daemon out.
        if reserved and not (ignore_reservation or self._has_expired(descriptor)):
            self.may_come_free = True
            return False
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self.may_come_free = stage != Stage.RUNNING
            return False
        # The last holder may have removed the file since it was opened.
        if files.is_same_file(self._path, os.fstat(descriptor)):
            self._descriptor, self._stage = descriptor, Stage.RUNNING
            with suppress(OSError):  # Not every filesystem has hard links.
                self._spare.unlink(missing_ok=True)
                os.link(self._path, self._spare)
            with suppress(OSError):
                os.ftruncate(descriptor, len(address) if address == self._address else 0)
                os.pwrite(descriptor, self._address, 0)
        return True

    def _has_expired(self, descriptor: int) -> bool:
        """Timed from when this daemon first saw it, since after a reboot every file is old."""
        modified, now = os.fstat(descriptor).st_mtime_ns, self._clock.seconds()
        if modified != self._reserved[0]:
            self._reserved = modified, now
        return now - self._reserved[1] >= RESERVED_SECONDS

    def mark(self, stage: Stage) -> None:
        if self._descriptor is not None and stage > self._stage:
            with suppress(OSError):
                size = os.fstat(self._descriptor).st_size
                os.ftruncate(self._descriptor, size + stage - self._stage)
                self._stage = stage

    def release(self, *, reserve: bool = False) -> None:
        """With `reserve`, leave the file, so that the lock is kept for this daemon's next start."""
        if self._descriptor is not None:
            with suppress(OSError):
                if reserve:
                    os.utime(self._descriptor)
                else:
                    for path in (self._spare, self._path):
                        if files.is_same_file(path, os.fstat(self._descriptor)):
                            path.unlink()
            os.close(self._descriptor)
            self._descriptor = None
