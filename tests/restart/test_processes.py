"""Real daemons, restarted by a stand-in for systemd."""

import os
import re
import resource
import signal
import socket
import sqlite3
import ssl
import struct
import subprocess
from contextlib import closing, suppress
from pathlib import Path

import pytest

from benchmarks.manager import Manager
from nimd.restart.descriptor_store import SNAPSHOT_NAME
from tests.daemon.certificates import write_chain
from tests.daemons import NIMD, PATIENCE, SHORT_GAME, Peer, finish, nimd, pair, until

pytestmark = pytest.mark.slow

STOPPING = b"0|22|FAIL|41 Shutting Down|"


class Unit:
    def __init__(self, start, manager):
        self._start, self.manager = start, manager

    def activation(self, *options):
        command, how = self.manager.activation([*NIMD, "serve"])
        return [*self.manager.port_options, *options], command, how

    def start(self, *options):
        options, command, how = self.activation(*options)
        self.daemon = self._start(*options, command=command, **how)
        self.manager.await_notice(b"READY=1")
        return self.daemon

    def hand_over(self):
        self.daemon.process.send_signal(signal.SIGUSR2)
        assert self.daemon.process.wait(PATIENCE) == 0


@pytest.fixture
def make_unit(start, tmp_path):
    managers = []

    def make(most=2):
        managers.append(Manager(tmp_path, most))
        return Unit(start, managers[-1])

    yield make
    for manager in managers:
        manager.close()


def history():
    return nimd("history", "--csv").stdout


def sockets_of(daemon):
    count = 0
    for link in Path(f"/proc/{daemon.process.pid}/fd").iterdir():
        with suppress(FileNotFoundError):  # It has been closed since it was listed.
            count += os.readlink(link).startswith(("socket:", "/memfd:"))
    return count


@pytest.mark.parametrize("options", [[], ["--no-fast-paths"]], ids=["fast", "plain"])
def test_games_go_on_and_the_gap_is_acted_on_afterwards(make_unit, options):
    unit = make_unit()
    old = unit.start(*options)
    at_the_start = sockets_of(old)
    players, (closer, cy), (resetter, di) = (old.pair(*pair) for pair in ("AB", "cC", "rD"))
    waiting = old.connect().open("Ed")
    waiting.expect(rb"WAIT\|")
    halfway = old.connect().send(b"0|09|OPE")
    early = old.connect("web")
    flooder = old.connect("nim3")
    flooder.send(b"PING NIM/3.0\r\n\r\n" * 1200).expect(b"NIM/3.0")
    unit.hand_over()

    closer.close()
    resetter.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    resetter.close()
    halfway.send(b"N|Flo|")
    options, command, how = unit.activation("--db=/")
    assert subprocess.run([*command, *options], capture_output=True, **how).returncode == 1
    new = unit.start(*options[:-1])

    assert unit.manager.stored == []
    assert new.logged("took up 10 connections and 3 games")
    for winner in (cy, di):
        assert winner.rest() == b"0|25|OVER|2|1 3 5 7 9|Forfeit|"
    assert waiting.expect(rb"\A0\|11\|NAME\|1\|Flo\|")
    assert early.send(b"GET /healthz HTTP/1.0\r\n\r\n").rest().endswith(b"ok\n")
    assert flooder.send(b"BYE NIM/3.0\r\n\r\n").rest().count(b" 200 OK") == 1200
    finish(players)
    old.close_peers()
    until(lambda: sockets_of(new) == at_the_start)
    assert new.logged(r"game 1: A beats B \(last-stone\)")


def test_another_unit_with_the_same_options_does_not_take_the_tournament(make_unit, tmp_path):
    database = f"--db={tmp_path / 'shared.db'}"
    first = make_unit().start(database)
    nimd("tournament", "start", "Blitz", "--format=arena", "--minutes=9", database, check=True)
    first.stop()
    (tmp_path / "notify").unlink()
    assert "another daemon runs" in make_unit().start(database).logged("(?s).* is ready ")[0]


def test_a_running_daemon_loads_no_code_that_an_upgrade_could_have_replaced(make_unit, monkeypatch):
    def imported():
        return re.findall(r"(?m)^import time:.*\| +(nimd\S*)$", daemon.log())

    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    unit = make_unit()
    daemon = unit.start()
    at_the_start = imported()
    daemon.play()
    daemon.pair()
    unit.hand_over()
    assert "nimd.restart.handover" in at_the_start
    assert imported() == at_the_start


def test_when_both_hang_up_in_the_gap_only_what_they_sent_can_decide_the_game(make_unit):
    unit = make_unit()
    old = unit.start()
    (ada, ben), (cy, di), (ed, flo) = (old.pair(*names) for names in ("AB", "CD", "EF"))
    for player, move in zip((ed, flo, ed, flo), SHORT_GAME, strict=False):
        player.send(move)
        for hearer in (ed, flo):
            hearer.expect(rb"PLAY\|.\|[\d ]+\|")
    unit.hand_over()
    for player in (ben, ada, di, cy.send(SHORT_GAME[0]), flo, ed.send(SHORT_GAME[4])):
        player.close()
    new = unit.start()
    endings = [new.logged(rf"game {id}: .* \((.*)\)")[1] for id in (1, 2, 3)]
    assert endings == ["aborted", "aborted", "last-stone"]


def test_a_result_that_a_locked_database_would_not_take_is_carried(make_unit, tmp_path):
    unit, option = make_unit(), f"--db={tmp_path / 'locked.db'}"
    old = unit.start(option)
    with closing(sqlite3.connect(tmp_path / "locked.db")) as db:
        db.execute("BEGIN IMMEDIATE")
        old.play()
        unit.hand_over()
    assert unit.start(option).stop() == 0
    assert "lost" not in old.log()
    assert nimd("history", "--csv", option).stdout.count("Ada,Ben,Ada,last-stone") == 1


