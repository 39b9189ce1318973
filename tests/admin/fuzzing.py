"""The host's targets for `tests.fuzz`: what each must hold to, and an input to begin from."""

import io
from contextlib import suppress

from twisted.protocols import amp

from nimd.console import tables
from nimd.core.names import keys
from nimd.course import roster
from nimd.course.roster.players import name_players
from tests.admin.conftest import AdminWorld
from tests.admin.test_socket import connect, hang_up
from tests.world import FACTORIES, World, greeting

KEY = "key-7h2kq9x0m4bnw8c1zr5t"


def read_roster(data):
    """It is refused, or gives names that can be claimed and that survive the file of keys."""
    with suppress(roster.BadRoster):
        roster.parse(data, ["name", "2"])
    try:
        listed = roster.parse(data, accept=keys.accept_claimed)
    except roster.BadRoster:
        return
    names = [*name_players(listed.people, {})]
    assert [*map(keys.accept_claimed, names)] == names
    file = io.StringIO()
    tables.write_csv([{"name": name, "key": KEY} for name in names], ["name", "key"], file)
    assert [each.name for each in roster.parse(file.getvalue().encode()).people] == names


def give_key(data):
    """Whatever is typed around a key, as a name or in place of a message, it is not repeated."""
    before, _, after = data.decode("latin-1").partition("\0")
    for protocol in FACTORIES:
        world = World()
        world.lobby.names.claims = keys.Claims([keys.Claim("Ada", keys.hash_key(KEY))])
        world.seek(protocol, "Ben")
        world.connect(protocol).send(greeting(protocol, before + KEY + after))
        world.connect(protocol).send((before + KEY + after).encode("latin-1"))
        assert KEY[4:] not in str([world.log.lines(), *(each.take() for each in world.clients)])
        world.finish()


def send_commands(data):
    world = AdminWorld()
    world.pair("ngp")
    protocol = connect(world)
    protocol.dataReceived(data)
    hang_up(protocol)
    world.finish()


def _command(name, /, **arguments):
    boxed = {key.replace("_", ".").encode(): value for key, value in arguments.items()}
    return amp.Box(boxed, _command=name, _ask=b"1").serialize()


TARGETS = {"roster": read_roster, "keys": give_key, "admin": send_commands}
SEEDS = {
    "roster": b'sep=;\nClass roster\n\nFirst name;Surname;Id\n"Ada";\'=King;1\nTotal;;2\n',
    "keys": b"LOGIN Cy NIM/3.0\n\nPLAY \0 NIM/3.0\n\n0|30|FAIL|HELLO MOVE|27|X|",
    "admin": _command(b"Who")
    + _command(b"ClaimNames", claims_0=b'[["Ada", "1"]]', replace=b"True")
    + _command(b"Kick", name=b"Ben", minutes=b"1.5")
    + _command(b"Release", names_0=b'["Ada"]')
    + _command(b"Forget", name=b"Ben"),
}
