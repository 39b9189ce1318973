"""Connecting for a person, who is told within seconds if the port is for something else."""

import re
from collections.abc import Callable
from typing import Any, TypeVar

from twisted.internet.task import deferLater

from nimd.console.addresses import CUSTOMARY_PORTS, Address
from nimd.console.arguments import Failed
from nimd.protocols.client import Client, Trace
from nimd.terminal.running import Runner

C = TypeVar("C", bound=Client[Any, Any])

#: After this long without a byte, the user is told what the port may be for.
SILENCE_SECONDS = 2

#: How a server of each kind begins, if only to refuse what it was sent.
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
    kind: type[C],
    address: Address,
    say: Callable[[str], None],
    trace: Trace | None = None,
) -> C:
    """A connected client. If the server turns out to speak another protocol, `runner` fails."""

    def check(first_bytes: bytes) -> None:
        for label, start in _FIRST_BYTES.items():
            if label != kind.label and re.match(start, first_bytes):
                raise Failed(f"{address} is probably {_ADVICE[label].format(address)}")

    async def guess_if_silent() -> None:
        # Only a guess: a server that is waiting for two players would seat a second connection.
        await deferLater(runner.reactor, SILENCE_SECONDS)
        if client.transport.connected:
            say(f"No answer from {address} yet; still waiting. {_guess(kind.label, address)}")

    def observe(direction: str, data: bytes) -> None:
        if trace:
            runner.call(trace, direction, data)
        if direction == "<" and not silence.called:
            silence.cancel()
            # This comes before the client reads the bytes, and calls them nonsense.
            runner.call(check, data)

    client = await kind.connect(*address, trace=observe)
    silence = runner.start(guess_if_silent())
    return client


def _guess(spoken: str, address: Address) -> str:
    """What a port that has said nothing is for, going by its number and by what it was sent."""
    for label, port in CUSTOMARY_PORTS.items():
        if port == address.port and label != spoken:
            return f"By its number it is probably {_ADVICE[label].format(address)}"
    if spoken in ("ngp", "ttt"):  # A frame has no line end, for which a reader of lines waits.
        return (
            "The server may be busy, or want a second player first. If not, it probably speaks"
            f" NIM/3.0 (use nimd shell {address}) or HELLO (use --protocol hello)."
        )
    return "The server may be busy, or the port wrong."
