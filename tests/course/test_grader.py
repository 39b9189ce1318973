"""A check that did not finish is tried again, alone."""

import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from nimd.course.check.checker import Settings
from nimd.course.grader import Grader
from nimd.course.grading import Result
from tests.course.packing import handed_in
from tests.daemons import PATIENCE, until

COMPLETE, INCOMPLETE = {"complete": True}, {"complete": False}


def grader_with(check, monkeypatch):
    monkeypatch.setattr(Grader, "_try", lambda self, one: Result(document=check(one.name)))
    return Grader(None, ["./nimd", "{port}"], Settings(), None)


@pytest.mark.parametrize(
    ("documents", "kept"),
    [
        ([COMPLETE], COMPLETE),
        ([INCOMPLETE, COMPLETE], COMPLETE),
        ([INCOMPLETE, INCOMPLETE], INCOMPLETE),
    ],
)
def test_only_an_incomplete_check_is_tried_again_and_only_once(documents, kept, monkeypatch):
    grader = grader_with(lambda name: documents.pop(0), monkeypatch)
    assert (grader.grade(Path("ada")).document, documents) == (kept, [])


def test_the_second_try_waits_for_those_that_are_running_and_holds_back_the_rest(monkeypatch):
    begun, ben_may_finish = [], threading.Event()

    def check(name):
        begun.append(name)
        if name == "ben":
            ben_may_finish.wait(PATIENCE)
            begun.append("ben is done")
        return INCOMPLETE if begun == ["ben", "ada"] else COMPLETE

    grader = grader_with(check, monkeypatch)
    with ThreadPoolExecutor(3) as pool:
        pool.submit(grader.grade, Path("ben"))
        until(lambda: begun)
        pool.submit(grader.grade, Path("ada"))
        until(lambda: "ada" in begun)
        until(grader._turns._turnstile.locked)
        pool.submit(grader.grade, Path("cy"))
        ben_may_finish.set()
    assert begun == ["ben", "ada", "ben is done", "ada", "cy"]


@pytest.mark.slow
def test_a_check_that_is_killed_is_incomplete(tmp_path):
    command = ["sh", "-c", "echo >> starts; kill -KILL $PPID", "{port}"]
    result = Grader(None, command, Settings(), None).grade(handed_in(tmp_path))
    assert not result.document["complete"]
    assert (tmp_path / "starts").read_text() == "\n\n"
