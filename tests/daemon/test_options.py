"""The options, and the failures to listen, with no process started."""

import os
import pwd
import socket

import pytest
from twisted.logger import LogLevel
from twisted.python.usage import UsageError

from nimd import __version__
from nimd.daemon.service import CannotStart
from nimd.daemon.tap import Options, makeService


def parse(words="", **twistd):
    options = Options()
    options.parent = twistd or None
    options.parseOptions(words.split())
    return options


@pytest.mark.parametrize(
    "words",
    [
        *("4000", "--port 70000", "--port -1", "--colour", "--port http", "--port no:1"),
        *("--move-timeout nan", "--move-timeout 0", "--max-connections 0", "--db="),
        *("--log-level loud", "--port systemd:domain=INET:name=ngp", "--port ssl:1:certKey=none"),
    ],
)
def test_wrong_usage_is_one_line(words):
    with pytest.raises(UsageError, match=r"\A.+\Z"):
        parse(words)


@pytest.mark.parametrize("word", ["warn", "WARN", "Warning"])
def test_a_level_in_any_letter_case(word):
    assert parse(f"--log-level {word}")["log-level"] is LogLevel.warn


@pytest.mark.parametrize(("flag", "said"), [("--version", __version__), ("--help", "--port")])
def test_help_and_version(flag, said, capsys):
    with pytest.raises(SystemExit, match="0"):
        parse(flag)
    assert said in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "path"),
    [
        ("", "/nimd.db"),
        ("--db /data/a.db", "/data/a.db"),
        ("--db data/a.db", "/data/a.db"),
        ("--db {jail}/data/a.db", "/data/a.db"),
        ("--db :memory:", ":memory:"),
    ],
)
def test_under_chroot_the_results_are_in_the_new_root(tmp_path, words, path):
    assert parse(words.format(jail=tmp_path), chroot=str(tmp_path))["db"] == path


@pytest.mark.parametrize("state", ["", "/root/.state"])
def test_under_uid_the_results_are_in_that_users_home(monkeypatch, tmp_path, state):
    home = tmp_path / "ada"
    user = pwd.struct_passwd(("ada", "x", 1000, 1000, "", str(home), ""))
    monkeypatch.setattr(pwd, "getpwuid", {1000: user}.get)
    monkeypatch.setattr(os, "geteuid", lambda: 0)
    monkeypatch.setenv("HOME", "/root")
    monkeypatch.setenv("XDG_STATE_HOME", state)
    with pytest.raises(UsageError, match=r"ada has no home .* give --db"):
        parse(uid=1000)
    home.mkdir()
    assert parse(uid=1000)["db"] == f"{home}/.local/state/nimd/nimd.db"


def test_a_log_that_cannot_be_opened_is_named(tmp_path):
    with pytest.raises(CannotStart, match=r"nimd: cannot log to .*/no/log: No such file"):
        makeService(parse(logfile=f"{tmp_path}/no/log"))


def test_a_chroot_must_exist(tmp_path):
    with pytest.raises(UsageError, match="No such file"):
        parse(chroot=str(tmp_path / "missing"))


def test_uid_is_for_root(monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    with pytest.raises(UsageError, match="only root"):
        parse(uid=1001)


@pytest.mark.parametrize("where", ["{}", "tcp:{}:interface=127.0.0.1"])
def test_a_port_in_use_is_named(where):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        *_, listener = makeService(parse(f"--interface 127.0.0.1 --port {where.format(port)}"))
        with pytest.raises(Exception, match=f"cannot listen on .*{port}.*: Address already in use"):
            listener.privilegedStartService()


def test_an_interface_that_is_no_address_is_named():
    with pytest.raises(CannotStart, match=r"nimd: cannot listen on port 5000 of a\.\.b: "):
        makeService(parse("--interface a..b"))
