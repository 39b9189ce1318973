"""Telling which protocol a port speaks, from how its server answers."""

import re
from contextlib import suppress

from twisted.internet import defer

from nimd.protocols.client import Client, ClientError

PROBE_SECONDS = 2

#: Every server here answers this at once, if only to refuse it, and it asks for no game.
_PROBE = b"PING NIM/3.0\r\n\r\n"
_FIRST_BYTES = {
    "ngp": rb"0\|[0-9]{2}\|",
    "ttt": rb"(WAIT|BEGN|INVL)\|",
    "hello": rb"100\s*\n|(200|400|503) ",
    "nim3": rb"NIM/",
    "http": rb"HTTP/|(?i:<!doctype html|<html)",
    "ssh": rb"SSH-",
    "tls": rb"\x15\x03",
}


def recognise(first_bytes: bytes) -> str | None:
    """The protocol in which a server would begin so, if it is a known one."""
    found = (label for label, start in _FIRST_BYTES.items() if re.match(start, first_bytes))
    return next(found, None)


async def identify(host: str, port: int) -> str | None:
    """Ask on a connection of its own. None if no known answer comes in `PROBE_SECONDS`."""
    with suppress(ClientError, defer.TimeoutError):
        return recognise(await (await _Probe.connect(host, port)).ask())
    return None


class _Probe(Client[bytes, bytes]):
    """A client for which whatever arrives is one message."""

    def _encode(self, message: bytes) -> bytes:
        return message

    def _parse(self, data: bytes) -> tuple[bytes | None, bytes]:
        return data or None, b""

    async def ask(self) -> bytes:
        self.send(_PROBE)
        try:
            answer = defer.ensureDeferred(self.receive())
            return await answer.addTimeout(PROBE_SECONDS, self._clock)  # type: ignore[arg-type]
        finally:
            self.transport.abortConnection()
