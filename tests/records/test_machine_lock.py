import os
import socket
import subprocess
import sys
from contextlib import closing, contextmanager
from subprocess import PIPE

import pytest

from nimd.core.recorder import RecordsUnavailable
from nimd.records.sqlite import files, machine_lock

DAEMON = """
import socket, sys
from nimd.records.sqlite import files, machine_lock
socket.gethostname = machine_lock.machine_id = lambda *_: sys.argv[2]
writer = files.open_to_write(sys.argv[1])
files.open_to_read(sys.argv[1]).close()
print(flush=True)
sys.stdin.read()
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "nimd.db"


@pytest.fixture
def on_lab1(monkeypatch):
    monkeypatch.setattr(machine_lock, "WAIT_SECONDS", 0)
    monkeypatch.setattr(machine_lock, "machine_id", lambda device: "lab1")


@contextmanager
def daemon_on(machine, path):
    command = [sys.executable, "-c", DAEMON, path, machine]
    with subprocess.Popen(command, stdin=PIPE, stdout=PIPE) as process:
        assert process.stdout.readline()
        yield process


@pytest.mark.slow
@pytest.mark.parametrize("opener", [files.open_to_read, files.open_to_write])
def test_a_second_machine_is_told_which_has_the_file(path, on_lab1, opener):
    with daemon_on("lab2", path), pytest.raises(RecordsUnavailable, match=r"\(lab2\).*run this"):
        opener(str(path))


@pytest.mark.slow
def test_a_crash_does_not_keep_other_machines_out(path, on_lab1):
    with daemon_on("lab2", path) as daemon:
        daemon.kill()
    with closing(files.open_to_write(str(path))) as db:
        assert db.execute("SELECT next FROM ids").fetchone() == (1,)


@pytest.mark.slow
def test_a_machine_has_the_file_until_its_last_process_ends(path, on_lab1, monkeypatch):
    with daemon_on("lab1", path):
        files.open_to_write(str(path)).close()
        monkeypatch.setattr(machine_lock, "machine_id", lambda device: "lab2")
        with pytest.raises(RecordsUnavailable, match="in use on another machine"):
            files.open_to_write(str(path))


def test_a_shared_file_is_not_opened_without_its_lock(db, path, on_lab1):
    (lock := path.with_name(".nimd.db.lock")).unlink()
    lock.mkdir()
    with pytest.raises(RecordsUnavailable, match="cannot lock"):
        files.open_to_read(str(path))


def test_a_link_in_the_place_of_the_lock_file_is_not_written_through(path, tmp_path):
    (tmp_path / "notes").write_text("mine")
    (tmp_path / ".nimd.db.lock").symlink_to("notes")
    with closing(files.open_to_write(str(path))):
        assert (tmp_path / "notes").read_text() == "mine"


@pytest.mark.parametrize(
    ("filesystem", "machines"), [("ext4", 1), ("btrfs", 1), ("nfs4", 2), ("fuse.sshfs", 2)]
)
def test_host_names_count_only_on_a_network_filesystem(filesystem, machines, tmp_path, monkeypatch):
    mounts = tmp_path / "mountinfo"
    mounts.write_text(f"1 0 0:5 / /a rw - nfs4 a:/ rw\n2 1 0:50 / /home rw - {filesystem} b rw\n")
    monkeypatch.setattr(machine_lock, "MOUNTS", mounts)
    ids = set()
    for host in ("lab1", "lab2"):
        monkeypatch.setattr(socket, "gethostname", lambda host=host: host)
        ids.add(machine_lock.machine_id(os.makedev(0, 50)))
    assert len(ids) == machines
