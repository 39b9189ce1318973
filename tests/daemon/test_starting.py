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

from nimd import __version__
from tests.daemons import NIMD, PATIENCE, TWISTD, Peer, finish, nimd, pair, until

ROOT = Path(__file__).parents[2]
EVERY_PORT = [word for way in ("nim3", "hello", "ttt", "web") for word in (f"--{way}-port", 0)]


def has_ipv6():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        return False
    return True


@pytest.mark.parametrize("command", [(*TWISTD, "nimd"), (*NIMD, "serve"), (*NIMD, "0")])
def test_each_way_of_starting_serves_a_game_and_logs_it(start, tmp_path, command):
    daemon = start(command=command)
    daemon.play()
    assert daemon.stop() == 0
    lines = [line for line in daemon.log().splitlines() if "game 1: " in line]
    assert len(lines) == 7
    assert all(re.match(r"\d{4}-\d\d-\d\dT[\d:+-]+ \[nimd#info\] game", line) for line in lines)
    assert f"results are stored in {tmp_path}/state/nimd/nimd.db" in daemon.log()
    assert not list(tmp_path.glob("*.pid"))


@pytest.mark.parametrize(
    "arguments",
    [
        *("4000 4000", "70000", "-1", "4000 --colour", "serve --port http", "serve --port no:1"),
        *("0 --move-timeout nan", "0 --move-timeout 0", "0 --max-connections 0"),
        *("0 --log-level loud", "serve --port systemd:domain=INET:name=ngp"),
    ],
)
def test_wrong_usage_is_one_line_and_status_2(arguments):
    done = nimd(*arguments.split())
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)


@pytest.mark.parametrize("command", [(*TWISTD, "nimd"), (*NIMD, "serve")])
def test_a_port_in_use_or_a_foreign_file_is_one_line_and_status_1(command, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        for options, complaint in [
            (["--port", str(port)], "Address already in use"),
            (["--port", f"tcp:{port}:interface=127.0.0.1"], "Address already in use"),
            (["--port", "0", "--db", __file__], "is not a nimd database"),
        ]:
            words = [*command, "--interface", "127.0.0.1", *options]
            done = subprocess.run(words, capture_output=True, text=True, cwd=tmp_path, timeout=20)
            assert done.returncode == 1 and "Traceback" not in done.stdout
            assert re.fullmatch(f"nimd: .*{complaint}\n", done.stderr)


@pytest.mark.parametrize("command", [NIMD, (*NIMD, "serve"), (*TWISTD, "nimd")])
def test_help_and_version(command):
    assert subprocess.check_output([*command, "--version"], text=True) == f"nimd {__version__}\n"
    assert "--port" in subprocess.check_output([*command, "--help"], text=True)


@pytest.mark.skipif(not has_ipv6(), reason="this machine has no IPv6")
def test_ipv4_and_ipv6_players_meet(start):
    daemon = start(interface=None)
    ada = daemon.connect(host="::1").open("Ada")
    daemon.connect(host="127.0.0.1").open("Ben")
    assert ada.expect(rb"NAME\|.\|Ben\|")


def test_the_log_goes_to_twistds_logfile(start, tmp_path):
    logfile = tmp_path / "told.log"
    daemon = start(command=(*TWISTD, "--logfile", logfile, "nimd"), log_path=logfile)
    daemon.play()
    assert daemon.logged("Ada beats Ben")


def test_twistd_can_put_it_in_the_background(tmp_path):
    log, pid_file = tmp_path / "twistd.log", tmp_path / "twistd.pid"
    command = [TWISTD[0], "nimd", "--port", "0", "--interface", "127.0.0.1"]
    subprocess.run(command, cwd=tmp_path, check=True, timeout=PATIENCE)
    try:
        port = until(lambda: re.search(r"listening on \S+:(\d+)", log.read_text()))[1]
        finish(pair(lambda: Peer.to(int(port))))
    finally:
        os.kill(int(pid_file.read_text()), signal.SIGTERM)
    until(lambda: not pid_file.exists())
    assert "Ada beats Ben" in log.read_text() and "#error" not in log.read_text()


def test_the_soft_file_limit_is_raised_and_connections_stay_below_it(start):
    def limit():
        resource.setrlimit(resource.RLIMIT_NOFILE, (64, 256))

    daemon = start("--max-connections", 1000, preexec_fn=limit)
    peers = [daemon.connect() for _ in range(157)]
    assert peers[-1].rest() == b"0|20|FAIL|40 Server Full|"
    assert peers[-2].open("Ada").expect(b"WAIT") and daemon.logged("room for 156")
    daemon.process.send_signal(signal.SIGSTOP)
    burst = [daemon.connect() for _ in range(300)]
    daemon.process.send_signal(signal.SIGCONT)
    assert all(peer.expect(b"40 Server Full") for peer in burst)


def test_help_is_quick_and_the_daemon_loads_no_terminal_library(start):
    def imported(log):
        return {line.split("|")[-1].strip().split(".")[0] for line in log.splitlines()}

    python = (sys.executable, "-X", "importtime", "-m", "nimd")
    helped = subprocess.run([*python, "--help"], capture_output=True, text=True, check=True)
    assert not imported(helped.stderr) & {"twisted", "rich", "prompt_toolkit"}
    daemon = start(*EVERY_PORT, command=(*python, "serve"))
    assert imported(daemon.log()) & {"twisted", "rich", "prompt_toolkit"} == {"twisted"}


def test_the_wheel_works_outside_the_checkout(start, tmp_path):
    """Installed in a new environment, which borrows only the dependencies from this one."""
    home = tmp_path / "installed"
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    [wheel] = tmp_path.glob("*.whl")
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", home], check=True)
    python = home / "bin" / "python"
    install = [
        sys.executable,
        "-m",
        "pip",
        "--python",
        python,
        "install",
        "--no-deps",
        "--no-index",
    ]
    subprocess.run([*install, wheel], check=True, capture_output=True)
    [packages] = home.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text(str(Path(pytest.__file__).parents[1]))
    assert "twisted/__init__.py" not in zipfile.ZipFile(wheel).namelist()

    for command in [(python, *TWISTD, "nimd"), (home / "bin" / "nimd", "serve")]:
        daemon = start("--web-port", 0, command=command)
        daemon.play()
        assert daemon.connect("web").send(b"GET / HTTP/1.0\r\n\r\n").expect(rb"200 OK.*<title>")
        until(lambda daemon=daemon: "Ada beats Ben" in daemon.log())
