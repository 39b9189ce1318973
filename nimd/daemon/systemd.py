"""Telling systemd how the daemon is doing, as sd_notify(3) describes."""

import os
import socket
import sys
from contextlib import suppress
from typing import Any

from twisted.internet.task import LoopingCall


class Notifier:
    """Does nothing unless systemd has asked."""

    def __init__(self, clock: Any) -> None:
        self._watchdog = LoopingCall(self._send, b"WATCHDOG=1")
        self._watchdog.clock = clock
        self._socket: socket.socket | None = None
        self._address = os.environ.get("NOTIFY_SOCKET", "")

    def ready(self) -> None:
        if not self._address:
            return
        # Made now and kept, so that running out of descriptors cannot starve the watchdog.
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        self._send(b"READY=1")
        microseconds = os.environ.get("WATCHDOG_USEC", "")
        ours = os.environ.get("WATCHDOG_PID") in (None, str(os.getpid()))
        if ours and microseconds.isdigit() and int(microseconds):
            self._watchdog.start(int(microseconds) / 1e6 / 3)

    def stopping(self) -> None:
        self._send(b"STOPPING=1")

    def stopped(self) -> None:
        if self._watchdog.running:
            self._watchdog.stop()
        if self._socket:
            self._socket.close()

    def _send(self, message: bytes) -> None:
        abstract = self._address.startswith("@")
        if self._socket:
            with suppress(OSError):
                self._socket.sendto(
                    message, "\0" + self._address[1:] if abstract else self._address
                )


def is_journal(file: object) -> bool:
    """Whether `file` is standard output, and systemd has joined that to the journal."""
    if file is None or file is not sys.__stdout__:
        return False
    status = os.fstat(1)
    return os.environ.get("JOURNAL_STREAM") == f"{status.st_dev}:{status.st_ino}"
