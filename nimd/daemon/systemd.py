"""Telling systemd how the daemon is doing, as sd_notify(3) describes."""

import fcntl
import os
import socket
import struct
import termios
import time
from contextlib import suppress
from typing import Any

from twisted.internet.task import LoopingCall, deferLater

from nimd.runtime.clock import HEARTBEAT_SECONDS

#: Each sign of progress in a slow start asks systemd for this much more time.
EXTRA_START_SECONDS = 90
#: How long systemd gets to read what it has been sent, and how often that is checked.
CATCH_UP_SECONDS, POLL_SECONDS = 3, 0.01


class Notifier:
    """The daemon's end of systemd's notification socket. It does nothing unless there is one."""

    def __init__(self, clock: Any) -> None:
        self._clock = clock
        self._watchdog = LoopingCall(self._feed_watchdog)
        self._watchdog.clock = clock
        self._next_feed = 0.0
        self._socket: socket.socket | None = None
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        if address:
            # Made now and kept, so that running out of descriptors cannot starve the watchdog.
            self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
            self._socket.setblocking(False)

    def still_starting(self) -> None:
        self._send(b"EXTEND_TIMEOUT_USEC=%d" % (EXTRA_START_SECONDS * 10**6))

    def ready(self) -> None:
        self._send(b"READY=1")
        microseconds = os.environ.get("WATCHDOG_USEC", "")
        ours = os.environ.get("WATCHDOG_PID") in (None, str(os.getpid()))
        if self._socket and ours and microseconds.isdigit() and int(microseconds):
            self._feed_seconds = int(microseconds) / 1e6 / 3
            self._watchdog.start(min(self._feed_seconds, HEARTBEAT_SECONDS))

    def stopping(self) -> None:
        self._send(b"STOPPING=1")

    def stopped(self) -> None:
        if self._watchdog.running:
            self._watchdog.stop()
        if self._socket:
            self._socket.close()

    # The descriptor store

    def store(self, name: str, descriptor: int) -> None:
        if not self._socket:
            raise OSError("there is no service manager")
        message = b"FDSTORE=1\nFDPOLL=0\nFDNAME=%b" % name.encode()
        rights = socket.SOL_SOCKET, socket.SCM_RIGHTS, struct.pack("i", descriptor)
        self._socket.sendmsg([message], [rights], 0, self._address)

    def unstore(self, name: str) -> None:
        self._send(b"FDSTOREREMOVE=1\nFDNAME=%b" % name.encode())

    async def caught_up(self) -> bool:
        """Messages are handled in order, so once one more has been read the rest are done."""
        assert self._socket
        self._send(b"STATUS=Handing over")
        for _ in range(round(CATCH_UP_SECONDS / POLL_SECONDS)):
            unread = any(fcntl.ioctl(self._socket, termios.TIOCOUTQ, bytes(4)))
            # Wait once more even so: another of its threads closes the descriptors that it rejects.
            await deferLater(self._clock, POLL_SECONDS)
            if not unread:
                return True
        return False

    def _feed_watchdog(self) -> None:
        # systemd counts real time, and the reactor's clock leaves out stalls.
        if (now := time.monotonic()) >= self._next_feed:
            self._next_feed = now + self._feed_seconds - HEARTBEAT_SECONDS
            self._send(b"WATCHDOG=1")

    def _send(self, message: bytes) -> None:
        if self._socket:
            with suppress(OSError):
                self._socket.sendto(message, self._address)
