"""A server in memory that can be restarted under its clients."""

from twisted.internet.defer import ensureDeferred
from twisted.internet.task import Clock

from nimd.restart import snapshot
from nimd.restart.pause import LOOK_SECONDS, Pause, connections_of
from nimd.restart.server import Server
from tests.world import World


class RestartingWorld(World):
    def server(self):
        return Server(self.lobby, self.limiter, self.factories)

    def pause(self):
        """Start to pause. The Deferred fires once the server is at rest."""
        self.paused = Pause(self.lobby, self.limiter, lambda connection: True)
        return ensureDeferred(self.paused.come_to_rest())

    def hand_over(self, unsent=b""):
        """The snapshot, once the old server has been seen to have nothing left to do."""
        carried = connections_of(self.limiter)
        state = self.server().dump(self.paused)
        state |= self.server().give_up(carried, lambda connection: unsent)
        self.carried = [next(c for c in self.clients if c.protocol is one) for one in carried]
        assert self.clock.getDelayedCalls() == [] and self.limiter.count() == 0
        return snapshot.encode(state)

    def take_up(self, data):
        """In a new server, whose clock has nothing to do with the old one's."""
        later = self.clock.seconds() + 4096
        self.clock = Clock()
        self.clock.advance(later)
        self.boot()
        arrived = [*map(self._reconnect, self.carried)]
        self.server().take_up(snapshot.decode(data), arrived)

    def _reconnect(self, client):
        if factory := self.factories.get(client.protocol.label):
            client.protocol = factory.build_connection()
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
            self.clock.advance(LOOK_SECONDS)
        self.take_up(self.hand_over())
        self.clock.advance(0)
