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


class PrivatePort(NonUnlinkingPort):
    """A UNIX socket with mode 0600. It unlinks only its own file or a stale socket.

    Twisted sets the mode before it listens, so there is no moment at which others can connect.
    """

    def __init__(self, path: str, factory: Any, reactor: Any) -> None:
        super().__init__(os.fsencode(path), factory, mode=0o600, reactor=reactor)
        self._path = Path(path)

    def startListening(self) -> None:
        """Raises `OSError`."""
        # A socket that is bound and not yet listening would look stale to another daemon.
        with files.folder_locked(self._path.parent):
            _remove_if_stale(self._path)
            try:
                super().startListening()  # type: ignore[no-untyped-call]
            except CannotListenError as error:
                raise error.socketError from None
            self._file = self._path.lstat()

    def connectionLost(self, reason: Failure) -> None:
        with suppress(OSError):
            if os.path.samestat(self._path.lstat(), self._file):
                self._path.unlink()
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
