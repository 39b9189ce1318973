"""What the web port answers over plain HTTP."""

import hashlib
from importlib.resources import files
from pathlib import PurePath

from nimd.web import views
from nimd.web.http.api import Api
from nimd.web.http.exchange import HttpError, Request, Response, to_json, unless_cached
from nimd.web.http.metrics import Metrics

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
        tables = f"GAMES = {to_json(views.games())}, BOARDS = {to_json(views.boards())}"
        self._files["games.js"] = _static("games.js", f"export const {tables};\n".encode())

    async def answer(self, request: Request) -> Response:
        """Raises `HttpError`."""
        return unless_cached(request, await self._find(request))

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
