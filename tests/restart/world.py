"""A server in memory that can be restarted under its clients."""

from twisted.internet.defer import ensureDeferred
from twisted.internet.task import Clock

from nimd.restart import snapshot
from nimd.restart.pause import POLL_SECONDS, Pause, connections_of
from nimd.restart.state import DaemonState
from tests.world import World


class RestartingWorld(World):
    def state(self):
        return DaemonState(self.lobby, self.limiter)

    def pause(self):
        """Start to pause. The Deferred fires once the server is at rest."""
        self.paused = Pause(self.lobby, self.limiter, lambda connection: True)
        return ensureDeferred(self.paused.begin())

    def hand_over(self, unsent=b""):
        """The snapshot, once the old server has been seen to have nothing left to do."""
        carried = connections_of(self.limiter)
        state = self.state().snapshot()
        state |= self.state().detach(carried, lambda connection: unsent)
        self.carried = [next(c for c in self.clients if c.protocol is one) for one in carried]
        assert self.clock.getDelayedCalls() == []
        assert self.limiter.count() == 0
        return snapshot.encode(state)

    def restore(self, data):
        """In a new server, whose clock has nothing to do with the old one's."""
        later = self.clock.seconds() + 4096
        self.clock = Clock()
        self.clock.advance(later)
        self.boot()
        arrived = [*map(self._reconnect, self.carried)]
        self.state().restore(snapshot.decode(data), arrived)

    def _reconnect(self, client):
        if factory := self.factories.get(client.protocol.label):
            client.protocol = factory.buildProtocol(None)
            client.protocol.transport = client.transport
            client.transport.producer = None
            client.transport.registerProducer(client.protocol, True)
            client.transport.producerState = "producing"
            return client.protocol
        client.gone = True
        return None

    def restart(self):
        at_rest = self.pause()
        while not at_rest.called:
            self.clock.advance(POLL_SECONDS)
        self.restore(self.hand_over())
        self.clock.advance(0)
