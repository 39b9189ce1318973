"""WebSocket over wsproto, with the size limit and origin check that Twisted's lacks. No I/O."""

from collections.abc import Iterator
from urllib.parse import urlsplit

from wsproto import ConnectionType, WSConnection, events
from wsproto.frame_protocol import CloseReason, FrameProtocol
from wsproto.utilities import RemoteProtocolError

from nimd.web.http import HttpError, to_json

MAX_MESSAGE_BYTES = 1024

# A server's frames are not masked, so one frame serves any number of sockets.
_FRAMES = FrameProtocol(client=False, extensions=[])
PING = bytes(_FRAMES.ping())


class Closed(Exception):
    """The conversation is over; `code` is for the closing frame."""

    def __init__(self, code: int, why: str) -> None:
        super().__init__(why)
        self.code = code


def text_frame(message: object) -> bytes:
    return bytes(_FRAMES.send_data(to_json(message)))


def close_frame(code: int, why: str) -> bytes:
    return bytes(_FRAMES.close(code, why))


class WebSocket:
    def __init__(self) -> None:
        self._connection = WSConnection(ConnectionType.SERVER)
        self._text = ""

    def accept(self, head: bytes) -> bytes:
        """The answer to an opening request. Raises `HttpError`."""
        try:
            self._connection.receive_data(head)
            [request] = self._connection.events()
        except (RemoteProtocolError, ValueError):
            raise HttpError(400, "This address takes only a WebSocket.") from None
        assert isinstance(request, events.Request)
        headers = {name.lower(): value.decode("latin-1") for name, value in request.extra_headers}
        hosts = (request.host, headers.get(b"x-forwarded-host", "").partition(",")[0])
        # Only browsers send an origin, and only they can be made to connect by another site.
        if b"origin" in headers and not _is_one_of(headers[b"origin"], hosts):
            raise HttpError(403, "The page comes from another site, or a proxy has changed Host.")
        return self._connection.send(events.AcceptConnection())

    def receive(self, data: bytes) -> Iterator[str | bytes]:
        """Each whole message as text, and as bytes whatever is owed in answer. Raises `Closed`."""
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
        # A proxy often passes the host without its port.
        return page.hostname is not None and any(
            site.hostname == page.hostname and site.port in (None, _port(page.scheme, page.port))
            for site in (urlsplit(f"//{host.strip()}") for host in hosts)
        )
    except ValueError:
        return False


def _port(scheme: str, port: int | None) -> int:
    return port or (443 if scheme == "https" else 80)
