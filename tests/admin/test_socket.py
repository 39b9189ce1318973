"""The host's socket: the file, and what may be sent to it."""

import os
import socket
import stat
import threading
from pathlib import Path

import pytest
from twisted.internet.protocol import connectionDone
from twisted.internet.testing import StringTransport
from twisted.protocols import amp
from twisted.python.failure import Failure

from nimd.admin import commands, server
from nimd.admin.remote import daemons
from nimd.core.names.keys import Claim
from nimd.core.player import Player
from tests.daemons import in_thread, until

NOBODY = {"players": [], "unnamed": 0}


def connect(world, factory=None):
    protocol = (factory or server.AdminFactory(world.admin, world.clock)).buildProtocol(None)
    protocol.makeConnection(StringTransport())
    return protocol


def hang_up(*protocols):
    for protocol in protocols:
        protocol.connectionLost(Failure(connectionDone))


def ask(world, command, **arguments):
    ours, theirs, answers = amp.AMP(), connect(world), []
    ours.makeConnection(StringTransport())
    ours.callRemote(command, **arguments).addBoth(answers.append)
    theirs.dataReceived(ours.transport.value())
    ours.dataReceived(theirs.transport.value())
    hang_up(theirs)
    return answers[0]


def test_a_list_may_be_longer_than_an_amp_value(world):
    crowd = [Player() for _ in range(1500)]
    claims = [Claim(f"player {number}", f"{number:064}") for number in range(len(crowd))]
    ask(world, commands.ClaimNames, claims=claims, replace=False)
    assert {*ask(world, commands.ClaimNames, claims=[], replace=False)["earlier"]} == {*claims}
    for number, player in enumerate(crowd):
        world.lobby.join(player, f"guest {number}")
    assert len(ask(world, commands.Who)["players"]) == len(crowd)
    for player in crowd:
        world.lobby.leave(player)


def test_a_locked_database_is_told_and_logged(world, monkeypatch):
    monkeypatch.setattr("nimd.records.store.MAX_JOBS_WAITING", 0)
    assert ask(world, commands.Forget, name="Ada").getErrorMessage().startswith("too many writes")
    assert world.log.lines("admin: Forget failed: too many writes")


@pytest.mark.parametrize(
    "data",
    [
        b"GET / HTTP/1.0\r\n\r\n",
        amp.Box(nothing=b"1").serialize(),
        amp.Box(_answer=b"1").serialize(),
        amp.Box(_command=b"Kick", _ask=b"1").serialize(),
        amp.Box(_command=b"Kick", _ask=b"1", name=b"\xff").serialize(),
        amp.Box({b"names.0": b"[1]"}, _command=b"Release", _ask=b"1").serialize(),
        amp.Box({b"copied.0": b"[[1], []]"}, _command=b"ClearSeason", _ask=b"1").serialize(),
        amp.Box(_command=b"Kick", name=b"Nobody").serialize(),
        amp.Box(_command=b"Nothing").serialize(),
    ],
    ids=lambda data: repr(data[-16:]),
)
def test_what_is_not_a_command_closes_its_connection_and_no_other(world, data):
    ada, protocol = world.login("Ada"), connect(world)
    transport = protocol.transport
    protocol.dataReceived(data)
    assert transport.disconnecting
    assert not ada.closed
    hang_up(protocol)


def test_a_connection_that_sends_too_much_is_closed(world, monkeypatch):
    monkeypatch.setattr(server, "MAX_BYTES", 4)
    noisy, silent = connect(world), connect(world)
    noisy.dataReceived(b"\0\1a\0\1")
    assert noisy.transport.disconnecting
    assert not silent.transport.disconnecting
    hang_up(noisy, silent)


def test_a_slow_connection_is_closed(world):
    protocol = connect(world)
    world.clock.advance(server.CONNECTION_SECONDS)
    assert protocol.transport.disconnecting
    hang_up(protocol)


