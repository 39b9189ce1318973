"""The soak's clients: honest players on every way in, and vandals beside them."""

import itertools
import json
from collections.abc import Awaitable, Callable
from random import Random
from typing import Any

from twisted.internet.task import deferLater
from wsproto import ConnectionType, WSConnection, events

from nimd.games import Nim, choose_move
from nimd.protocols.client import Client
from nimd.protocols.hello.client import HelloClient
from nimd.protocols.ngp.client import NGPClient
from nimd.protocols.nim3.client import Nim3Client
from nimd.protocols.seat import GameClient
from nimd.protocols.ttt.client import TTTClient

HOST = "127.0.0.1"
SEATS: dict[str, type[GameClient[Any, Any]]] = {
    "port": NGPClient,
    "hello": HelloClient,
    "ttt": TTTClient,
}


class Raw(Client[bytes, bytes]):
    def _encode(self, message: bytes) -> bytes:
        return message

    def _parse(self, data: bytes) -> tuple[bytes | None, bytes]:
        return data or None, b""


class Crowd:
    def __init__(self, reactor: Any, ports: dict[str, int]) -> None:
        self._reactor = reactor
        self._ports = ports
        self._random = Random(1)
        self._numbers = itertools.count()
        #: Each honest player's name, used for one game, and whether they were told that they won.
        self.told: dict[str, bool | None] = {}
        self.wrong: list[str] = []
        self.vandals = 0

    def roles(self) -> list[Callable[[], Awaitable[None]]]:
        return [*[self.seated] * 12, *[self.logged_in, self.in_a_browser] * 2, *[self.vandal] * 12]

    def _name(self, kind: str) -> str:
        return f"{kind}{next(self._numbers):07}"

    def _heard(self, name: str, won: bool | None, expected: bool | None) -> None:
        self.told[name] = won
        if won != expected:
            self.wrong.append(f"{name} was told won={won}, and not {expected}")

    async def seated(self) -> None:
        """Best play gets the game's value from another of its kind, and beats anyone who leaves."""
        way, name = self._random.choice([*SEATS]), self._name("h")
        seat = await SEATS[way].connect(HOST, self._ports[way])
        outcome = await seat.play(name, choose_move)
        value = None if way == "ttt" else seat.seat == 0
        # The house bot, which sits down with the last to wait, may slip.
        beaten = outcome.opponent[0] == "v" or (outcome.opponent[0] == "b" and outcome.won)
        self._heard(name, outcome.won, True if beaten else value)

    async def logged_in(self) -> None:
        name = self._name("h")
        client = await Nim3Client.connect(HOST, self._ports["nim3"])
        await client.request("LOGIN", name)
        await client.request("PLAY", "bot.easy")
        reply = await client.request("RESIGN")
        await client.request("BYE")
        client.close()
        self._heard(name, "bot.easy wins." not in reply.body, False)

    async def in_a_browser(self) -> None:
        name, socket = self._name("h"), WSConnection(ConnectionType.CLIENT)
        client = await Raw.connect(HOST, self._ports["web"])
        client.send(socket.send(events.Request(HOST, "/live")))

        def do(verb: str, **arguments: object) -> None:
            client.send(socket.send(events.TextMessage(json.dumps({"do": verb, **arguments}))))

        text = ""
        while name not in self.told:
            socket.receive_data(await client.receive())
            for event in socket.events():
                if isinstance(event, events.AcceptConnection):
                    do("join", name=name)
                    do("challenge", name="bot.perfect", board="nim", best_of=1)
                elif isinstance(event, events.TextMessage):
                    text += event.data
                    if not event.message_finished:
                        continue
                    game, text = json.loads(text), ""
                    if game["type"] == "play" and game["ended"]:
                        self._heard(name, game["winner"] == name, True)
                    elif game["type"] == "play" and game["turn"] == game["seat"]:
                        pile, count = choose_move(Nim(tuple(game["position"])))
                        do("move", first=pile, second=count)
        client.close()

    async def vandal(self) -> None:
        """Says part of a greeting, junk or a flood, reads nothing, and then leaves or resets."""
        random, way = self._random, self._random.choice([*self._ports])
        self.vandals += 1
        clients = []
        # Two who greet together often get each other, and then both leave at once.
        for _ in range(2):
            clients.append(await Raw.connect(HOST, self._ports[way]))
            clients[-1].transport.pauseProducing()
            greeting, nuisance = _words(way, self._name("v"))
            choices = [
                greeting,
                greeting[: random.randrange(len(greeting))],
                random.randbytes(2000),
            ]
            clients[-1].send(random.choice([*choices, greeting + nuisance * 3000]))
        await deferLater(self._reactor, random.choice([0.01, 0.01, 0.1, 1]))
        for client in clients:
            random.choice([client.close, client.transport.abortConnection])()


def _words(way: str, name: str) -> tuple[bytes, bytes]:
    """A greeting, and a message that is answered but changes nothing."""
    if way == "web":
        opening = WSConnection(ConnectionType.CLIENT).send(events.Request(HOST, "/live"))
        return opening, b'\x81\x8e\0\0\0\0{"do":"lobby"}'
    greeting, nuisance = {
        "port": (f"0|14|OPEN|{name}|", "0|09|MOVE|9|1|"),
        "nim3": (f"LOGIN {name} NIM/3.0\r\n\r\nSEEK NIM/3.0\r\n\r\n", "GAMES NIM/3.0\r\n\r\n"),
        "hello": (f"HELLO {name}\n", "9\n9\n"),
        "ttt": (f"PLAY|9|{name}|", "MOVE|6|X|9,9|"),
    }[way]
    return greeting.encode(), nuisance.encode()
