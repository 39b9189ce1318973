"""Real daemons on loopback, and plain sockets to talk to them."""

import itertools
import re
import socket
import subprocess
import sys
import time
from pathlib import Path

BIN = Path(sys.executable).parent
NIMD = (str(BIN / "nimd"),)
TWISTD = (str(BIN / "twistd"), "-n", "--pidfile=")
PATIENCE = 20

#: Five moves, of which Ada makes the first and the last.
SHORT_GAME = [b"0|09|MOVE|%d|%d|" % (pile, 2 * pile + 1) for pile in range(5)]

_numbers = itertools.count()


def until(condition):
    """Wait for another process to do something."""
    deadline = time.monotonic() + PATIENCE
    while not (outcome := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.01)
    return outcome


def nimd(*arguments, **how):
    command = [*NIMD, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=90, **how)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


class Daemon:
    def __init__(
        self,
        folder,
        *options,
        command=(*NIMD, "serve"),
        interface="127.0.0.1",
        log_path=None,
        **how,
    ):
        self.log_path = log_path or folder / f"daemon{next(_numbers)}.log"
        where = ["--interface", interface] if interface else []
        with self.log_path.open("wb") as log:
            self.process = subprocess.Popen(
                [*command, "--port", "0", *where, *map(str, options)],
                **{"cwd": folder, "stdout": log, "stderr": log} | how,
            )
        self.peers = []

    def log(self):
        return self.log_path.read_text()

    def logged(self, pattern):
        return until(lambda: re.search(pattern, self.log()))

    def ready(self):
        until(lambda: " is ready " in self.log() or self.process.poll() is not None)
        assert self.process.poll() is None, self.log()
        return self

    def port(self, protocol="ngp"):
        return int(self.logged(rf"{protocol} listening on \S+:(\d+)")[1])

    def connect(self, protocol="ngp", host="127.0.0.1"):
        self.peers.append(Peer.to(self.port(protocol), host))
        return self.peers[-1]

    def pair(self, first="Ada", second="Ben"):
        return pair(self.connect, first, second)

    def play(self, first="Ada", second="Ben"):
        """A whole game, which `first` wins."""
        finish(self.pair(first, second))

    def stop(self):
        self.process.terminate()
        return self.process.wait(PATIENCE)

    def kill(self):
        self.process.kill()
        self.process.wait()
        for peer in self.peers:
            peer.close()


class Peer:
    def __init__(self, connected):
        self.socket = connected
        self.socket.settimeout(PATIENCE)
        self.unread = b""

    @classmethod
    def to(cls, port, host="127.0.0.1"):
        return cls(socket.create_connection((host, port), PATIENCE))

    def send(self, data):
        self.socket.sendall(data)
        return self

    def open(self, name):
        self.send(b"0|%02d|OPEN|%b|" % (len(name.encode()) + 6, name.encode()))
        return self

    def expect(self, pattern):
        """Read up to the end of a match."""
        while not (found := re.search(pattern, self.unread, re.DOTALL)):
            data = self.socket.recv(65536)
            if not data:
                raise ConnectionError(f"closed after {self.unread}, without {pattern}")
            self.unread += data
        self.unread = self.unread[found.end() :]
        return found

    def rest(self):
        """Everything up to a clean close."""
        while data := self.socket.recv(65536):
            self.unread += data
        return self.unread

    def close(self):
        self.socket.close()


def pair(connect, first="Ada", second="Ben"):
    peers = []
    for name in (first, second):
        peers.append(connect().open(name))
        peers[-1].expect(rb"WAIT\|")
    for peer in peers:
        peer.expect(rb"PLAY\|1\|1 3 5 7 9\|")
    return peers


def finish(peers):
    for number, move in enumerate(SHORT_GAME):
        peers[number % 2].send(move)
        for peer in peers:
            peer.expect(rb"PLAY\|.\|[\d ]+\|" if number < 4 else rb"OVER\|1\|0 0 0 0 0\|\|")
    for peer in peers:
        peer.close()
