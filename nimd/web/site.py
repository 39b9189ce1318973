"""The web listener's factory, which puts the package's parts together."""

import twisted
from twisted.internet.interfaces import IProtocolNegotiationFactory
from zope.interface import implementer

from nimd.core.lobby import Lobby
from nimd.protocols.factory import LobbyFactory
from nimd.protocols.limits import ConnectionLimiter
from nimd.records.store import Store
from nimd.runtime.json_types import Json
from nimd.tournaments.director import Director
from nimd.web.cache import ReportCache
from nimd.web.connection import WebConnection
from nimd.web.http.api import Api
from nimd.web.http.metrics import Metrics
from nimd.web.http.routes import Routes
from nimd.web.http.unsent import UnsentAnswers
from nimd.web.http.websocket import Page
from nimd.web.play.offers import Offers
from nimd.web.play.session import Session
from nimd.web.play.sessions import Sessions
from nimd.web.spectate.publisher import Publisher
from nimd.web.visitor import Visitor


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
        self.sessions = Sessions(lobby, self.offers)
        self._director = director
        self.unsent = UnsentAnswers()
        self._publisher = Publisher(lobby, store, director, standings)
        self._metrics = Metrics(lobby, limiter, store)
        self.routes = Routes(Api(lobby, store, director, standings), self._metrics)

    def make_visitor(self, page: Page) -> Visitor:
        return Visitor(
            page, self.lobby, self._director, self.sessions, self.offers, self._publisher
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

    transient = ("routes", "unsent", "_publisher", "_metrics")

    def snapshot(self) -> Json:
        return {"sessions": self.sessions.snapshot(), **self.offers.snapshot()}

    def restore_sessions(self, saved: Json) -> dict[str, Session]:
        return self.sessions.restore(saved["sessions"])

    def restore_offers(self, saved: Json) -> None:
        """Call this once the sessions have their names back."""
        self.offers.restore(saved, {one.name: one for one in self.sessions if not one.has_left})

    def detach(self) -> None:
        # The sessions go first, so that none treats the closing of its page as a dropped link.
        self.offers.detach()
        self.sessions.detach()
        for connection in self.limiter:
            if isinstance(connection, WebConnection):
                connection.restarting()
