"""A connection to the web port: one HTTP request, which may open a WebSocket."""

import h11
from twisted.internet.defer import ensureDeferred
from twisted.internet.protocol import connectionDone
from twisted.python.failure import Failure
from wsproto.frame_protocol import CloseReason

from nimd.core.lobby import Lobby
from nimd.protocols.connection import Connection
from nimd.protocols.framing import FrameError
from nimd.protocols.limits import ConnectionLimiter, Disconnect
from nimd.web.http import exchange, websocket
from nimd.web.visitor import Visitor

LIVE_PATH = ["live"]
#: WebSocket input is parsed in small chunks, so that the rate limit can apply between them.
CHUNK_BYTES = 128
#: Counts as this many messages against the rate limit, because each reply holds a whole game.
MESSAGE_COST = 4
MAX_PINGS_UNANSWERED = 4

# Scripts cannot see pings, so a page is also sent a message to show that its socket is alive.
_HEARTBEAT = websocket.PING + websocket.text_frame({"type": "beat"})
_STATUSES = {Disconnect.TIMEOUT: 408, Disconnect.BUG: 500}
_CODES = {Disconnect.BUG: CloseReason.INTERNAL_ERROR}


class WebConnection(Connection):
    """Speaks HTTP until it has answered, or has switched to WebSocket and gained a `Visitor`."""

    label = "web"
    # Long enough for a phone to download a response.
    linger_seconds = 20

    _visitor: Visitor | None = None
    _unanswered_pings = 0

    #: A WebSocket is closed at a restart. Half a request stays in the inbox, and is parsed again.
    transient = ("_visitor", "_reader", "_unanswered_pings", "_exchange")

    def __init__(self, lobby: Lobby, limiter: ConnectionLimiter) -> None:
        super().__init__(lobby, limiter)
        self._exchange = exchange.Exchange()

    @property
    def playing(self) -> bool:
        return self._visitor is not None and self._visitor.playing

    def dataReceived(self, data: bytes) -> None:
        self.receive(data, self._parse, self._handle)

    def _parse(self, data: bytes) -> tuple[h11.Request | bytes | None, bytes]:
        if self._visitor:
            return data[:CHUNK_BYTES], data[CHUNK_BYTES:]
        return self._exchange.parse(data)

    def _handle(self, received: h11.Request | bytes) -> None:
        if isinstance(received, h11.Request):
            self._serve(received)
        elif self._visitor:
            self._read_messages(self._visitor, received)

    # HTTP

    def _serve(self, head: h11.Request) -> None:
        try:
            request = exchange.read_request(head)
            if request.path == LIVE_PATH:
                self._upgrade(request)
            else:
                self.inbox.hold("request")
                ensureDeferred(self._answer(request))
        except exchange.HttpError as error:
            self._refuse(error)

    async def _answer(self, request: exchange.Request) -> None:
        try:
            response = await self.factory.routes.answer(request)
            if not self.closing:
                self.factory.send_buffers.add(self, len(response.body))
            self._respond(response)
        except exchange.HttpError as error:
            self._refuse(error)
        except Exception:
            self.close_on_exception()

    def _respond(self, response: exchange.Response) -> None:
        if not self.closing:
            self.write(self._exchange.respond(response))
            self.close()

    def _refuse(self, error: exchange.HttpError) -> None:
        self.refused(error.status, error)
        self._respond(error.response)

    def bad_frame(self, error: FrameError) -> None:
        self._refuse(exchange.HttpError(400, str(error)))

    def writeConnectionLost(self) -> None:
        self.factory.send_buffers.discard(self)

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        self.factory.send_buffers.discard(self)
        super().connectionLost(reason)

    # WebSocket

    def _upgrade(self, request: exchange.Request) -> None:
        self.write(self._exchange.upgrade(websocket.accept(request)))
        self.limiter.greeted(self)
        self._reader = websocket.MessageReader()
        self._visitor = self.factory.make_visitor(self)

    def _read_messages(self, visitor: Visitor, data: bytes) -> None:
        self._unanswered_pings = 0
        try:
            for received in self._reader.receive(data):
                if self.closing:
                    return
                self.charge(MESSAGE_COST)
                if isinstance(received, str):
                    visitor.message_received(received)
                else:
                    self.write(received)
        except websocket.Closed as closed:
            if str(closed):
                self.refused(int(closed.code), closed)
            self.close_websocket(closed.code, str(closed))

    def charge(self, messages: int) -> None:
        self.inbox.charge(messages)

    def ping(self) -> None:
        self._unanswered_pings += 1
        if self._unanswered_pings > MAX_PINGS_UNANSWERED:
            self.log_capped("is cut off: it does not answer pings")
            self.abort()
        self.write(_HEARTBEAT)

    def close_websocket(self, code: int, why: str) -> None:
        self.write(websocket.close_frame(code, why))
        self.close()

    def restarting(self) -> None:
        """Close a WebSocket, so that its page reconnects to the next process."""
        if self._visitor:
            self._visitor.restarting()
            self.close_websocket(CloseReason.SERVICE_RESTART, "The server is restarting.")

    # Both

    def write(self, data: bytes) -> None:
        if not self.closing:
            self.transport.write(data)

    def disconnect(self, why: Disconnect) -> None:
        if self._visitor:
            self.close_websocket(_CODES.get(why, CloseReason.GOING_AWAY), why.value)
        else:
            self._refuse(exchange.HttpError(_STATUSES.get(why, 503), why.value))

    def pauseProducing(self) -> None:
        if self._visitor:  # Only a WebSocket is dropped for reading slowly; see `SendBuffers`.
            super().pauseProducing()

    def departed(self) -> None:
        visitor, self._visitor = self._visitor, None
        if visitor:
            visitor.connection_lost()
