"""NGP players on blocking sockets, for the measurements that need no great rate."""

import socket
from contextlib import ExitStack

PATIENCE_SECONDS = 60


def say(player: socket.socket, body: bytes) -> None:
    player.sendall(b"0|%02d|%b" % (len(body), body))


def hear(player: socket.socket) -> bytes:
    """The body of the next frame."""
    return _read(player, int(_read(player, 5)[2:4]))


def seat(stack: ExitStack, port: int, number: int) -> list[socket.socket]:
    """Two players at the start of a game."""
    pair = []
    for end in (b"a", b"b"):
        player = socket.create_connection(("127.0.0.1", port), PATIENCE_SECONDS)
        pair.append(stack.enter_context(player))
        player.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        say(player, b"OPEN|p%d%b|" % (number, end))
        hear(player)
    for player in pair * 2:
        hear(player)
    return pair


def _read(player: socket.socket, size: int) -> bytes:
    data = b""
    while len(data) < size:
        if not (more := player.recv(size - len(data))):
            raise SystemExit("the server hung up on a player")
        data += more
    return data
