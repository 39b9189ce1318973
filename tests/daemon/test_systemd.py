"""The units, and real processes that are started as systemd would start them."""

import os
import re
import shutil
import signal
import socket
import sqlite3
import subprocess
import sys
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

from tests.daemons import NIMD, PATIENCE, Daemon, Peer, finish, pair
from tests.records.write_fixture import FIXTURES

pytestmark = pytest.mark.slow

DEPLOY = Path(__file__).parents[2] / "deploy"
INSTALLED = "/opt/nimd/bin/nimd"
#: What systemd does between its fork and its exec.
ACTIVATE = """
import fcntl, os, sys
sockets = [fcntl.fcntl(int(number), fcntl.F_DUPFD_CLOEXEC, 100) for number in sys.argv[1].split()]
for place, number in enumerate(sockets, 3):
    os.dup2(number, place)
log, names = os.fstat(1), ":".join(["nimd.socket"] * len(sockets))
os.environ.update(LISTEN_PID=str(os.getpid()), LISTEN_FDS=str(len(sockets)), LISTEN_FDNAMES=names)
os.environ.update(JOURNAL_STREAM=f"{log.st_dev}:{log.st_ino}", WATCHDOG_USEC="300000")
os.execv(sys.argv[2], sys.argv[2:])
"""


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_the_units_are_sound_and_locked_down(tmp_path):
    for unit in DEPLOY.glob("nimd.*"):
        (tmp_path / unit.name).write_text(unit.read_text().replace(INSTALLED, NIMD[0]))
    units = [tmp_path / "nimd.service", tmp_path / "nimd.socket"]
    verify = ["systemd-analyze", "verify", "--recursive-errors=no", *units]
    assert subprocess.check_output(verify, stderr=subprocess.STDOUT) == b""
    security = ["systemd-analyze", "security", "--offline=true", "--threshold=20", units[0]]
    subprocess.run(security, check=True, capture_output=True)


@pytest.fixture
def notices(tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(tmp_path / "notify"))
        manager.settimeout(PATIENCE)
        yield manager


def test_a_slow_migration_asks_for_more_time_and_can_be_interrupted(tmp_path, notices):
    old = shutil.copy(FIXTURES / "v1.db", tmp_path)
    with closing(sqlite3.connect(old)) as other:
        other.executescript("PRAGMA journal_mode = WAL; BEGIN IMMEDIATE")
        told = {"NOTIFY_SOCKET": notices.getsockname()}
        daemon = Daemon(tmp_path, "--db", old, env=os.environ | told)
        try:
            assert notices.recv(99) == b"EXTEND_TIMEOUT_USEC=90000000"
            assert daemon.logged("migrating from format 1")
            daemon.process.send_signal(signal.SIGINT)
            assert daemon.process.wait(PATIENCE) == -signal.SIGINT
        finally:
            daemon.kill()


def test_the_units_command_notifies_and_a_restart_refuses_nobody(start, tmp_path, notices):
    service = (DEPLOY / "nimd.service").read_text().replace("\\\n", "")
    options = re.search(f"ExecStart={INSTALLED} serve(.*)", service)[1].replace("INET6", "INET")
    count = (DEPLOY / "nimd.socket").read_text().count("\nListenStream=")
    with ExitStack() as stack:
        ports = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        numbers = [port.fileno() for port in ports]
        told = {"NOTIFY_SOCKET": notices.getsockname(), "STATE_DIRECTORY": str(tmp_path)}
        command = (sys.executable, "-c", ACTIVATE, " ".join(map(str, numbers)), *NIMD, "serve")

        def activate():
            return start(*options.split(), command=command, pass_fds=numbers, env=os.environ | told)

        def connect():
            return Peer.to(ports[0].getsockname()[1])

        first = activate()
        assert [notices.recv(99) for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]
        finish(pair(connect))
        assert first.stop() == 0
        assert b"STOPPING=1" in iter(lambda: notices.recv(99), b"")
        early = connect().open("Cy")
        second = activate()
        assert early.expect(b"WAIT")
        web = Peer.to(ports[-1].getsockname()[1]).send(b"GET /api/history HTTP/1.0\r\n\r\n")
        assert b'"winner":"Ada"' in web.rest()
        assert second.logged(rf"(?m)^<6>results are stored in {tmp_path}/nimd.db$")
