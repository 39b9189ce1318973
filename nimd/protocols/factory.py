"""The factory behind every listener."""

from typing import Any

from twisted.internet.interfaces import IAddress
from twisted.internet.protocol import ServerFactory

from nimd.core.lobby import Lobby
from nimd.protocols.connection import AWAITING_ADDRESS, Connection
from nimd.protocols.limits import ConnectionLimiter


class LobbyFactory(ServerFactory):
    """Owns a lobby, which it makes unless it is handed one to share with other factories."""

    protocol: Any
    noisy = False
    #: Whether clients come through the PROXY protocol.
    proxied = False

    def __init__(
        self, lobby: Lobby | None = None, *, limiter: ConnectionLimiter | None = None
    ) -> None:
        self.lobby = lobby or Lobby()
        self.limiter = limiter or ConnectionLimiter(self.lobby.clock)

    def buildProtocol(self, addr: IAddress | None) -> Connection:
        connection: Connection = self.protocol(self.lobby, self.limiter)
        connection.factory = self
        if self.proxied:
            connection.socket_state = AWAITING_ADDRESS
        return connection
