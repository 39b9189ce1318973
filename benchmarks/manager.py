"""As much of systemd as a restart needs: sockets, notifications and the descriptor store."""

import os
import queue
import socket
import sys
import threading
from collections.abc import Sequence
from typing import Any

#: What systemd does between its fork and its exec.
_ACTIVATE = """
import fcntl, os, sys
passed = [*map(int, sys.argv[1].split())]
copies = [fcntl.fcntl(number, fcntl.F_DUPFD_CLOEXEC, 100) for number in passed]
for number in passed:
    os.close(number)
for place, number in enumerate(copies, 3):
    os.dup2(number, place)
log = os.fstat(1)
os.environ.update(LISTEN_PID=str(os.getpid()), JOURNAL_STREAM=f"{log.st_dev}:{log.st_ino}")
os.execv(sys.argv[2], sys.argv[2:])
"""
_PORT_OPTIONS = {"ngp": "port"} | {way: f"{way}-port" for way in ("nim3", "hello", "ttt", "web")}


class Manager:
    """Holds a listening socket for each protocol, and up to `most` stored descriptors."""

    def __init__(self, folder: str, most: int = 2) -> None:
        self._listeners = {
            way: socket.create_server(("127.0.0.1", 0), backlog=4096) for way in _PORT_OPTIONS
        }
        self.ports = {way: one.getsockname()[1] for way, one in self._listeners.items()}
        #: Each descriptor's name and number, the newest first.
        self.stored: list[tuple[str, int]] = []
        self.notices: queue.Queue[bytes] = queue.Queue()
        self._most = most
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.bind(f"{folder}/notify")
        self._thread = threading.Thread(target=self._listen, daemon=True)
        self._thread.start()

    @property
    def port_options(self) -> list[str]:
        return [
            f"--{option}=systemd:domain=INET:index={index}"
            for index, option in enumerate(_PORT_OPTIONS.values())
        ]

    def activation(self, command: Sequence[str]) -> tuple[list[str], dict[str, Any]]:
        """A command, and the options for `Popen`, that pass on all that is held."""
        held = [("nimd.socket", one.fileno()) for one in self._listeners.values()] + self.stored
        names, numbers = zip(*held, strict=True)
        told = {
            "NOTIFY_SOCKET": self._socket.getsockname(),
            "LISTEN_FDS": str(len(held)),
            "LISTEN_FDNAMES": ":".join(names),
        }
        launcher = [sys.executable, "-IS", "-c", _ACTIVATE, " ".join(map(str, numbers))]
        return [*launcher, *command], {"pass_fds": numbers, "env": os.environ | told}

    def await_notice(self, wanted: bytes, seconds: float = 30) -> None:
        while self.notices.get(timeout=seconds) != wanted:
            pass

    def close(self) -> None:
        self._socket.shutdown(socket.SHUT_RDWR)
        self._thread.join()
        for one in (self._socket, *self._listeners.values()):
            one.close()
        for _, descriptor in self.stored:
            os.close(descriptor)

    def _listen(self) -> None:
        while (received := socket.recv_fds(self._socket, 4096, 253))[0]:
            message, descriptors = received[:2]
            fields = dict(line.split("=", 1) for line in message.decode().splitlines())
            name = fields.get("FDNAME", "")
            if "FDSTOREREMOVE" in fields:
                descriptors += [number for known, number in self.stored if known == name]
                self.stored = [pair for pair in self.stored if pair[0] != name]
            while "FDSTORE" in fields and descriptors and len(self.stored) < self._most:
                self.stored.insert(0, (name, descriptors.pop()))
            for descriptor in descriptors:
                os.close(descriptor)
            self.notices.put(message)
