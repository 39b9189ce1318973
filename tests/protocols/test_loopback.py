"""`NGPFactory` on real sockets, with its clients in the same process."""

import pytest_twisted
from twisted.internet.defer import Deferred, DeferredQueue
from twisted.internet.endpoints import TCP4ClientEndpoint, TCP4ServerEndpoint, connectProtocol
from twisted.internet.protocol import Protocol

from nimd.protocols.ngp.server import NGPFactory


class Client(Protocol):
    def __init__(self):
        self.pieces, self.unread, self.closed = DeferredQueue(), b"", Deferred()

    def dataReceived(self, data):
        self.pieces.put(data)

    def connectionLost(self, reason):
        self.closed.callback(reason.type.__name__)

    async def expect(self, wanted):
        while len(self.unread) < len(wanted):
            self.unread += await self.pieces.get().addTimeout(10, self.transport.reactor)
        heard, self.unread = self.unread[: len(wanted)], self.unread[len(wanted) :]
        assert heard == wanted


@pytest_twisted.async_yield_fixture()
async def connect():
    from twisted.internet import reactor

    factory, clients = NGPFactory(), []
    port = await TCP4ServerEndpoint(reactor, 0, interface="127.0.0.1").listen(factory)

    async def connect(data):
        endpoint = TCP4ClientEndpoint(reactor, "127.0.0.1", port.getHost().port)
        clients.append(await connectProtocol(endpoint, Client()))
        clients[-1].transport.write(data)
        return clients[-1]

    yield connect
    for client in clients:
        client.transport.loseConnection()
        await client.closed
    await factory.limiter.when_empty()
    await port.stopListening()


@pytest_twisted.async_fixture()
async def pair(connect):
    ada = await connect(b"0|09|OPEN|Ada|")
    await ada.expect(b"0|05|WAIT|")
    ben = await connect(b"0|09|OPEN|Ben|")
    await ada.expect(b"0|11|NAME|1|Ben|0|17|PLAY|1|1 3 5 7 9|")
    await ben.expect(b"0|05|WAIT|0|11|NAME|2|Ada|0|17|PLAY|1|1 3 5 7 9|")
    return ada, ben


@pytest_twisted.ensureDeferred
async def test_a_move_goes_from_socket_to_socket(pair):
    pair[0].transport.write(b"0|09|MOVE|4|9|")
    for client in pair:
        await client.expect(b"0|17|PLAY|2|1 3 5 7 0|")


@pytest_twisted.ensureDeferred
async def test_a_reset_forfeits(pair):
    ada, ben = pair
    ada.transport.abortConnection()
    await ben.expect(b"0|25|OVER|2|1 3 5 7 9|Forfeit|")


@pytest_twisted.ensureDeferred
async def test_a_client_that_stops_sending_still_gets_its_answer(pair):
    ada, _ = pair
    ada.transport.write(b"0|09|MOVE|4|9|")
    ada.transport.loseWriteConnection()
    await ada.expect(b"0|17|PLAY|2|1 3 5 7 0|")


@pytest_twisted.ensureDeferred
async def test_unread_input_does_not_cost_a_client_its_fail(connect):
    client = await connect(b"x" * 20_000)
    await client.expect(b"0|16|FAIL|10 Invalid|")
    assert await client.closed == "ConnectionDone"
