"""Connecting for a person, who is told within seconds if the port is for something else."""

from collections.abc import Callable
from typing import Any, TypeVar

from twisted.internet.task import deferLater

from nimd.cli.addresses import Address
from nimd.cli.arguments import Failed
from nimd.cli.running import Runner
from nimd.protocols import detect
from nimd.protocols.client import Client, Trace

C = TypeVar("C", bound=Client[Any, Any])

#: A server that reads lines says nothing to a frame. After this long, it is asked what it is.
SILENCE_SECONDS = 2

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

    def check(found: str | None) -> None:
        if found and found != kind.label:
            raise Failed(f"{address} is probably {_ADVICE[found].format(address)}")

    async def probe_if_silent() -> None:
        await deferLater(runner.reactor, SILENCE_SECONDS)
        if client.transport.connected:
            check(await detect.identify(*address))
            say(f"No answer from {address} yet. The server may be busy, or the port wrong.")

    def observe(direction: str, data: bytes) -> None:
        if trace:
            runner.call(trace, direction, data)
        if direction == "<" and not silence.called:
            silence.cancel()
            # This comes before the client reads the bytes, and calls them nonsense.
            runner.call(check, detect.recognise(data))

    client = await kind.connect(*address, trace=observe)
    silence = runner.start(probe_if_silent())
    return client
