"""The log's destination and format. A file that logrotate has moved is reopened."""

import os
import sys
import threading
from contextlib import suppress
from typing import Any

from twisted.logger import (
    FileLogObserver,
    LogEvent,
    LogLevel,
    eventAsText,
    formatEventAsClassicLogText,
)
from twisted.python.logfile import LogFile

from nimd.runtime.log import level_of

STDOUT, STDERR = 1, 2

_PRIORITIES = {"debug": 7, "info": 6, "warn": 4, "error": 3, "critical": 2}


class CannotLog(Exception):
    """The log file cannot be opened. The message is one line for the host."""


class Destination:
    """Where lines are written. If it is a file that gets moved, its path is opened again."""

    def __init__(self) -> None:
        self._lock = threading.RLock()  # Lines may be written from a thread.
        self._moved = False

    def write(self, text: str) -> None:
        with self._lock:
            self._moved |= self._reopen_if_moved()
        self._write(text)

    def flush(self) -> None:
        """Nothing is buffered."""

    def reopen(self) -> bool:
        """Reopen the file now if it has moved. Return whether it moved since the last call."""
        with self._lock:
            moved, self._moved = self._reopen_if_moved() or self._moved, False
        return moved

    def rotate(self) -> None:
        """Start a new file, unless logrotate has already moved the old one."""
        if not self.reopen():
            self._start_new_file()

    def _start_new_file(self) -> None:
        """Does nothing by default: the daemon rotates only a file that it opened itself."""

    def _reopen_if_moved(self) -> bool:
        """Return whether the file was moved, replaced or deleted."""
        raise NotImplementedError

    def _write(self, text: str) -> None:
        raise NotImplementedError


class StandardOutput(Destination):
    """A terminal, a pipe, the journal, or a file that the shell has opened."""

    def __init__(self) -> None:
        super().__init__()
        # If stdout was closed at startup, descriptor 1 may now be a socket. Never write to it.
        self._encoding = sys.__stdout__.encoding if sys.__stdout__ else None
        path = os.path.realpath(f"/proc/self/fd/{STDOUT}")
        self._path = path if self._encoding and os.path.isfile(path) else None

    def _write(self, text: str) -> None:
        data = text.encode(self._encoding, "backslashreplace") if self._encoding else b""
        with suppress(OSError):  # There is nowhere to report that the log cannot be written.
            while data:
                data = data[os.write(STDOUT, data) :]

    def _reopen_if_moved(self) -> bool:
        if self._path is None or not _has_moved(self._path, opened := _inode(STDOUT)):
            return False
        with suppress(OSError), open(self._path, "ab") as file:
            for descriptor in (STDOUT, STDERR):
                if _inode(descriptor) == opened:
                    os.dup2(file.fileno(), descriptor)
        return True


class RotatingFile(Destination):
    """twistd's `--logfile`, which Twisted rotates at every megabyte and on request."""

    def __init__(self, path: str) -> None:
        super().__init__()
        try:
            self._file = LogFile.fromFullPath(path)
        except OSError as error:
            raise CannotLog(f"cannot log to {path}: {error.strerror}") from error
        self._opened = _inode(self._file.path)

    def _start_new_file(self) -> None:
        with self._lock:
            if _inode(self._file.path) == self._opened:
                self._file.rotate()
                self._opened = _inode(self._file.path)

    def _write(self, text: str) -> None:
        with self._lock:
            if self._file.shouldRotate():
                self._start_new_file()
            self._file.write(text.encode(errors="backslashreplace"))

    def _reopen_if_moved(self) -> bool:
        if not _has_moved(self._file.path, self._opened):
            return False
        with suppress(OSError):
            # Twisted closes the old file first, so check that the new one can be opened.
            open(self._file.path, "a+b").close()
            self._file.reopen()
            self._opened = _inode(self._file.path)
        return True


def observer(destination: Destination, level: Any) -> FileLogObserver:
    """Write events of `level` and above, in twistd's format or in the journal's."""
    journal = isinstance(destination, StandardOutput) and _is_journal(STDOUT)
    format = _format_for_journal if journal else formatEventAsClassicLogText

    def format_wanted(event: LogEvent) -> str | None:
        return format(event) if level_of(event) >= level else None

    return FileLogObserver(destination, format_wanted)  # type: ignore[arg-type]


def _is_journal(descriptor: int) -> bool:
    status = os.fstat(descriptor)
    return os.environ.get("JOURNAL_STREAM") == f"{status.st_dev}:{status.st_ino}"


def _format_for_journal(event: LogEvent) -> str:
    """The journal keeps the time itself, and reads a priority from the start of each line."""
    priority = _PRIORITIES[event.get("log_level", LogLevel.info).name]
    text = eventAsText(event, includeTimestamp=False, includeSystem=False)
    return "".join(f"<{priority}>{line}\n" for line in text.splitlines())


def _inode(file: str | int) -> tuple[int, int] | None:
    try:
        status = os.stat(file)
    except OSError:
        return None
    return status.st_dev, status.st_ino


_ROOT = _inode("/")


def _has_moved(path: str, opened: tuple[int, int] | None) -> bool:
    # After a chroot the path no longer leads to the file, though it has not moved.
    return _inode(path) != opened and _inode("/") == _ROOT
