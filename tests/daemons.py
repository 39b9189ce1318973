"""Real daemons on loopback, in this process or another, and blocking sockets to talk to them."""

import functools
import itertools
import re
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest_twisted
from twisted.internet.threads import blockingCallFromThread, deferToThread
from twisted.logger import formatEvent, globalLogPublisher

from nimd.daemon.tap import Options, makeService

BIN = Path(sys.executable).parent
NIMD = (str(BIN / "nimd"),)
TWISTD = (str(BIN / "twistd"), "-n", "--pidfile=")
#: The timeout, in seconds, of every wait in a test.
PATIENCE = 20

#: Five moves, of which Ada makes the first and the last.
SHORT_GAME = [b"0|09|MOVE|%d|%d|" % (pile, 2 * pile + 1) for pile in range(5)]

_numbers = itertools.count()


def until(condition, seconds=PATIENCE):
    """Poll until `condition()` is true, and return its value."""
    deadline = time.monotonic() + seconds
    while not (outcome := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.002)
    return outcome


def nimd(*arguments, **popen):
    command = [*NIMD, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=90, **popen)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def in_thread(test):
    """Run a test in a thread, where it may block while this process's reactor serves it."""

    @pytest_twisted.ensureDeferred
    @functools.wraps(test)
    async def run(**fixtures):
        await deferToThread(test, **fixtures)

    return run


class Server:
    """The base of `LocalDaemon` and `Daemon`. It finds the ports in the log."""

    def __init__(self):
        self.peers = []

    def logged(self, pattern):
        return until(lambda: re.search(pattern, self.log()))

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

    def close_peers(self):
        for peer in self.peers:
            peer.close()


class LocalDaemon(Server):
    """The daemon's service on this process's reactor, for a test that is `in_thread`."""

    def __init__(self, reactor, *options):
        super().__init__()
        self.reactor = reactor
        self.events = []
        self.options = Options()
        usual = ["--port", "0", "--interface", "127.0.0.1", "--db", ":memory:"]
        self.options.parseOptions([*usual, *map(str, options)])
        self.call(self._start)

    def call(self, function, *arguments):
        """Call it on the reactor's thread, and wait for its result."""
        return blockingCallFromThread(self.reactor, function, *arguments)

    def _start(self):
        globalLogPublisher.addObserver(self.events.append)
        self.service = makeService(self.options)
        self.service.privilegedStartService()
        self.service.startService()

    def log(self):
        return "\n".join(map(formatEvent, self.events))

    async def close(self):
        self.close_peers()
        if self.service.running:
            self.service.hurry()
            await self.service.stopService()
        globalLogPublisher.removeObserver(self.events.append)


class Daemon(Server):
    """The daemon as a process of its own."""

    def __init__(
        self,
        folder,
        *options,
        command=(*NIMD, "serve"),
        interface="127.0.0.1",
        log_path=None,
        **popen,
    ):
        super().__init__()
        self.log_path = log_path or folder / f"daemon{next(_numbers)}.log"
        where = ["--interface", interface] if interface else []
        with self.log_path.open("wb") as log:
            self.process = subprocess.Popen(
                [*command, "--port", "0", *where, *map(str, options)],
                **{"cwd": folder, "stdout": log, "stderr": log} | popen,
            )

    def log(self):
        try:
            return self.log_path.read_text(errors="replace")  # It may end in half a character.
        except FileNotFoundError:  # It is being rotated.
            return ""

    def ready(self):
        until(lambda: " is ready " in self.log() or self.process.poll() is not None)
        assert self.process.poll() is None, self.log()
        return self

    def stop(self):
        self.process.terminate()
        return self.process.wait(PATIENCE)

    def kill(self):
        self.process.kill()
        self.process.wait()
        self.close_peers()


class Peer:
    """A client on a blocking socket."""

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
