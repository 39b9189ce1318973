"""The snapshot's target for `tests.fuzz`.

The input is read as a snapshot, which must be refused or be sound. Then it is what four clients
say, in turn at each NUL NUL, with a restart after every piece that may change none of the answers.
"""

from contextlib import suppress

from nimd.restart import snapshot
from tests.restart.world import RestartingWorld

CLIENTS = [("ngp", "Ada"), ("nim3", "Ben"), ("ttt", "Ex"), ("ttt", "Oh")]
#: Fewer bytes than would meet the flood limit, whose count starts again at a restart.
MAX_BYTES = 1000


def answers(pieces, restart):
    world = RestartingWorld(move_timeout=4, bot_after=2)
    clients = [world.seek(*client) for client in CLIENTS]
    for turn, piece in enumerate(pieces):
        clients[turn % len(clients)].send(piece)
        while any(client.protocol.inbox.holds for client in clients):
            world.clock.advance(1 / 16)
        world.clock.pump([0, 1 / 4])
        if restart:
            world.restart()
    heard = [(client.take(), client.closed) for client in clients]
    world.finish()
    return heard


def run(data):
    with suppress(snapshot.Unreadable):
        assert snapshot.decode(data) == snapshot.decode(snapshot.encode(snapshot.decode(data)))
    pieces = data[:MAX_BYTES].split(b"\0\0")
    assert answers(pieces, restart=True) == answers(pieces, restart=False)


TARGETS = {"snapshot": run}
SEEDS = {
    "snapshot": b"0|09|MO\0\0OBSERVE 2 NIM/3\n\n\0\0MOVE|6|X|1,2|DRAW|2|S|\0\0DRAW|2|R|\0\0VE|4|2|"
    b"\0\0REMOVE 1 2 NIM/3\n\nRESIGN NIM/3\n\nPLAY bot.easy 3 NIM/3\n\n\0\0RSGN|0|\0\0"
}
