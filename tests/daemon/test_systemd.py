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


@pytest.fixture
def units(tmp_path):
    if not shutil.which("systemd-analyze"):
        pytest.skip("systemd is not installed")
    if b"--offline" not in subprocess.check_output(["systemd-analyze", "--help"]):
        pytest.skip("systemd-analyze is older than 250")
    for unit in DEPLOY.glob("nimd.*"):
        (tmp_path / unit.name).write_text(unit.read_text().replace(INSTALLED, NIMD[0]))
    return [tmp_path / "nimd.service", tmp_path / "nimd.socket"]


def test_the_units_are_valid(units):
    verify = ["systemd-analyze", "verify", "--recursive-errors=no", *units]
    assert subprocess.check_output(verify, stderr=subprocess.STDOUT) == b""


def test_the_service_is_locked_down(units):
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
            assert daemon.logged("may be migrating it")
            daemon.process.send_signal(signal.SIGINT)
            assert daemon.process.wait(PATIENCE) == -signal.SIGINT
        finally:
            daemon.kill()


def test_the_socket_unit_has_every_port(manager):
    assert (DEPLOY / "nimd.socket").read_text().count("\nListenStream=") == len(manager.ports)


@pytest.fixture
def start_unit(start, tmp_path, manager):
    """Starts the command in nimd.service, on the manager's sockets."""
    service = (DEPLOY / "nimd.service").read_text().replace("\\\n", "")
    options = re.search(f"ExecStart={INSTALLED} serve(.*)", service)[1].replace("INET6", "INET")
    command, how = manager.activation([*NIMD, "serve"])
    how["env"] |= {"STATE_DIRECTORY": str(tmp_path), "WATCHDOG_USEC": "300000"}
    return lambda: start(*options.split(), command=command, **how)


def test_systemd_is_notified_from_start_to_stop(start_unit, manager):
    daemon = start_unit()
    for notice in (b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"):
        manager.await_notice(notice)
    assert daemon.stop() == 0
    manager.await_notice(b"STOPPING=1")


def test_a_client_that_connects_between_runs_is_served(start_unit):
    first = start_unit()
    first.stop()
    early = first.connect().open("Cy")
    start_unit()
    assert early.expect(b"WAIT")


def test_results_are_kept_in_the_state_directory_between_runs(start_unit, tmp_path):
    first = start_unit()
    first.play()
    assert first.stop() == 0
    second = start_unit()
    web = second.connect("web").send(b"GET /api/history HTTP/1.0\r\n\r\n")
    assert b'"winner":"Ada"' in web.rest()
    assert second.logged(rf"(?m)^<6>results are stored in {tmp_path}/nimd.db$")
