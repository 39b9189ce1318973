"""Reopening, rotating and filtering the log."""

import io
import os

import pytest
from twisted.logger import Logger, LogLevel

from nimd.daemon import logfiles, twistd
from nimd.daemon.logfiles import RotatingFile, StandardOutput
from nimd.runtime.log import Log


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


@pytest.mark.parametrize("created", [False, True])
@pytest.mark.parametrize("steps", ["write", "rotate write", "write rotate", "reopen write"])
def test_a_moved_file_is_opened_again_and_not_rotated_twice(tmp_path, created, steps):
    path = tmp_path / "log"
    file = RotatingFile(str(path))
    file.write("old")
    path.rename(tmp_path / "log.1")
    if created:
        path.touch()
    for step in steps.split():
        file.write("new") if step == "write" else getattr(file, step)()
    assert contents(tmp_path) == {"log.1": "old", "log": "new"}


def test_a_file_is_rotated_on_request_and_at_a_megabyte(tmp_path):
    file, full = RotatingFile(str(tmp_path / "log")), "x" * 10**6
    file.write(full)
    file.write("second")
    file.rotate()
    file.write("third")
    assert contents(tmp_path) == {"log.2": full, "log.1": "second", "log": "third"}


def test_the_old_file_is_kept_when_no_new_one_can_be_made(tmp_path):
    (tmp_path / "logs").mkdir()
    file = RotatingFile(str(tmp_path / "logs" / "log"))
    (tmp_path / "logs").rename(tmp_path / "moved")
    file.rotate()
    file.write("kept")
    assert contents(tmp_path / "moved") == {"log": "kept"}


def test_redirected_output_is_followed_too(tmp_path, monkeypatch):
    with (tmp_path / "log").open("w") as redirected:
        monkeypatch.setattr(logfiles, "STDOUT", redirected.fileno())
        output = StandardOutput()
        output.write("old")
        os.rename(tmp_path / "log", tmp_path / "log.1")
        output.write("new")
    assert contents(tmp_path) == {"log.1": "old", "log": "new"}


@pytest.mark.parametrize(("level", "lines"), [("debug", 3), ("info", 2), ("warn", 1), ("error", 0)])
def test_twisteds_own_info_lines_count_as_debug(level, lines):
    file = io.StringIO()
    observer = logfiles.observer(file, LogLevel.levelWithName(level))
    Logger("log_legacy", observer=observer).info("Unable to write to plugin cache")
    Log(observer).info("a move")
    Log(observer).warn("a warning")
    assert file.getvalue().count("\n") == lines


@pytest.mark.parametrize("options", [{"syslog": True}, {"logger": print}])
def test_a_log_that_is_no_file_is_left_to_twistd(options):
    assert twistd.log_destination(options) is None
