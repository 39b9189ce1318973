import os
import re
import resource
import signal
import socket
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from nimd.daemon.listeners import raise_file_limit
from tests.daemons import NIMD, PATIENCE, TWISTD, Peer, nimd

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
EVERY_PORT = [word for way in ("nim3", "hello", "ttt", "web") for word in (f"--{way}-port", 0)]


@pytest.mark.parametrize("command", [(*TWISTD, "nimd"), (*NIMD, "0", "--no-fast-paths")])
def test_each_way_of_starting_serves_a_game_and_logs_it(start, tmp_path, command):
    daemon = start(command=command)
    daemon.play()
    assert daemon.stop() == 0
    lines = [line for line in daemon.log().splitlines() if "game 1: " in line]
    assert len(lines) == 7
    assert all(re.match(r"\d{4}-\d\d-\d\dT[\d:+-]+ \[nimd#info\] game", line) for line in lines)
    assert f"results are stored in {tmp_path}/state/nimd/nimd.db" in daemon.log()
    assert not list(tmp_path.glob("*.pid"))


def test_wrong_usage_is_one_line_and_status_2():
    done = nimd("70000")
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)


@pytest.mark.parametrize(
    ("command", "options", "complaint"),
    [
        ((*TWISTD, "nimd"), "--port {port}", "Address already in use"),
        ((*NIMD, "serve"), f"--port 0 --db {__file__}", "is not a nimd database"),
    ],
)
def test_a_failure_to_start_is_one_line_and_status_1(command, options, complaint, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        options = options.format(port=taken.getsockname()[1])
        words = [*command, "--interface", "127.0.0.1", *options.split()]
        done = subprocess.run(words, capture_output=True, text=True, cwd=tmp_path, timeout=PATIENCE)
    assert done.returncode == 1
    assert "Traceback" not in done.stdout
    assert re.fullmatch(f"nimd: .*{complaint}\n", done.stderr)


@pytest.mark.parametrize(
    ("reactor", "hard_limit", "room"), [("default", 256, 156), ("select", 2048, 924)]
)
def test_connections_stay_below_what_the_process_can_watch(start, reactor, hard_limit, room):
    def limit():
        resource.setrlimit(resource.RLIMIT_NOFILE, (64, hard_limit))

    raise_file_limit(None)  # This process needs the descriptors too.
    command = (*TWISTD, "--reactor", reactor, "nimd")
    daemon = start("--max-connections", 5000, command=command, preexec_fn=limit)
    assert daemon.logged(f"room for {room} ")
    port = daemon.port()
    daemon.process.send_signal(signal.SIGSTOP)
    daemon.peers += [Peer.to(port) for _ in range(room + 300)]
    daemon.process.send_signal(signal.SIGCONT)
    assert all(peer.expect(b"40 Server Full") for peer in daemon.peers[room:])
    assert daemon.peers[room - 1].open("Ada").expect(b"WAIT")


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can change its root and its user")
def test_every_port_works_in_a_chroot_as_another_user(start, tmp_path):
    jail = tmp_path / "jail"
    jail.mkdir()
    os.chown(jail, 65534, 65534)
    command = (TWISTD[0], "-n", "--chroot", jail, "--uid", "65534", "--gid", "65534", "nimd")
    daemon = start(*EVERY_PORT, "--ttt-port", "haproxy:tcp:0:interface=127.0.0.1", command=command)
    daemon.play("Zoë", "Ben")
    for path in (b"/", b"/metrics", b"/api/leaderboard", b"/api/history"):
        assert b" 200 " in daemon.connect("web").send(b"GET %b HTTP/1.0\r\n\r\n" % path).rest()
    assert (jail / "twistd.pid").read_text() == str(daemon.process.pid)
    daemon.close_peers()
    assert daemon.stop() == 0
    assert "#error" not in daemon.log()
    assert (jail / "nimd.db").stat().st_uid == 65534


IMPORTTIME = (sys.executable, "-X", "importtime", "-m", "nimd")


def heavy_imports(log):
    imported = {line.split("|")[-1].strip().split(".")[0] for line in log.splitlines()}
    return imported & {"twisted", "rich", "prompt_toolkit"}


def test_help_loads_no_heavy_library():
    helped = subprocess.run([*IMPORTTIME, "--help"], capture_output=True, text=True, check=True)
    assert not heavy_imports(helped.stderr)


def test_the_daemon_loads_no_terminal_library(start):
    assert heavy_imports(start(*EVERY_PORT, command=(*IMPORTTIME, "serve")).log()) == {"twisted"}


def test_the_wheel_works_outside_the_checkout(start, tmp_path):
    """Installed in a new environment, which borrows only the dependencies from this one."""
    home = tmp_path / "installed"
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    [wheel] = tmp_path.glob("*.whl")
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", home], check=True)
    python = home / "bin" / "python"
    pip = [sys.executable, "-m", "pip", "--python", python]
    install = ["install", "--no-deps", "--no-index", "--no-compile", wheel]
    subprocess.run([*pip, *install], check=True, capture_output=True)
    [packages] = home.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text(str(Path(pytest.__file__).parents[1]))
    assert "twisted/__init__.py" not in zipfile.ZipFile(wheel).namelist()

    daemon = start("--web-port", 0, command=(python, *TWISTD, "nimd"))
    daemon.play()
    assert daemon.connect("web").send(b"GET / HTTP/1.0\r\n\r\n").expect(rb"200 OK.*<title>")
    assert subprocess.check_output([home / "bin" / "nimd", "--version"]).startswith(b"nimd ")
    for arguments in (["nimd.pyz"], ["--gradescope", "autograder.zip"]):
        subprocess.run([home / "bin" / "nimd", "bundle", *arguments], cwd=tmp_path, check=True)
    assert b"open-wait" in subprocess.check_output(
        [python, "-IS", tmp_path / "nimd.pyz", "check", "--list"]
    )
