"""The copies that a killed run leaves are removed by the next, and nothing else is."""

import os
import subprocess
import sys
import tempfile

import pytest

from nimd.course.check.checker import Settings
from nimd.course.grader import Grader
from nimd.course.sandbox import temporary

KILLED = """
import os
from nimd.course.sandbox import temporary
with temporary.folder() as folder:
    (folder / "read-only").mkdir(0o500)
    os.kill(os.getpid(), 9)
"""


@pytest.fixture(autouse=True)
def _own_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))


def marked(folder):
    folder.mkdir()
    (folder / temporary.MARKER).touch()
    return folder


@pytest.mark.slow
def test_the_next_grader_removes_what_a_killed_one_left(tmp_path):
    subprocess.run([sys.executable, "-c", KILLED])
    assert len(os.listdir(tmp_path)) == 1
    Grader(None, ["./nimd", "{port}"], Settings(), None)
    assert os.listdir(tmp_path) == []


def test_a_folder_in_use_stays():
    with temporary.folder() as folder:
        temporary.remove_abandoned()
        assert folder.exists()


def test_a_folder_that_only_has_such_a_name_stays(tmp_path):
    (tmp_path / "nimd-checkout").mkdir()
    temporary.remove_abandoned()
    assert os.listdir(tmp_path) == ["nimd-checkout"]


def test_a_link_is_not_followed(tmp_path):
    (tmp_path / "nimd-link").symlink_to(marked(tmp_path / "other"))
    temporary.remove_abandoned()
    assert (tmp_path / "nimd-link" / temporary.MARKER).exists()


def test_the_folder_of_another_user_stays(tmp_path, monkeypatch):
    theirs = marked(tmp_path / "nimd-theirs")
    monkeypatch.setattr(os, "geteuid", lambda: theirs.stat().st_uid + 1)
    temporary.remove_abandoned()
    assert theirs.exists()
