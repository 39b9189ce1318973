"""The web listener's factory, and its HTTP routes."""

import hashlib
from importlib.resources import files
from pathlib import PurePath

import twisted
from twisted.internet.interfaces import IProtocolNegotiationFactory
from zope.interface import implementer

from nimd.core.lobby import Lobby
from nimd.protocols.factory import LobbyFactory
from nimd.protocols.limits import ConnectionLimiter
from nimd.records.store import Store
from nimd.runtime.json_types import Json
from nimd.tournaments.director import Director
from nimd.web import views
from nimd.web.cache import ReportCache
from nimd.web.connection import WebConnection
from nimd.web.http.api import Api
from nimd.web.http.exchange import HttpError, Request, Response, SendBuffers, apply_etag, to_json
from nimd.web.http.metrics import Metrics
from nimd.web.http.websocket import Page
from nimd.web.play.offers import Offers
from nimd.web.play.session import Session
from nimd.web.play.sessions import Sessions
from nimd.web.play.tab import Tab
from nimd.web.spectate.publisher import Publisher
from nimd.web.visitor import Visitor

_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".py": "text/plain; charset=utf-8",
    ".svg": "image/svg+xml",
}


class Routes:
    """Finds the response to a request. The page's files are read once, at the start."""

    def __init__(self, api: Api, metrics: Metrics) -> None:
        self._api = api
        self._metrics = metrics
        self._files = {
            file.name: _static(file.name, file.read_bytes())
            for file in files("nimd.web").joinpath("static").iterdir()
            if PurePath(file.name).suffix in _TYPES
        }
        # The page imports this like any other module, so it knows the games before it first draws.
        tables = ", ".join(f"{name} = {to_json(table)}" for name, table in views.tables().items())
        self._files["games.js"] = _static("games.js", f"export const {tables};\n".encode())

    async def answer(self, request: Request) -> Response:
        """Raises `HttpError`."""
        return apply_etag(request, await self._find(request))

    async def _find(self, request: Request) -> Response:
        match request.path:
            case [""]:
                return self._files["index.html"]
            case ["static", name] if name in self._files:
                return self._files[name]
            case ["healthz"]:
                return Response(b"ok\n", "text/plain")
            case ["metrics"]:
                return self._metrics.answer()
            case ["api", *path]:
                return await self._api.answer(path, request.query)
        raise HttpError(404, "There is no such page.")


def _static(name: str, body: bytes) -> Response:
    tag = f'"{hashlib.sha256(body).hexdigest()[:16]}"'
    return Response(body, _TYPES[PurePath(name).suffix], {"ETag": tag})


@implementer(IProtocolNegotiationFactory)
class WebFactory(LobbyFactory):
    """Owns what outlives a connection: the routes, the sessions, the offers and the feeds."""

    protocol = WebConnection

    def __init__(self, lobby: Lobby, *, limiter: ConnectionLimiter, director: Director) -> None:
        super().__init__(lobby, limiter=limiter)
        store = lobby.recorder
        assert isinstance(store, Store)
        standings = ReportCache(lobby, lambda id: director.show(id, crosstable=False))
        self.offers = Offers(lobby)
        self.sessions = Sessions(lobby, director, self.offers)
        self._director = director
        self.send_buffers = SendBuffers()
        self._publisher = Publisher(lobby, store, director, standings)
        self._metrics = Metrics(lobby, limiter, store)
        self.routes = Routes(Api(lobby, store, director, standings), self._metrics)

    def make_visitor(self, page: Page) -> Visitor:
        self._publisher.add(page)
        return Visitor(
            Tab(page), self.lobby, self._director, self.sessions, self.offers, self._publisher
        )

    def acceptableProtocols(self) -> list[bytes]:
        # From Twisted 26, a browser's handshake fails unless a protocol is agreed. Earlier ones
        # need none, and fail if given one: they change a context that pyOpenSSL has frozen.
        return [b"http/1.1"] if int(twisted.__version__.split(".")[0]) >= 26 else []

    def startFactory(self) -> None:
        self._metrics.start()

    def stopFactory(self) -> None:
        self._metrics.stop()

    # Restarts

    transient = ("routes", "send_buffers", "_publisher", "_metrics")

    def snapshot(self) -> Json:
        return {**self.sessions.snapshot(), **self.offers.snapshot()}

    def restore_sessions(self, saved: Json) -> dict[str, Session]:
        return self.sessions.restore(saved)

    def restore_offers(self, saved: Json) -> None:
        """Call this once the sessions have their names, places and games back."""
        for session in self.sessions:
            session.ticket.restored()
        holders = self.lobby.players
        self.offers.restore(saved, {n: p for n, p in holders.items() if isinstance(p, Session)})

    def detach(self) -> None:
        # The sessions go first, so that none treats the closing of its page as a dropped link.
        self.offers.detach()
        self.sessions.detach()
        for connection in self.limiter:
            if isinstance(connection, WebConnection):
                connection.restarting()
