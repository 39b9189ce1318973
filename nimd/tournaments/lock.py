"""The lock that lets only one of the daemons sharing a results file run its tournaments."""

import fcntl
import os
from contextlib import suppress

from nimd.records.sqlite import files


class Lock:
    """An flock on a file beside the results. The file is deleted on release."""

    def __init__(self, database: str) -> None:
        self._database = database
        self._descriptor: int | None = None
        self._path = ""

    def acquire(self) -> bool:
        """False if another daemon has it. Raises `RecordsUnavailable`."""
        while self._descriptor is None and self._database != files.MEMORY:
            self._path = f"{os.path.realpath(self._database)}.tournaments.lock"
            with files.translate_errors(self._path):
                descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o644)
                try:
                    fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    # The last holder may have removed the file since it was opened.
                    if os.fstat(descriptor).st_nlink:
                        os.ftruncate(descriptor, 0)
                        self._descriptor = descriptor
                except BlockingIOError:
                    return False
                finally:
                    if self._descriptor is None:
                        os.close(descriptor)
        return True

    def mark_stopping(self) -> None:
        """Make the file non-empty, which tells a new daemon to wait for the lock."""
        if self._descriptor is not None:
            with suppress(OSError):
                os.ftruncate(self._descriptor, 1)

    def holder_is_stopping(self) -> bool:
        """After `acquire` has failed: whether the holder is stopping, or has since stopped."""
        try:
            return os.path.getsize(self._path) > 0
        except OSError:
            return True

    def release(self) -> None:
        if self._descriptor is not None:
            with suppress(OSError):
                if os.path.samestat(os.stat(self._path), os.fstat(self._descriptor)):
                    os.unlink(self._path)
            os.close(self._descriptor)
            self._descriptor = None
