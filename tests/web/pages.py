"""A `World` with a web port, and HTTP requests and WebSockets to it."""

import json
from typing import NamedTuple

from twisted.trial.unittest import SynchronousTestCase
from wsproto import ConnectionType, WSConnection, events

from nimd.admin.actions import Admin
from nimd.core.names.keys import Claim, hash_key
from nimd.protocols.inbox import BURST_SECONDS
from nimd.records.store import Store
from nimd.tournaments.director import Director
from nimd.web.play.sessions import INVITER_SECONDS
from nimd.web.site import WebFactory
from tests.records.helpers import InlineWorker
from tests.world import World

KEY = "key-0123456789abcdefghij"
NIM = {"board": "nim", "best_of": 1}


class Site(World):
    def __init__(self, **options):
        self.worker = InlineWorker()
        super().__init__(**options)

    def boot(self):
        self.recorder = Store(":memory:", self.clock, self.log, self.worker, self.worker)
        self.recorder.open()
        super().boot()
        self.director = Director(self.lobby, self.recorder)
        self.director.start()
        self.admin = Admin(self.lobby, self.recorder, self.limiter, self.director)
        self.factories["web"] = WebFactory(self.lobby, limiter=self.limiter, director=self.director)

    def run(self, coroutine):
        return SynchronousTestCase().successResultOf(coroutine)

    def claim(self, name):
        self.run(self.admin.claim([Claim(name, hash_key(KEY))], replace=True))

    def finish(self):
        """Sessions outlive their sockets, so they are given time to end."""
        self.director.pause()
        for client in self.clients:
            client.leave()
        self.clock.pump([INVITER_SECONDS, INVITER_SECONDS, 1])
        super().finish()


class Response(NamedTuple):
    status: int
    headers: dict
    body: bytes

    def json(self):
        assert self.headers["content-type"] == "application/json"
        return json.loads(self.body)


def response(client):
    head, _, body = client.take().partition(b"\r\n\r\n")
    first, *lines = head.decode().split("\r\n")
    headers = {name.lower(): value for name, value in (line.split(": ", 1) for line in lines)}
    assert client.closed
    client.leave()
    return Response(int(first.split()[1]), headers, body)


def ask(world, path, *headers, method="GET"):
    head = "\r\n".join([f"{method} {path} HTTP/1.1", "Host: nim.example", *headers, "", ""])
    return world.connect("web").send(head)


def get(world, path, *headers, method="GET"):
    return response(ask(world, path, *headers, method=method))


def opening(*headers):
    socket = WSConnection(ConnectionType.CLIENT)
    return socket, socket.send(
        events.Request("nim.example:8080", "/live", extra_headers=[*headers])
    )


class Page:
    def __init__(self, world, name=None):
        self.socket, head = opening()
        self.client = world.connect("web").send(head)
        self.heard, self.closed_with = [], None
        self.take()
        if name:
            self.token = self.do("join", name=name).last("you")["token"]

    def send(self, event):
        self.client.send(self.socket.send(event))
        return self

    def do(self, verb, **arguments):
        self.send(events.TextMessage(json.dumps({"do": verb, **arguments})))
        return self.wait_out_throttle()

    def wait_out_throttle(self):
        if "throttle" in self.client.protocol.inbox.holds:
            self.client.world.clock.pump([BURST_SECONDS, 0])
        return self

    def take(self, kind=None):
        if data := self.client.take():
            self.socket.receive_data(data)
        for event in self.socket.events():
            if isinstance(event, events.TextMessage):
                self.heard.append(json.loads(event.data))
            elif isinstance(event, events.CloseConnection):
                self.closed_with = event.code
        found = [message for message in self.heard if message["type"] == kind]
        self.heard = [message for message in self.heard if message["type"] != kind]
        return found

    def answer(self):
        """As today's page does. One that has never done so is taken for an earlier release's."""
        self.do("here")
        while asked := self.take("ask"):
            self.do("here", number=asked[-1]["number"])
        return self

    def last(self, kind):
        return self.take(kind)[-1]

    def offers(self):
        return self.last("offers")["offers"]

    def refusal(self):
        return self.last("refused")["why"]


def against(site, protocol="ngp", board="nim"):
    """Ada in a browser, who is to move, and Ben on a game's port."""
    page = Page(site, "Ada").do("seek", board=board, best_of=1)
    rival = site.seek(protocol, "Ben")
    assert b"Ada" in rival.take()
    return page, rival


def two_pages(site, board="heaps", best_of=1):
    """Ada, who is to move, and Ben."""
    return [Page(site, name).do("seek", board=board, best_of=best_of) for name in ("Ada", "Ben")]


def win_short_nim(first, second):
    for page, pile in zip([first, second, first], range(3), strict=True):
        page.do("move", first=pile, second=pile + 3)


def pass_time(world, seconds):
    world.clock.pump([0.1] * round(seconds * 10))
