"""HTTP over h11, as this server speaks it: one request a connection, and no request bodies.

With no pipelining and no keep-alive, the limits that all protocols share are enough. No I/O.
"""

import json
from collections.abc import Mapping
from email.utils import formatdate
from http import HTTPStatus
from urllib.parse import parse_qs, unquote_to_bytes, urlsplit

import h11
from attrs import evolve, field, frozen

from nimd.core import names
from nimd.protocols.framing import FrameError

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


@frozen
class Request:
    """A request's head, decoded."""

    method: str
    host: str
    #: The segments after the first slash.
    path: list[str]
    query: dict[str, list[str]]
    #: By lower-case name. A repeated header's values are joined with commas.
    headers: dict[str, str]

    def listed(self, header: str) -> list[str]:
        """The items of a header that holds a comma-separated list."""
        return [item.strip() for item in self.headers.get(header, "").split(",")]


@frozen
class Response:
    """A complete response. `headers` are sent in addition to `HEADERS`."""

    body: bytes
    type: str
    headers: Mapping[str, str] = field(factory=dict)
    status: int = 200


class HttpError(Exception):
    """A request is refused. The text is a sentence for whoever sent it."""

    def __init__(self, status: int, why: str, headers: Mapping[str, str] | None = None) -> None:
        super().__init__(why)
        self.status = status
        body = json.dumps({"error": why}).encode() + b"\n"
        self.response = Response(body, JSON, headers or {}, status)


#: Any connection may leave this much unread. Larger responses count against the total below.
SMALL_BYTES = 64 * 1024
MAX_BUFFERED_BYTES = 64 * 1024 * 1024


class SendBuffers:
    """Limits the memory held by large responses that slow clients have not yet read."""

    def __init__(self) -> None:
        self._sizes: dict[object, int] = {}

    def add(self, connection: object, size: int) -> None:
        """Raises `HttpError` if there is no room."""
        if size > SMALL_BYTES:
            if sum(self._sizes.values()) + size > MAX_BUFFERED_BYTES:
                raise HttpError(503, "Too many large answers are being sent. Try again shortly.")
            self._sizes[connection] = size

    def discard(self, connection: object) -> None:
        self._sizes.pop(connection, None)


class Exchange:
    """One request and its response: `parse` decodes, and `respond` or `upgrade` encodes."""

    def __init__(self) -> None:
        self._h11 = h11.Connection(h11.SERVER, MAX_HEAD_BYTES)
        self._method = b""
        self._received = 0

    def parse(self, data: bytes) -> tuple[h11.Request | None, bytes]:
        """Return the request, or None if it is incomplete, and the bytes that were not consumed.

        An incomplete request is not consumed, so a restart can save it. h11 sees each byte once.
        """
        if not self._received:
            data = data.lstrip(b"\r\n")
            if not self._looks_like_http(data):
                return None, data
        if fresh := data[self._received : MAX_HEAD_BYTES]:
            self._received += len(fresh)
            self._h11.receive_data(fresh)
        try:
            head = self._h11.next_event()
        except h11.RemoteProtocolError as error:
            # h11 may quote a line after the colon, and a client's text stays out of the log.
            raise FrameError(f"This is not valid HTTP: {str(error).partition(':')[0]}.") from None
        if isinstance(head, h11.Request):
            return head, self._h11.trailing_data[0] + data[MAX_HEAD_BYTES:]
        if self._received >= MAX_HEAD_BYTES:
            raise FrameError(f"A request's head is at most {MAX_HEAD_BYTES} bytes.")
        return None, data

    def _looks_like_http(self, data: bytes) -> bool:
        """False until the first line has come.

        h11 waits for a blank line, which a game's client at the wrong port would never send.
        """
        line, ended, _ = data.partition(b"\n")
        self._method = line.partition(b" ")[0]
        versioned = line.removesuffix(b"\r").endswith((b" HTTP/1.0", b" HTTP/1.1"))
        if data and not (self._method.isalpha() and (versioned or not ended)):
            raise FrameError("The first line is not an HTTP/1 request.")
        return bool(ended) or len(data) >= MAX_HEAD_BYTES

    def respond(self, response: Response) -> bytes:
        described = {"Content-Type": response.type, "Content-Length": str(len(response.body))}
        headers = {"Date": formatdate(usegmt=True), **HEADERS, **described, **response.headers}
        status = HTTPStatus(response.status)
        head = h11.Response(status_code=status, reason=status.phrase, headers=[*headers.items()])
        bodiless = self._method == b"HEAD" or status is HTTPStatus.NOT_MODIFIED
        return self._h11.send(head) + (b"" if bodiless else response.body)

    def upgrade(self, headers: Mapping[str, str]) -> bytes:
        """Agree to an upgrade, after which the connection is no longer HTTP."""
        status, fields = HTTPStatus.SWITCHING_PROTOCOLS, [*headers.items()]
        head = h11.InformationalResponse(status_code=status, reason=status.phrase, headers=fields)
        return self._h11.send(head)


def read_request(head: h11.Request) -> Request:
    """Raises `HttpError` unless it is a GET or a HEAD with no body."""
    headers: dict[str, str] = {}
    for raw_name, raw_value in head.headers:
        name, value = raw_name.decode(), raw_value.decode("latin-1")
        headers[name] = f"{headers[name]}, {value}" if name in headers else value
    _require_read_only(head.method, headers)
    host, path, query = _split_target(head.target.decode())
    parameters = parse_qs(query, keep_blank_values=True, encoding="latin-1")
    return Request(
        head.method.decode(),
        host or headers.get("host", ""),
        [names.decode(unquote_to_bytes(segment)) for segment in path.split("/")[1:]],
        {_text(key): [*map(_text, values)] for key, values in parameters.items()},
        headers,
    )


def _require_read_only(method: bytes, headers: dict[str, str]) -> None:
    size = int(headers.get("content-length", 0))
    large = size > MAX_BODY_BYTES or "transfer-encoding" in headers
    if method not in (b"GET", b"HEAD") and not large:
        raise HttpError(405, "Everything here is read-only.")
    if size or large:
        raise HttpError(413, "A request cannot have a body.")


def _split_target(target: str) -> tuple[str, str, str]:
    """The host, which only the absolute form has, the path and the query."""
    if target.startswith("/"):
        path, _, query = target.partition("?")
        return "", path, query
    try:
        url = urlsplit(target)
    except ValueError:
        url = urlsplit("")
    if url.scheme not in ("http", "https") or not url.netloc:
        raise HttpError(400, "A request asks for a path, or for an http address.")
    return url.netloc, url.path or "/", url.query


def _text(latin1: str) -> str:
    return names.decode(latin1.encode("latin-1"))


def apply_etag(request: Request, response: Response) -> Response:
    """`response`, or 304 if the client says that it has it. Weak tags match too."""
    tags = {tag.removeprefix("W/") for tag in request.listed("if-none-match")}
    cached = response.status == 200 and ("*" in tags or response.headers.get("ETag") in tags)
    return evolve(response, status=304) if cached else response


def to_json(value: object) -> str:
    return json.dumps(value, ensure_ascii=False, separators=(",", ":"))
