"""HTTP requests and WebSockets, on a `World` with a web port."""

import json
from typing import NamedTuple

from wsproto import ConnectionType, WSConnection, events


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


def get(world, path, *headers, method="GET"):
    head = "\r\n".join([f"{method} {path} HTTP/1.1", "Host: nim.example", *headers, "", ""])
    return response(world.connect("web").send(head))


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
        return self.send(events.TextMessage(json.dumps({"do": verb, **arguments})))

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

    def last(self, kind):
        return self.take(kind)[-1]


def pass_time(world, seconds):
    world.clock.pump([0.1] * round(seconds * 10))
