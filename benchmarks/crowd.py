"""The soak's clients: honest players on every way in, and vandals beside them."""

import itertools
from collections import Counter
from collections.abc import Awaitable, Callable
from random import Random
from typing import Any

from twisted.internet.defer import ensureDeferred, gatherResults
from twisted.internet.task import LoopingCall, deferLater
from wsproto import ConnectionType, WSConnection, events

from benchmarks.browser import HOST, Browser, Raw
from nimd.games import choose_move
from nimd.protocols.client import ClientError
from nimd.protocols.hello.client import HelloClient
from nimd.protocols.ngp.client import NGPClient
from nimd.protocols.nim3.client import Nim3Client
from nimd.protocols.seat import GameClient
from nimd.protocols.ttt.client import TTTClient

#: One visit, which the soak repeats.
Role = Callable[[], Awaitable[None]]

SEATS: dict[str, type[GameClient[Any, Any]]] = {
    "ngp": NGPClient,
    "hello": HelloClient,
    "ttt": TTTClient,
}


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
        #: The games that each entrant was told that they had won.
        self.points: Counter[str] = Counter()
        self.leaving = False

    def roles(self) -> list[Role]:
        return [*[self.seated] * 12, *[self.logged_in, self.in_browsers] * 2, *[self.vandal] * 12]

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

    async def in_browsers(self) -> None:
        """One invites a friend, who accepts. Moving first, the one who invited wins."""
        names = self._name("h"), self._name("h")
        host, friend = pages = [await Browser(self._ports["web"]).open() for _ in names]
        for page, name in zip(pages, names, strict=True):
            page.do("join", name=name)
            await page.expect("you")
        host.do("invite", board="nim", best_of=1, side="first")
        while not (offers := (await host.expect("offers"))["offers"]):
            pass
        friend.do("accept", code=offers[0]["code"])
        games = await gatherResults([ensureDeferred(page.play_out()) for page in pages])
        for page, name, game in zip(pages, names, games, strict=True):
            self._heard(name, game["winner"] == name, page is host)
            page.close()

    async def entrant(self, name: str, key: str) -> None:
        """One game in the arena. One who has no opponent when the crowd leaves gives up."""
        client = await NGPClient.connect(HOST, self._ports["ngp"])
        gave_up = False

        def give_up_if_alone() -> None:
            nonlocal gave_up
            if gave_up := client.position is None and self.leaving:
                client.close()

        looking = LoopingCall(give_up_if_alone)
        looking.start(1, now=False)
        try:
            outcome = await client.play(key, choose_move)
            self.points[name] += bool(outcome.won)
        except ClientError:
            if not gave_up:
                raise
        finally:
            looking.stop()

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
        texts = [
            b'{"do":"%b","id":1,"text":"x"}' % verb for verb in (b"tournament", b"guest", b"qr")
        ]
        return opening, b"".join(
            bytes([0x81, 0x80 + len(text), 0, 0, 0, 0]) + text for text in texts
        )
    greeting, nuisance = {
        "ngp": (f"0|14|OPEN|{name}|", "0|09|MOVE|9|1|"),
        "nim3": (f"LOGIN {name} NIM/3.0\r\n\r\nSEEK NIM/3.0\r\n\r\n", "GAMES NIM/3.0\r\n\r\n"),
        "hello": (f"HELLO {name}\n", "9\n9\n"),
        "ttt": (f"PLAY|9|{name}|", "MOVE|6|X|9,9|"),
    }[way]
    return greeting.encode(), nuisance.encode()
