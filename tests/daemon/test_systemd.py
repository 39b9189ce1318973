"""The units, and real processes that are started as systemd would start them."""

import re
import shutil
import signal
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

import pytest

from benchmarks.manager import Manager
from tests.daemons import NIMD, PATIENCE, Daemon
from tests.records.write_fixture import FIXTURES

pytestmark = pytest.mark.slow

DEPLOY = Path(__file__).parents[2] / "deploy"
INSTALLED = "/opt/nimd/bin/nimd"


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_the_units_are_valid_and_locked_down(tmp_path):
    for unit in DEPLOY.glob("nimd.*"):
        (tmp_path / unit.name).write_text(unit.read_text().replace(INSTALLED, NIMD[0]))
    units = [tmp_path / "nimd.service", tmp_path / "nimd.socket"]
    verify = ["systemd-analyze", "verify", "--recursive-errors=no", *units]
    assert subprocess.check_output(verify, stderr=subprocess.STDOUT) == b""
    security = ["systemd-analyze", "security", "--offline=true", "--threshold=20", units[0]]
    subprocess.run(security, check=True, capture_output=True)


@pytest.fixture
def manager(tmp_path):
    with closing(Manager(tmp_path)) as manager:
        yield manager


def test_a_slow_migration_asks_for_more_time_and_can_be_interrupted(tmp_path, manager):
    old = shutil.copy(FIXTURES / "v1.db", tmp_path)
    command, how = manager.activation([*NIMD, "serve"])
    with closing(sqlite3.connect(old)) as other:
        other.executescript("PRAGMA journal_mode = WAL; BEGIN IMMEDIATE")
        daemon = Daemon(tmp_path, "--db", old, command=command, **how)
        try:
            manager.await_notice(b"EXTEND_TIMEOUT_USEC=90000000")
            assert daemon.logged("migrating from format 1")
            daemon.process.send_signal(signal.SIGINT)
            assert daemon.process.wait(PATIENCE) == -signal.SIGINT
        finally:
            daemon.kill()


def test_the_units_command_notifies_and_refuses_nobody_between_runs(start, tmp_path, manager):
    service = (DEPLOY / "nimd.service").read_text().replace("\\\n", "")
    options = re.search(f"ExecStart={INSTALLED} serve(.*)", service)[1].replace("INET6", "INET")
    assert (DEPLOY / "nimd.socket").read_text().count("\nListenStream=") == len(manager.ports)
    command, how = manager.activation([*NIMD, "serve"])
    how["env"] |= {"STATE_DIRECTORY": str(tmp_path), "WATCHDOG_USEC": "300000"}

    first = start(*options.split(), command=command, **how)
    for notice in (b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"):
        manager.await_notice(notice)
    first.play()
    assert first.stop() == 0
    manager.await_notice(b"STOPPING=1")
    early = first.connect().open("Cy")
    second = start(*options.split(), command=command, **how)
    assert early.expect(b"WAIT")
    web = second.connect("web").send(b"GET /api/history HTTP/1.0\r\n\r\n")
    assert b'"winner":"Ada"' in web.rest()
    assert second.logged(rf"(?m)^<6>results are stored in {tmp_path}/nimd.db$")
