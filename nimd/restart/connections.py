"""Connections in a snapshot: their buffers, their addresses, and what each protocol carries."""

from collections.abc import Callable, Sequence

from nimd.core.lobby import Lobby
from nimd.core.match import Watcher
from nimd.core.player import Player
from nimd.protocols.connection import Connection, State
from nimd.protocols.limits import ConnectionLimiter, Limited
from nimd.restart.snapshot import Plain


def give_up(connection: Connection, detach: Callable[[Connection], bytes]) -> Plain:
    """Write a connection down, and close it with none of the events of a close."""
    saved = {"closing": True} if connection.closing else _dump_open(connection)
    connection.state = State.CLOSED
    connection.inbox.close()
    connection.limiter.gone(connection)
    return {"address": connection.address, "unsent": detach(connection).decode("latin-1"), **saved}


def _dump_open(connection: Connection) -> Plain:
    return {
        "closing": False,
        "unread": connection.inbox.data.decode("latin-1"),
        "handshake_seconds": connection.limiter.handshakes.seconds_left(connection),
        "name": connection.name if isinstance(connection, Player) else "",
        "observing": [match.id for match in getattr(connection, "observing", ())],
        "carried": {name: getattr(connection, name) for name in connection.carried},
    }


def load(
    limiter: ConnectionLimiter, pairs: Sequence[tuple[Connection, Plain]]
) -> dict[str, Player]:
    """Return those that had a name, by that name."""
    players: dict[str, Player] = {}
    handshakes: dict[Limited, float | None] = {}
    for connection, saved in pairs:
        connection.address = saved["address"]
        limiter.readmit(connection, _host(connection.address))
        if saved["unsent"]:
            connection.transport.write(saved["unsent"].encode("latin-1"))
        if saved["closing"]:
            connection.close()
            continue
        for name in connection.carried:
            if name in saved["carried"]:
                setattr(connection, name, saved["carried"][name])
        if saved["handshake_seconds"] is not None:
            handshakes[connection] = saved["handshake_seconds"]
        if saved["name"] and isinstance(connection, Player):
            players[saved["name"]] = connection
        if saved["unread"]:
            connection.inbox.add(saved["unread"].encode("latin-1"))
            connection.inbox.wake()
    limiter.handshakes.resume(handshakes)
    return players


def load_observers(lobby: Lobby, pairs: Sequence[tuple[Connection, Plain]]) -> None:
    """Once the matches are back."""
    for connection, saved in pairs:
        for id in saved.get("observing", ()):
            if isinstance(connection, Watcher) and id in lobby.matches:
                connection.observe(lobby.matches[id])


def _host(address: str) -> str | None:
    return address.rpartition(":")[0].strip("[]") or None
