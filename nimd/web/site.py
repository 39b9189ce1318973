"""The web listener's factory, which puts the package's parts together."""

from twisted.internet.interfaces import IProtocolNegotiationFactory
from zope.interface import implementer

from nimd.core.lobby import Lobby
from nimd.protocols.factory import LobbyFactory
from nimd.protocols.limits import ConnectionLimiter
from nimd.records.store import Store
from nimd.web.api import Api
from nimd.web.connection import WebConnection
from nimd.web.feeds import Feeds
from nimd.web.metrics import Metrics
from nimd.web.routes import Routes
from nimd.web.sessions import Sessions
from nimd.web.visitor import Visitor
from nimd.web.websocket import Page


@implementer(IProtocolNegotiationFactory)
class WebFactory(LobbyFactory):
    """Owns what outlives a connection: the routes, the browsers' sessions and the feeds."""

    def __init__(self, lobby: Lobby, *, limiter: ConnectionLimiter) -> None:
        super().__init__(lobby, limiter=limiter)
        store = lobby.recorder
        assert isinstance(store, Store)
        self.sessions = Sessions(lobby)
        self._feeds = Feeds(lobby, store, lobby.stats.ports)
        self._metrics = Metrics(lobby, limiter, store)
        self._routes = Routes(Api(lobby, store), self._metrics)

    def build_connection(self) -> WebConnection:
        return WebConnection(self.lobby, self.limiter, self._routes, self._make_visitor)

    def _make_visitor(self, page: Page) -> Visitor:
        return Visitor(page, self.lobby, self.sessions, self._feeds)

    def acceptableProtocols(self) -> list[bytes]:
        # Browsers offer protocols in the TLS handshake, which fails if none is agreed.
        return [b"http/1.1"]

    def startFactory(self) -> None:
        self._metrics.start()

    def stopFactory(self) -> None:
        self._metrics.stop()