def test_the_number_of_connections_is_limited(world):
    factory = server.AdminFactory(world.admin, world.clock)
    protocols = [connect(world, factory) for _ in range(server.MAX_CONNECTIONS)]
    assert factory.buildProtocol(None) is None
    hang_up(*protocols)
    assert factory.buildProtocol(None)


@in_thread
def test_the_socket_is_private_and_goes_with_the_daemon(serve):
    daemon = serve("--db", "n.db")
    assert os.stat("n.db.sock").st_mode == stat.S_IFSOCK | 0o600
    assert daemons.call("n.db.sock", commands.Who) == NOBODY
    daemon.call(daemon.service.stopService)
    assert not [path for path in Path().iterdir() if path.is_socket()]


def move_to_archive(pattern):
    os.mkdir("archive")
    for path in [*Path().glob(pattern)]:
        path.rename("archive" / path)


@in_thread
def test_commands_reach_the_daemon_before_it_notices_a_move(serve, admin, monkeypatch):
    monkeypatch.setattr(server, "CHECK_SECONDS", 1000)
    serve("--db", "n.db").pair("Ada", "Ben")
    move_to_archive("n.db*")
    assert "Ada" in admin("who")[1]


@in_thread
def test_a_moved_socket_is_closed_and_made_again(serve, admin, monkeypatch):
    monkeypatch.setattr(server, "CHECK_SECONDS", 0.01)
    serve("--db", "n.db")
    move_to_archive("n.db.sock")
    until(lambda: "no daemon" in admin("who", "--db", "archive/n.db")[2])
    assert daemons.call("n.db.sock", commands.Who) == NOBODY


@in_thread
def test_a_stale_socket_is_replaced(serve):
    with socket.socket(socket.AF_UNIX) as dead:
        dead.bind("s")
    with pytest.raises(daemons.NoDaemon):
        daemons.call("s", commands.Who)
    serve("--admin", "s")
    assert daemons.call("s", commands.Who) == NOBODY


@in_thread
def test_a_second_daemon_neither_takes_nor_removes_the_socket(serve):
    first, second = serve("--admin", "s"), serve("--admin", "s")
    second.logged("no admin socket at .*: another daemon is listening")
    second.call(second.service.stopService)
    first.connect().open("Ada").expect(b"WAIT")
    assert len(daemons.call("s", commands.Who)["players"]) == 1


@in_thread
def test_a_file_that_has_taken_the_sockets_place_is_left(serve):
    daemon = serve("--admin", "s")
    os.unlink("s")
    Path("s").write_text("notes")
    daemon.call(daemon.service.stopService)
    assert Path("s").read_text() == "notes"


@pytest.mark.parametrize(
    ("options", "why"),
    [
        ([], "there is no results file"),
        (["--admin", "s" * 120], "the path is too long"),
        (["--admin", "nowhere/s"], "No such file"),
        (["--admin", "notes"], "a file that is not a socket"),
    ],
)
@in_thread
def test_a_daemon_without_its_socket_says_so_and_runs_on(serve, options, why):
    Path("notes").write_text("mine")
    daemon = serve(*options)
    daemon.logged(f"no admin socket.*: {why}")
    daemon.connect().open("Ada").expect(b"WAIT")
    assert Path("notes").read_text() == "mine"


@in_thread
def test_it_can_be_turned_off(serve):
    serve("--db", "n.db", "--admin", "off")
    assert not [path for path in Path().iterdir() if path.is_socket()]


@pytest.mark.parametrize(("hangs_up", "message"), [(False, "not answered"), (True, "hung up")])
def test_a_daemon_that_does_not_answer_is_given_up(tmp_path, monkeypatch, hangs_up, message):
    monkeypatch.chdir(tmp_path)
    with socket.create_server("s", family=socket.AF_UNIX) as listener:
        if hangs_up:
            threading.Thread(target=lambda: listener.accept()[0].close()).start()
        with pytest.raises(daemons.NoAnswer, match=message):
            daemons.call("s", commands.Who, seconds=20 if hangs_up else 0.01)
