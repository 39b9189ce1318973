"""The web listener's factory, and what it answers over plain HTTP."""

import hashlib
from importlib.resources import files
from pathlib import PurePath
from typing import Any

from twisted.internet.defer import ensureDeferred
from twisted.internet.interfaces import IProtocolNegotiationFactory
from twisted.web.resource import Resource
from twisted.web.server import NOT_DONE_YET, Site
from zope.interface import implementer

from nimd.core import names
from nimd.core.lobby import Lobby
from nimd.protocols.factory import LobbyFactory
from nimd.protocols.limits import ConnectionLimiter
from nimd.records.store import Store
from nimd.web.api import Api
from nimd.web.connection import WebConnection
from nimd.web.feeds import Feeds
from nimd.web.http import HEADERS, JSON, Answer, HttpError, error_body
from nimd.web.metrics import Metrics
from nimd.web.sessions import Sessions

_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".svg": "image/svg+xml",
}


@implementer(IProtocolNegotiationFactory)
class WebFactory(LobbyFactory):
    protocol = WebConnection

    def __init__(self, lobby: Lobby, *, limiter: ConnectionLimiter) -> None:
        super().__init__(lobby, limiter=limiter)
        store = lobby.recorder
        assert isinstance(store, Store)
        self.sessions = Sessions(lobby)
        self.feeds = Feeds(lobby, store, limiter.ports)
        self._metrics = Metrics(lobby, limiter, store)
        self.site = Site(
            _Routes(lobby, limiter, Api(lobby, store), self._metrics), reactor=lobby.clock
        )

    def acceptableProtocols(self) -> list[bytes]:
        # Browsers offer protocols in the TLS handshake, which fails if none is agreed.
        return [b"http/1.1"]

    def startFactory(self) -> None:
        self._metrics.start()

    def stopFactory(self) -> None:
        self._metrics.stop()


class _Routes(Resource):
    isLeaf = True

    def __init__(
        self, lobby: Lobby, limiter: ConnectionLimiter, api: Api, metrics: Metrics
    ) -> None:
        super().__init__()  # type: ignore[no-untyped-call]
        self._log = lobby.log
        self._refusals = limiter.refusals
        self._api = api
        self._metrics = metrics
        self._files = {
            file.name: _static(file.name, file.read_bytes())
            for file in files(__package__).joinpath("static").iterdir()
            if PurePath(file.name).suffix in _TYPES
        }

    def render(self, request: Any) -> int:
        ensureDeferred(self._respond(request))
        return NOT_DONE_YET

    async def _respond(self, request: Any) -> None:
        try:
            answer = await self._answer(request)
        except HttpError as error:
            self._refusals[WebConnection.label, str(error.status)] += 1
            answer = Answer(error_body(str(error)), JSON, status=error.status)
        except Exception:
            self._log.bug("a bug while answering a web request")
            answer = Answer(error_body("The server has made an error."), JSON, status=500)
        unchanged = answer.headers.get("ETag", "") == request.getHeader("If-None-Match")
        request.setResponseCode(304 if unchanged else answer.status)
        request.responseHeaders.removeHeader("Server")
        described = {"Content-Type": answer.type, "Content-Length": str(len(answer.body))}
        for name, value in (HEADERS | described | answer.headers).items():
            request.setHeader(name, value)
        request.write(answer.body)
        request.finish()

    async def _answer(self, request: Any) -> Answer:
        query = {
            names.decode(key): [*map(names.decode, values)] for key, values in request.args.items()
        }
        match [*map(names.decode, request.postpath)]:
            case [""]:
                return self._files["index.html"]
            case ["static", name] if name in self._files:
                return self._files[name]
            case ["healthz"]:
                return Answer(b"ok\n", "text/plain")
            case ["metrics"]:
                return self._metrics.answer()
            case ["api", *path]:
                return await self._api.answer(path, query)
        raise HttpError(404, "There is no such page.")


def _static(name: str, body: bytes) -> Answer:
    tag = f'"{hashlib.sha256(body).hexdigest()[:16]}"'
    return Answer(body, _TYPES[PurePath(name).suffix], {"ETag": tag})
