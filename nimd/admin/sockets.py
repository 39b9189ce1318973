"""The admin socket's file: where it is, who may open it, and when it may be removed."""

import errno
import os
import socket
import stat
from contextlib import suppress
from pathlib import Path
from typing import Any

from twisted.internet.error import CannotListenError
from twisted.python.failure import Failure

from nimd.records.sqlite import files
from nimd.runtime.twisted_patches import NonUnlinkingPort

#: As the value of `--admin`, no socket.
OFF = "off"


def path_beside(database: str) -> str | None:
    """The default socket path for a results file, with symbolic links resolved."""
    return None if database == files.MEMORY else f"{os.path.realpath(database)}.sock"


def spare_path(path: str) -> Path:
    """A hidden second name for a socket, which `mv nimd.db* archive/` leaves behind.

    Commands use it until the daemon has made a new socket. Without it they would take the daemon
    for stopped, and write to a new results file that does not have its keys yet.
    """
    folder, name = os.path.split(path)
    return Path(folder, f".{name}")


def path_to_call(path: str) -> str:
    spare = spare_path(path)
    return str(spare) if os.path.lexists(spare) and not os.path.lexists(path) else path


class PrivatePort(NonUnlinkingPort):
    """A UNIX socket with mode 0600. It unlinks only its own names or a stale socket.

    Twisted sets the mode before it listens, so there is no moment at which others can connect.
    """

    def __init__(self, path: str, factory: Any, reactor: Any) -> None:
        super().__init__(os.fsencode(path), factory, mode=0o600, reactor=reactor)
        self.path = Path(path)
        self._spare = spare_path(path)

    def startListening(self) -> None:
        """Raises `OSError`."""
        # A socket that is bound and not yet listening would look stale to another daemon.
        with files.folder_locked(self.path.parent):
            _remove_if_stale(self.path)
            try:
                super().startListening()  # type: ignore[no-untyped-call]
            except CannotListenError as error:
                raise error.socketError from None
            self._file = self.path.lstat()
            with suppress(OSError):  # Not every filesystem has hard links.
                if self._spare.is_socket():
                    self._spare.unlink()
                os.link(self.path, self._spare)

    def connectionLost(self, reason: Failure) -> None:
        for path in (self._spare, self.path):
            with suppress(OSError):
                if os.path.samestat(path.lstat(), self._file):
                    path.unlink()
        super().connectionLost(reason)


def _remove_if_stale(path: Path) -> None:
    if not os.path.lexists(path):
        return
    if not stat.S_ISSOCK(path.lstat().st_mode):
        raise OSError(errno.EEXIST, "a file that is not a socket is in the way")
    with socket.socket(socket.AF_UNIX) as probe, suppress(BlockingIOError):
        probe.setblocking(False)
        try:
            probe.connect(str(path))
        except ConnectionRefusedError:
            path.unlink()
            return
    raise OSError(errno.EADDRINUSE, "another daemon is listening on it")
