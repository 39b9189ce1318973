"""A whole server in memory: every protocol on `StringTransport`, and time on `task.Clock`."""

from random import Random

from twisted.internet.address import IPv4Address
from twisted.internet.protocol import connectionDone
from twisted.internet.task import Clock
from twisted.internet.testing import StringTransport
from twisted.logger import formatEvent

from nimd.core.lobby import Lobby
from nimd.core.recorder import Recorder
from nimd.protocols.hello.server import HelloFactory
from nimd.protocols.limits import ConnectionLimiter
from nimd.protocols.ngp.server import NGPFactory
from nimd.protocols.nim3 import codec as nim3
from nimd.protocols.nim3.outbox import GAP_SECONDS
from nimd.protocols.nim3.server import Nim3Factory
from nimd.protocols.ttt.server import TTTFactory
from nimd.runtime.log import Log

FACTORIES = {"ngp": NGPFactory, "nim3": Nim3Factory, "hello": HelloFactory, "ttt": TTTFactory}


class KeptLog(Log):
    def __init__(self):
        self.events = []
        super().__init__(self.events.append)

    def lines(self, containing=""):
        return [line for line in map(formatEvent, self.events) if containing in line]

    def take_bugs(self):
        bugs = [event for event in self.events if "log_failure" in event]
        self.events[:] = [event for event in self.events if "log_failure" not in event]
        return [event["log_failure"].getTraceback() for event in bugs]


class KeptResults(Recorder):
    """While `slow`, a result is not announced until `commit`."""

    def __init__(self):
        super().__init__()
        self.results, self.waiting, self.slow = [], [], False
        self.more_coming = []

    def record(self, result, then, *, more_coming):
        self.results.append(result)
        self.more_coming.append(more_coming)
        self.waiting.append(then)
        if not self.slow:
            self.commit()

    def commit(self):
        while self.waiting:
            self.waiting.pop(0)()


class HalfCloseableTransport(StringTransport):
    write_closed = False

    def loseWriteConnection(self):
        self.write_closed = True

    def write(self, data):
        assert not self.write_closed, f"{data} was written after the close"
        super().write(data)


class Client:
    def __init__(self, world, factory, host):
        self.world = world
        self.transport = HalfCloseableTransport(peerAddress=IPv4Address("TCP", host, 1234))
        self.protocol = factory.buildProtocol(None)
        self.protocol.makeConnection(self.transport)
        self.gone = False
        self.news = ""

    @property
    def closed(self):
        return self.transport.write_closed or self.transport.disconnecting

    def send(self, data):
        self.protocol.dataReceived(data.encode() if isinstance(data, str) else data)
        return self

    def take(self):
        data = self.transport.value()
        self.transport.clear()
        return data

    def half_close(self):
        self.protocol.readConnectionLost()

    def leave(self):
        if not self.gone:
            self.gone = True
            self.protocol.connectionLost(connectionDone)

    def responses(self):
        data, found = self.take(), []
        while data:
            response, data = nim3.parse_response(data)
            found.append(response)
        return found

    def ask(self, request):
        """NIM/3.0: the response, with any news before it added to `news`."""
        self.send(f"{request} NIM/3.0\r\n\r\n")
        if not self.transport.value():
            self.world.clock.advance(GAP_SECONDS)  # The pause after a resignation.
        if self.transport.value().startswith(b"NIM/3.0 300"):
            self.world.clock.advance(GAP_SECONDS)
        *earlier, response = self.responses()
        self.news += "".join(packet.body + "\n" for packet in earlier)
        return response

    def hear(self):
        """NIM/3.0: all the news since the last time."""
        latest = self.ask("PING").body
        news, self.news = self.news + latest, ""
        return news


class World:
    def __init__(self, move_timeout=None, bot_after=None, recorder=None, **limits):
        self.clock = Clock()
        self.log = KeptLog()
        self.random = Random(1)
        self.recorder = recorder(self) if recorder else KeptResults()
        self.options = {"move_timeout": move_timeout, "bot_after": bot_after}
        self.limits = limits
        self.clients = []
        self.boot()

    def boot(self):
        shared = {"random": self.random, "recorder": self.recorder, "log": self.log}
        self.lobby = Lobby(clock=self.clock, **shared, **self.options)
        self.limiter = ConnectionLimiter(self.clock, **self.limits)
        self.factories = {
            name: factory(self.lobby, limiter=self.limiter) for name, factory in FACTORIES.items()
        }

    def connect(self, protocol, host="192.0.2.1"):
        self.clients.append(Client(self, self.factories[protocol], host))
        return self.clients[-1]

    def login(self, name):
        client = self.connect("nim3")
        assert client.ask(f"LOGIN {name}").status == 201
        return client

    def seek(self, protocol, name):
        """A client that has asked for a game."""
        return self.connect(protocol).send(greeting(protocol, name))

    def pair(self, protocol):
        """Ada, who is to move, and Ben, with the start of their game already read."""
        pair = self.seek(protocol, "Ada"), self.seek(protocol, "Ben")
        for client in pair:
            assert client.take()
            assert protocol != "nim3" or "Ada vs. Ben" in client.hear()
        return pair

    def finish(self):
        """Everyone leaves, after which nothing may be left."""
        for client in self.clients:
            client.leave()
        if isinstance(self.recorder, KeptResults):
            self.recorder.commit()
        assert self.log.take_bugs() == []
        assert not (self.lobby.players or self.lobby.queues or self.lobby.matches)
        assert self.limiter.count() == 0
        assert self.clock.getDelayedCalls() == []


def greeting(protocol, name):
    size = len(name.encode())
    return {
        "ngp": f"0|{size + 6:02}|OPEN|{name}|",
        "nim3": f"LOGIN {name} NIM/3.0\r\n\r\nSEEK NIM/3.0\r\n\r\n",
        "hello": f"HELLO {name}\n",
        "ttt": f"PLAY|{size + 1}|{name}|",
    }[protocol].encode()
