"""A connection to the web port: one HTTP request, which may open a WebSocket."""

from __future__ import annotations

from typing import TYPE_CHECKING

from twisted.internet.protocol import connectionDone
from twisted.python.failure import Failure
from wsproto.frame_protocol import CloseReason

from nimd.protocols.connection import Connection
from nimd.protocols.framing import FrameError
from nimd.protocols.limits import Disconnect
from nimd.web import http, websocket
from nimd.web.visitor import Visitor

if TYPE_CHECKING:
    from nimd.web.site import WebFactory

LIVE_PATH = b"/live"
#: A socket's input is handled in pieces this small, so that the flood limit can act between them.
PIECE_BYTES = 128
#: A browser's message costs this many of another protocol's, since its answer is a whole game.
MESSAGE_COST = 4

_STATUSES = {Disconnect.TIMEOUT: 408, Disconnect.BUG: 500}
_CODES = {Disconnect.BUG: CloseReason.INTERNAL_ERROR}


class WebConnection(Connection):
    label = "web"
    # Long enough for a phone to take in a response.
    linger_seconds = 20

    _socket: websocket.WebSocket | None = None
    _visitor: Visitor | None = None

    def __init__(self, factory: WebFactory) -> None:
        super().__init__(factory)
        self._web = factory

    @property
    def playing(self) -> bool:
        return self._visitor is not None and self._visitor.playing

    def dataReceived(self, data: bytes) -> None:
        self.read(data, self._parse, self._handle)

    def _parse(self, data: bytes) -> tuple[bytes | None, bytes]:
        return (data[:PIECE_BYTES], data[PIECE_BYTES:]) if self._socket else http.parse_head(data)

    def _handle(self, data: bytes) -> None:
        try:
            if self._socket and self._visitor:
                self._converse(self._socket, self._visitor, data)
            else:
                self._serve(data)
        except http.HttpError as error:
            self._refuse(error.status, str(error))
        except websocket.Closed as closed:
            if str(closed):
                self.refused(int(closed.code), closed)
            self.hang_up(closed.code, str(closed))

    # HTTP

    def _serve(self, head: bytes) -> None:
        if http.admit(head) == LIVE_PATH:
            socket = websocket.WebSocket()
            self.transport.write(socket.accept(head))
            self.limiter.greeted(self)
            self._socket = socket
            self._visitor = Visitor(self, self._web.sessions, self._web.feeds)
        else:
            self.hold("request")
            http.Exchange(self.transport, self._respond).serve(self._web.site, head)

    def _respond(self, response: bytes) -> None:
        self.write(response)
        self.close()

    def _refuse(self, status: int, why: str) -> None:
        self.refused(status, why)
        self._respond(http.refusal(status, why))

    def bad_frame(self, error: FrameError) -> None:
        self._refuse(400, str(error))

    # WebSocket

    def _converse(self, socket: websocket.WebSocket, visitor: Visitor, data: bytes) -> None:
        visitor.unanswered = 0
        for received in socket.receive(data):
            if self.closing:
                return
            self.spend(MESSAGE_COST)
            if isinstance(received, str):
                visitor.act(received)
            else:
                self.write(received)

    def hang_up(self, code: int, why: str) -> None:
        self._respond(websocket.close_frame(code, why))

    # Both

    def write(self, data: bytes) -> None:
        if not self.closing:
            self.transport.write(data)

    def disconnect(self, why: Disconnect) -> None:
        if self._socket:
            self.hang_up(_CODES.get(why, CloseReason.GOING_AWAY), why.value)
        else:
            self._refuse(_STATUSES.get(why, 503), why.value)

    def pauseProducing(self) -> None:
        if self._socket:  # One response is bounded, and has its time to be read.
            super().pauseProducing()

    def close(self) -> None:
        super().close()
        self._part()

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        super().connectionLost(reason)
        self._part()

    def _part(self) -> None:
        visitor, self._visitor = self._visitor, None
        if visitor:
            visitor.gone()
