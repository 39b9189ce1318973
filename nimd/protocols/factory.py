"""The factory behind every listener."""

from collections.abc import Callable
from typing import Any

from twisted.internet.interfaces import IAddress
from twisted.internet.protocol import ServerFactory

from nimd.core.lobby import Lobby
from nimd.protocols.connection import Connection
from nimd.protocols.limits import ConnectionLimiter


class LobbyFactory(ServerFactory[Connection]):
    """Owns a lobby, which it makes unless it is handed one to share with other factories."""

    protocol: Callable[[Any], Connection]
    noisy = False
    #: Behind the PROXY protocol, a client's address is not known until its first bytes.
    proxied = False

    def __init__(
        self, lobby: Lobby | None = None, *, limiter: ConnectionLimiter | None = None
    ) -> None:
        self.lobby = lobby or Lobby()
        self.limiter = limiter or ConnectionLimiter(self.lobby.clock)

    def buildProtocol(self, addr: IAddress | None) -> Connection:
        return self.protocol(self)