def test_a_game_keeps_its_id_though_the_results_were_only_in_memory(make_unit):
    unit = make_unit()
    players = unit.start("--db=:memory:").pair()
    unit.hand_over()
    new = unit.start("--db=:memory:")
    new.play("Cy", "Di")
    finish(players)
    assert new.logged("(?s)game 2: Cy beats Di.*game 1: Ada beats Ben")


def test_a_damaged_snapshot_aborts_its_games_and_is_used_once(make_unit):
    unit = make_unit()
    players = unit.start().pair()
    unit.hand_over()
    stale = [(name, os.dup(number)) for name, number in unit.manager.stored]
    os.pwrite(dict(stale)[SNAPSHOT_NAME], b"?", 200)
    new = unit.start()
    assert [player.rest() for player in players] == [STOPPING] * 2
    assert new.logged("it is damaged")
    assert "Ada" not in history()
    new.kill()
    unit.manager.stored = stale
    assert not re.search("took up|cannot take up", unit.start().log())


def test_a_ttt_game_that_is_about_to_begin_goes_on(make_unit):
    unit = make_unit()
    old = unit.start()
    ada, ben = old.connect("ttt"), old.connect("ttt")
    ada.send(b"PLAY|4|Ada|").expect(rb"WAIT\|0\|")
    ben.send(b"PLAY|4|Ben|").expect(rb"WAIT\|0\|")
    unit.hand_over()
    unit.start()
    ada.send(b"RSGN|0|")
    assert ben.rest() == b"BEGN|6|O|Ada|OVER|27|W|One player has resigned.|"


def test_a_client_is_told_when_its_port_is_no_longer_served(make_unit):
    unit = make_unit()
    ex = unit.start().connect("ttt").send(b"PLAY|3|Ex|")
    ex.expect(rb"WAIT\|0\|")
    unit.hand_over()
    options, command, how = unit.activation()
    new = unit._start(*(one for one in options if "ttt" not in one), command=command, **how)
    assert ex.rest() == b"INVL|26|!Server is shutting down.|"
    assert new.logged(r"ttt 127\.0\.0\.1:\d+ refused")


def test_a_process_with_too_few_descriptors_for_them_all_still_starts(make_unit):
    unit = make_unit()
    old = unit.start()
    games = [old.pair(f"A{number}", f"B{number}") for number in range(70)]
    unit.hand_over()
    options, command, how = unit.activation()
    how["preexec_fn"] = lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (128, 128))
    new = unit._start(*options, command=command, **how)
    assert new.logged("of its 140 sockets came")
    assert games[0][0].rest() == STOPPING
    assert games[-1][-1].rest() == b""
    assert "forfeit" not in history()
    old.close_peers()
    new.play()


def test_the_signal_may_be_repeated_until_the_process_has_gone(make_unit):
    unit = make_unit()
    players = unit.start().pair()
    process = unit.daemon.process
    until(lambda: process.send_signal(signal.SIGUSR2) or process.poll() is not None)
    assert process.returncode == 0
    unit.start()
    finish(players)


@pytest.mark.parametrize("most", [0, 1])
def test_under_a_manager_that_does_not_keep_them_it_is_a_stop(make_unit, most):
    unit = make_unit(most)
    daemon = unit.start()
    players = daemon.pair()
    daemon.process.send_signal(signal.SIGUSR2)
    daemon.logged("(?s)keeps no descriptors.*games in play: 1")
    finish(players)
    assert daemon.process.wait(PATIENCE) == 0
    assert unit.manager.stored == []


def test_with_no_manager_it_is_a_stop(start):
    daemon = start()
    players = daemon.pair()
    daemon.process.send_signal(signal.SIGUSR2)
    daemon.logged("(?s)no service manager.*games in play: 1")
    finish(players)
    assert daemon.process.wait(PATIENCE) == 0
    assert "Ada" in history()


def test_a_proxys_clients_keep_their_addresses_and_tls_ends_with_no_loser(make_unit, tmp_path):
    write_chain(tmp_path)
    context = ssl.create_default_context(cafile=tmp_path / "root.pem")
    options = [
        "--port=haproxy:tcp:0:interface=127.0.0.1",
        "--nim3-port=ssl:0:interface=127.0.0.1:privateKey=both.pem",
        "--max-per-address=1",
    ]

    def proxied(daemon, host):
        return daemon.connect().send(b"PROXY TCP4 192.0.2.%d 192.0.2.9 7 5000\r\n" % host)

    unit = make_unit()
    old = unit.start(*options)
    hosts = iter([1, 2])
    players = pair(lambda: proxied(old, next(hosts)))
    ned, silent = proxied(old, 3).open("Ned"), proxied(old, 4)
    ned.expect(b"WAIT")
    secure = Peer(context.wrap_socket(old.connect("nim3").socket, server_hostname="localhost"))
    secure.send(b"LOGIN Tess NIM/3.0\n\nPLAY Ned NIM/3.0\n\n").expect(b" 203 ")
    unit.hand_over()
    assert secure.expect(b" 503 .*nobody has lost")
    assert ned.rest().endswith(STOPPING)

    new = unit.start(*options)
    assert proxied(new, 4).open("Twin").rest() == b"0|20|FAIL|40 Server Full|"
    assert silent.open("Cy").expect(b"WAIT")
    assert new.logged("192.0.2.4:7 is Cy")
    finish(players)
