"""Running a client command on the reactor, and connecting with a diagnosis of a wrong port."""

import importlib
import re
import signal
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

from twisted.internet.defer import CancelledError, Deferred, DeferredList, ensureDeferred
from twisted.internet.task import deferLater
from twisted.python.failure import Failure

from nimd.console.addresses import CUSTOMARY_PORTS, Address
from nimd.console.arguments import Failed
from nimd.core.names.keys import redact
from nimd.protocols.client import Client, ClientError
from nimd.runtime.clock import install_monotonic

Job = Coroutine[Any, Any, None]


class Runner:
    """A group of coroutines. When the main one ends or any fails, the rest are cancelled."""

    def __init__(self) -> None:
        self.reactor: Any = importlib.import_module("twisted.internet.reactor")
        self._jobs: set[Deferred[None]] = set()
        self._failure: Failure | None = None
        self._stopping = False
        self._done: Deferred[None] = Deferred()

    def run(self, main: Callable[[], Job]) -> None:
        """Run the reactor until `main` ends or a signal comes, and raise any job's failure."""

        def begin() -> None:
            for number in (signal.SIGINT, signal.SIGTERM):
                signal.signal(number, lambda *_: self.reactor.callFromThread(self.stop))
            self.supervise(main()).addBoth(lambda _: self.reactor.callLater(0, self.reactor.stop))

        install_monotonic(self.reactor)
        self.reactor.callWhenRunning(begin)
        self.reactor.run()
        if self._failure:
            self._failure.raiseException()

    def supervise(self, main: Job) -> Deferred[None]:
        """Start `main` on a running reactor. Fires, with the first failure, when no job is left."""
        self.start(main).addCallback(lambda _: self.stop())
        return self._done

    def start(self, job: Job) -> Deferred[None]:
        running = ensureDeferred(job)
        self._jobs.add(running)
        return running.addBoth(self._ended, running)

    def call(self, function: Callable[..., object], *arguments: object) -> None:
        """Call `function` so that an exception ends the command, rather than only being logged."""

        async def job() -> None:
            function(*arguments)

        self.start(job())

    def stop(self) -> None:
        if not self._stopping:
            self._stopping = True
            # Later, because the caller may be a job, and a running coroutine cannot be cancelled.
            self.reactor.callLater(0, self._cancel_jobs)

    def _cancel_jobs(self) -> None:
        for job in list(self._jobs):
            job.cancel()
        cleaned_up = DeferredList(list(self._jobs))
        cleaned_up.addCallback(lambda _: self._failure).chainDeferred(self._done)

    def _ended(self, failure: Failure | None, job: Deferred[None]) -> None:
        self._jobs.remove(job)
        if failure and not failure.check(CancelledError) and not self._stopping:
            expected = failure.check(ClientError)
            self._failure = Failure(Failed(failure.value)) if expected else failure
            self.stop()


C = TypeVar("C", bound=Client[Any, Any])

#: After this long without a byte, the user is told what the port may be for.
SILENCE_SECONDS = 2

#: The first bytes that each kind of server sends, including its error replies.
_FIRST_BYTES = {
    "ngp": rb"0\|[0-9]{2}\|",
    "ttt": rb"(WAIT|BEGN|INVL)\|",
    "hello": rb"100\s*\n|(200|400|503) ",
    "nim3": rb"NIM/",
    "http": rb"HTTP/|(?i:<!doctype html|<html)",
    "ssh": rb"SSH-",
    "tls": rb"\x15\x03",
}
_ADVICE = {
    "ngp": "an NGP port; use nimd play {} --protocol ngp, or nimd bot",
    "hello": "a HELLO port; use nimd play {} --protocol hello",
    "ttt": "a TTT (tic-tac-toe) port; use nimd play {} --protocol ttt",
    "nim3": "a NIM/3.0 port; use nimd shell {}",
    "http": "a web (HTTP) port; open http://{}/ in a browser",
    "ssh": "an SSH port; ask the host which port the game is on",
    "tls": "a TLS port, and this command speaks plain TCP",
}


async def connect(
    runner: Runner,
    client_class: type[C],
    address: Address,
    say: Callable[..., None],
    trace: bool = False,
) -> C:
    """Connect a client. If the server speaks another protocol, `runner` fails with advice.

    With `trace`, each write and each read is passed to `say`, escaped and with keys hidden.
    """

    def check(first_bytes: bytes) -> None:
        for label, start in _FIRST_BYTES.items():
            if label != client_class.label and re.match(start, first_bytes):
                raise Failed(f"{address} is probably {_ADVICE[label].format(address)}")

    async def guess_if_silent() -> None:
        # No second connection to probe with: a server might pair it with the first.
        await deferLater(runner.reactor, SILENCE_SECONDS)
        if client.transport.connected:
            guess = _guess(client_class.label, address)
            say(f"No answer from {address} yet; still waiting. {guess}")

    def observe(direction: str, data: bytes) -> None:
        if trace:
            escaped = repr(redact(data.decode("latin-1")).encode("latin-1"))[2:-1]
            runner.call(say, f"{direction} {escaped}", "dim")
        if direction == "<" and not silence.called:
            silence.cancel()
            # Before the client parses the bytes, so that the more helpful error wins.
            runner.call(check, data)

    client = await client_class.connect(*address, trace=observe)
    silence = runner.start(guess_if_silent())
    return client


def _guess(protocol: str, address: Address) -> str:
    """Guess the protocol of a silent server from its port number and from what we sent."""
    for label, port in CUSTOMARY_PORTS.items():
        if port == address.port and label != protocol:
            return f"By its number it is probably {_ADVICE[label].format(address)}"
    if protocol in ("ngp", "ttt"):  # A line-based server waits, as frames have no newline.
        return (
            "The server may be busy, or want a second player first. If not, it probably speaks"
            f" NIM/3.0 (use nimd shell {address}) or HELLO (use --protocol hello)."
        )
    return "The server may be busy, or the port wrong."
