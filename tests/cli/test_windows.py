"""The library and the commands, on a Python with the names that Windows lacks taken away."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from nimd.cli import COMMANDS, PORTABLE_COMMANDS
from tests.daemons import PATIENCE, in_thread

API = Path(__file__).parents[2] / "docs" / "api.rst"

# Twisted and asyncio choose their own code by the platform's name, so they are loaded first.
HIDE_POSIX = """
import asyncio, os, signal, socket, sys
import twisted.internet.asyncioreactor, twisted.internet.endpoints
for name in "fcntl grp pty pwd resource termios tty twisted.internet.unix".split():
    sys.modules[name] = None
del twisted.internet.unix
for module, names in {
    os: "chown fork geteuid getuid killpg O_NOFOLLOW pread setsid",
    signal: "SIGALRM SIGBUS SIGHUP SIGKILL SIGPIPE SIGUSR1 SIGUSR2",
    socket: "AF_UNIX CMSG_LEN MSG_DONTWAIT MSG_MORE SCM_RIGHTS TCP_USER_TIMEOUT",
}.items():
    for name in names.split():
        vars(module).pop(name, None)
"""


def without_posix(script):
    command = [sys.executable, "-c", HIDE_POSIX + script]
    return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)


@pytest.mark.slow
def test_the_library_and_the_portable_commands_can_be_imported():
    names = re.findall(r"``(nimd\.[\w.]+)", API.read_text())
    names += [f"nimd.cli.{command}" for command in PORTABLE_COMMANDS]
    assert without_posix(f"import pkgutil; [*map(pkgutil.resolve_name, {names})]").stderr == ""


@pytest.mark.slow
@in_thread
def test_the_bot_plays_a_game(serve):
    arguments = ["bot", "127.0.0.1", str(serve("--bot-after", 0).port())]
    done = without_posix(f"from nimd.cli import main; main({arguments})")
    assert "played 1 game" in done.stdout, done.stderr


@pytest.mark.parametrize("command", ["0", *sorted(set(COMMANDS) - set(PORTABLE_COMMANDS))])
def test_any_other_command_says_what_it_needs(run, monkeypatch, command):
    monkeypatch.setitem(sys.modules, "fcntl", None)
    status, _, errors = run(command, "--help")
    assert status == 1
    assert re.fullmatch(r"nimd: \w+ needs a POSIX system.*WSL\n", errors)
