"""WebSocket over wsproto, with the size limit and origin check that Twisted's lacks. No I/O."""

from collections.abc import Iterator
from typing import Protocol
from urllib.parse import urlsplit

from wsproto import events
from wsproto.connection import Connection, ConnectionType
from wsproto.frame_protocol import CloseReason, FrameProtocol
from wsproto.utilities import generate_accept_token

from nimd.web.http.exchange import HttpError, Request, to_json

VERSION = "13"
MAX_MESSAGE_BYTES = 1024
#: Close codes that tell a page not to reconnect.
REPLACED, KICKED = 4000, 4001

# A server's frames are not masked, so one frame serves any number of sockets.
_FRAMES = FrameProtocol(client=False, extensions=[])
PING = bytes(_FRAMES.ping())


class Closed(Exception):
    """The WebSocket must close, with `code` in its close frame."""

    def __init__(self, code: int, why: str) -> None:
        super().__init__(why)
        self.code = code


class Page(Protocol):
    """An open WebSocket to one page, as sessions and feeds use it. `WebConnection` is one."""

    address: str

    def write(self, data: bytes) -> None:
        """Send whole frames."""

    def ping(self) -> None:
        """Send a ping, and disconnect the page if too many are unanswered."""

    def close_websocket(self, code: int, why: str) -> None:
        """Send a closing frame, and close."""

    def log_capped(self, words: str) -> None:
        """Log a line, up to a limit, so that a page cannot flood the log."""

    def refused(self, code: object, cause: object) -> None:
        """Count and log a refusal."""

    def charge(self, messages: int) -> None:
        """Count a costly request as this many more messages against the rate limit."""


def text_frame(message: object) -> bytes:
    return bytes(_FRAMES.send_data(to_json(message)))


def close_frame(code: int, why: str) -> bytes:
    return bytes(_FRAMES.close(code, why))


def accept(request: Request) -> dict[str, str]:
    """The response headers that accept a WebSocket handshake. Raises `HttpError`."""
    key = request.headers.get("sec-websocket-key")
    upgrading = "upgrade" in map(str.lower, request.listed("connection"))
    to_websocket = "websocket" in map(str.lower, request.listed("upgrade"))
    if not (request.method == "GET" and upgrading and to_websocket and key):
        raise HttpError(400, "This address takes only a WebSocket.")
    if request.headers.get("sec-websocket-version") != VERSION:
        right = {"Sec-WebSocket-Version": VERSION, "Upgrade": "websocket"}
        raise HttpError(426, f"The WebSocket version here is {VERSION}.", right)
    # Only browsers send an origin, and only they can be made to connect by another site.
    hosts = (request.host, request.listed("x-forwarded-host")[0])
    if "origin" in request.headers and not _is_one_of(request.headers["origin"], hosts):
        raise HttpError(403, "The page comes from another site, or a proxy has changed Host.")
    token = generate_accept_token(key.encode("latin-1")).decode()
    return {"Upgrade": "websocket", "Connection": "Upgrade", "Sec-WebSocket-Accept": token}


class MessageReader:
    """Puts a browser's messages together from its frames."""

    def __init__(self) -> None:
        self._connection = Connection(ConnectionType.SERVER)
        self._text = ""

    def receive(self, data: bytes) -> Iterator[str | bytes]:
        """Yield each complete message as text, and each pong to send as bytes. Raises `Closed`."""
        self._connection.receive_data(data)
        for event in self._connection.events():
            match event:
                case events.TextMessage():
                    self._text += event.data
                    if len(self._text.encode()) > MAX_MESSAGE_BYTES:
                        raise Closed(CloseReason.MESSAGE_TOO_BIG, "The message is too long.")
                    if event.message_finished:
                        text, self._text = self._text, ""
                        yield text
                case events.BytesMessage():
                    raise Closed(CloseReason.UNSUPPORTED_DATA, "Messages are text.")
                case events.Ping():
                    yield self._connection.send(event.response())
                case events.CloseConnection():
                    raise Closed(event.code, "")


def _is_one_of(origin: str, hosts: tuple[str, ...]) -> bool:
    try:
        page = urlsplit(origin)
        default_port = 443 if page.scheme == "https" else 80
        # A proxy often passes the host without its port.
        return page.hostname is not None and any(
            site.hostname == page.hostname and site.port in (None, page.port or default_port)
            for site in (urlsplit(f"//{host.strip()}") for host in hosts)
        )
    except ValueError:
        return False
