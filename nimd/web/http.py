"""HTTP as this server speaks it: one request a connection, and no request bodies.

So there is no pipelining to pace and no idle connection to count, and the limits that every
protocol shares are the only ones needed.
"""

import json
import re
from collections.abc import Callable, Iterable
from http import HTTPStatus
from typing import Any

from attrs import field, frozen
from twisted.web.http import HTTPChannel
from twisted.web.server import Request, Site

from nimd.protocols.framing import FrameError, read_number

MAX_HEAD_BYTES = 16 * 1024
#: A declared body above this size is refused for its size, before its method is looked at.
MAX_BODY_BYTES = 4096

JSON = "application/json"
HEADERS = {
    "Allow": "GET, HEAD",
    "Cache-Control": "no-cache",
    "Connection": "close",
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self';"
    " img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none';"
    " frame-ancestors 'none'",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}

_END_OF_HEAD = re.compile(rb"\r?\n\r?\n")
_REQUEST_LINE = re.compile(rb"([A-Z]+) (/[!-~]*) HTTP/1\.[01]")
_BODY = re.compile(rb"(?im)^(?:content-length:(.*)|transfer-encoding:)")


class HttpError(Exception):
    def __init__(self, status: int, why: str) -> None:
        super().__init__(why)
        self.status = status


@frozen
class Answer:
    body: bytes
    type: str
    headers: dict[str, str] = field(factory=dict)
    status: int = 200


def to_json(value: object) -> str:
    return json.dumps(value, ensure_ascii=False, separators=(",", ":"))


def error_body(why: str) -> bytes:
    return json.dumps({"error": why}).encode() + b"\n"


def refusal(status: int, why: str) -> bytes:
    """A whole response, for a request that never reaches twisted.web."""
    body = error_body(why)
    headers = HEADERS | {"Content-Type": JSON, "Content-Length": str(len(body))}
    lines = [f"HTTP/1.1 {status} {HTTPStatus(status).phrase}", *map(": ".join, headers.items())]
    return "\r\n".join([*lines, "", ""]).encode() + body


def parse_head(data: bytes) -> tuple[bytes | None, bytes]:
    """A request's head with CRLF line ends, or None if it is unfinished, and what remains."""
    data = data.lstrip(b"\r\n")
    line, line_ended, _ = data.partition(b"\n")
    if line_ended and not _REQUEST_LINE.fullmatch(line.removesuffix(b"\r")):
        raise FrameError("The first line is not an HTTP/1 request.")
    end = _END_OF_HEAD.search(data, 0, MAX_HEAD_BYTES)
    if end is not None:
        return re.sub(rb"\r?\n", b"\r\n", data[: end.end()]), data[end.end() :]
    if len(data) >= MAX_HEAD_BYTES:
        raise FrameError(f"A request's head is at most {MAX_HEAD_BYTES} bytes.")
    return None, data


def admit(head: bytes) -> bytes:
    """The path that a head asks for. Raises `HttpError` unless it only wants to read."""
    method, target, _ = head.split(b" ", 2)
    sizes = [read_number(size.strip().decode("latin-1")) for size in _BODY.findall(head)]
    small = all(size is not None and size <= MAX_BODY_BYTES for size in sizes)
    if method not in (b"GET", b"HEAD") and small:
        raise HttpError(405, "Everything here is read-only.")
    if any(size != 0 for size in sizes):
        raise HttpError(413, "A request cannot have a body.")
    return target.partition(b"?")[0]


class Exchange:
    """The transport that twisted.web sees. It gathers one response and hands it to `done`."""

    disconnecting = False

    def __init__(self, transport: Any, done: Callable[[bytes], None]) -> None:
        self.getPeer, self.getHost = transport.getPeer, transport.getHost
        self._done = done
        self._parts: list[bytes] = []

    def serve(self, site: Site, head: bytes) -> None:
        channel: Any = HTTPChannel()
        channel.site, channel.requestFactory = site, Request
        channel.checkPersistence = lambda request, version: False
        channel.makeConnection(self)
        channel.dataReceived(head)

    def write(self, data: bytes) -> None:
        self._parts.append(data)

    def writeSequence(self, parts: Iterable[bytes]) -> None:
        self._parts += parts

    def loseConnection(self) -> None:
        if not self.disconnecting:
            self.disconnecting = True
            self._done(b"".join(self._parts))
