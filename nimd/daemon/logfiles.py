"""Where the log goes, and following a file that logrotate has moved."""

import os
import sys
import threading
from contextlib import suppress
from typing import Any

from twisted.logger import FileLogObserver, LogEvent, formatEventAsClassicLogText
from twisted.python.logfile import LogFile

from nimd.daemon import systemd
from nimd.runtime.log import level_of

STDOUT, STDERR = 1, 2


class StandardOutput:
    """A terminal, a pipe, the journal, or a file that the shell has opened."""

    def __init__(self) -> None:
        # Started with it closed, the descriptor may be anything's by now.
        self._encoding = sys.__stdout__.encoding if sys.__stdout__ else None
        path = os.path.realpath(f"/proc/self/fd/{STDOUT}")
        self._path = path if self._encoding and os.path.isfile(path) else None

    def write(self, text: str) -> None:
        self.reopen()
        data = text.encode(self._encoding, "backslashreplace") if self._encoding else b""
        with suppress(OSError):  # There is nowhere to report that the log cannot be written.
            while data:
                data = data[os.write(STDOUT, data) :]

    def flush(self) -> None:
        """Nothing is buffered."""

    def reopen(self) -> None:
        """Open the path again if it names another file now, or none."""
        if self._path is None or not _has_moved(self._path, opened := _identity(STDOUT)):
            return
        with suppress(OSError), open(self._path, "ab") as file:
            for descriptor in (STDOUT, STDERR):
                if _identity(descriptor) == opened:
                    os.dup2(file.fileno(), descriptor)

    rotate = reopen


class RotatingFile:
    """twistd's `--logfile`, which Twisted rotates at every megabyte and on request."""

    def __init__(self, path: str) -> None:
        self._file = LogFile.fromFullPath(path)
        self._opened = _identity(self._file.path)
        self._moved_since_request = False
        self._lock = threading.RLock()  # Lines may be written from a thread.

    def write(self, text: str) -> None:
        with self._lock:
            self.reopen()
            if self._file.shouldRotate():
                self._rotate()
            self._file.write(text.encode(errors="backslashreplace"))

    def flush(self) -> None:
        """Nothing is buffered."""

    def reopen(self) -> None:
        """Open the path again if it names another file now, or none."""
        with self._lock, suppress(OSError):
            if _has_moved(self._file.path, self._opened):
                self._moved_since_request = True
                # Twisted closes the old file first, so make sure that there will be a new one.
                open(self._file.path, "a+b").close()
                self._file.reopen()
                self._opened = _identity(self._file.path)

    def rotate(self) -> None:
        """Start a new file, unless whoever asks has already moved the old one."""
        with self._lock:
            self.reopen()
            if not self._moved_since_request:
                self._rotate()
            self._moved_since_request = False

    def _rotate(self) -> None:
        if _identity(self._file.path) == self._opened:
            self._file.rotate()
            self._opened = _identity(self._file.path)


Destination = StandardOutput | RotatingFile


def observer(destination: Destination, level: Any) -> FileLogObserver:
    """Write events of `level` and above, in twistd's format or in the journal's."""
    journal = isinstance(destination, StandardOutput) and systemd.is_journal(STDOUT)
    format = systemd.format_for_journal if journal else formatEventAsClassicLogText

    def format_wanted(event: LogEvent) -> str | None:
        return format(event) if level_of(event) >= level else None

    return FileLogObserver(destination, format_wanted)  # type: ignore[arg-type]


def _identity(file: str | int) -> tuple[int, int] | None:
    try:
        status = os.stat(file)
    except OSError:
        return None
    return status.st_dev, status.st_ino


_ROOT = _identity("/")


def _has_moved(path: str, opened: tuple[int, int] | None) -> bool:
    # After a chroot, the path means something else.
    return _identity(path) != opened and _identity("/") == _ROOT
