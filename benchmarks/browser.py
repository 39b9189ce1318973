"""The page's side of its WebSocket, for the soak."""

import json
from collections import deque
from typing import Any, Self

from wsproto import ConnectionType, WSConnection, events
from wsproto.connection import ConnectionState

from nimd.games import Nim, choose_move
from nimd.protocols.client import Client

HOST = "127.0.0.1"


class Raw(Client[bytes, bytes]):
    """A connection with no codec."""

    def _encode(self, message: bytes) -> bytes:
        return message

    def _parse(self, data: bytes) -> tuple[bytes | None, bytes]:
        return data or None, b""


class Browser:
    """Says what the page says, and comes back after a restart as it does."""

    def __init__(self, port: int) -> None:
        self._port = port
        self._token = ""
        self._sent: list[dict[str, object]] = []
        self._inbox: deque[dict[str, Any]] = deque()

    async def open(self) -> Self:
        self._socket, self._text, self._sent = WSConnection(ConnectionType.CLIENT), "", []
        self._client = await Raw.connect(HOST, self._port)
        self._client.send(self._socket.send(events.Request(HOST, "/live")))
        await self._read()
        return self

    def close(self) -> None:
        self._client.close()

    def do(self, verb: str, **arguments: object) -> None:
        self._send({"do": verb, **arguments})

    async def expect(self, kind: str) -> dict[str, Any]:
        """The next message of this type."""
        while True:
            while not self._inbox:
                await self._read()
            message = self._inbox.popleft()
            if message["type"] == "you":
                self._token = message["token"]
            if message["type"] == kind:
                return message
            if message["type"] == "restarting":
                await self._come_back(self._sent[message["heard"] :])

    async def play_out(self) -> dict[str, Any]:
        """Play perfectly, and return the finished game."""
        moved_at = None
        while not (game := await self.expect("play"))["ended"]:
            if game["turn"] == game["seat"] and game["position"] != moved_at:
                moved_at = game["position"]
                pile, count = choose_move(Nim(tuple(moved_at)))
                self.do("move", first=pile, second=count)
        return game

    async def _come_back(self, unheard: list[dict[str, object]]) -> None:
        self.close()
        await self.open()
        if self._token:
            self.do("resume", token=self._token)
        for message in unheard:
            if message["do"] != "resume":
                self._send(message)

    def _send(self, message: dict[str, object]) -> None:
        self._sent.append(message)
        if self._socket.state is ConnectionState.OPEN:
            self._client.send(self._socket.send(events.TextMessage(json.dumps(message))))

    async def _read(self) -> None:
        self._socket.receive_data(await self._client.receive())
        for event in self._socket.events():
            if isinstance(event, events.TextMessage):
                self._text += event.data
                if event.message_finished:
                    self._inbox.append(json.loads(self._text))
                    self._text = ""
