"""docs/grade.rst, followed from the download to the upload."""

import csv
import io
import os
import shlex
import zipfile
from types import SimpleNamespace

import pytest
from docutils import nodes

from benchmarks.grade import archive
from tests.daemons import nimd
from tests.test_docs import ROOT, tree

pytestmark = pytest.mark.slow

BLOCKS = [b.astext() for b in tree(ROOT / "docs/grade.rst").findall(nodes.literal_block)]
#: A few cases are enough to tell these submissions apart.
QUICK = "--only=open-pair,game-player-1-wins"
CLASS = """Student,ID,SIS User ID,SIS Login ID,Section,Project 4 (9001)
    Points Possible,,,,,100.00
"Lovelace, Ada",11,00501,al1,01,
"Okri, Ben",12,00502,bo2,01,
"Young, Cy",13,00503,cy3,01,
"Prince, Di",14,00504,dp4,01,
"Noether, Emmy",15,00505,en5,01,
"""
DOWNLOAD = {
    "lovelaceada_11_7001_P4.tar": archive("", "al1\nbo2\n"),
    "youngcy_LATE_13_7002_P4.tar": archive("main=+", "cy3\ndp44\n"),
}


def read(path):
    return list(csv.DictReader(io.StringIO(path.read_text("utf-8-sig"))))


def marks(folder):
    return [row["Project 4 (9001)"] for row in read(folder / "upload.csv")[1:]]


@pytest.fixture(scope="module")
def followed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("course")
    (folder / "class.csv").write_text(CLASS)
    with zipfile.ZipFile(folder / "submissions.zip", "w") as download:
        for name, data in DOWNLOAD.items():
            download.writestr(name, data)
    (folder / "cy3.tar").write_bytes(archive("PILES_FROM_ONE", "cy3\n"))
    whole, one, *_ = (shlex.split(b)[1:] for b in BLOCKS if b.startswith("nimd grade"))

    def step(arguments):
        done = nimd(*arguments, QUICK, cwd=folder)
        if "--no-sandbox" in done.stderr and not os.environ.get("NIMD_REQUIRE_SANDBOX"):
            pytest.skip(done.stderr)
        assert done.returncode == 0, done.stderr
        return SimpleNamespace(said=done.stderr, listed=done.stdout, marks=marks(folder))

    first = step(whole)
    grades = folder / "grades.csv"
    text = grades.read_text().replace(",none,0.0,", ",none,25,").replace(",cy3,", ",cy3 dp4,")
    grades.write_text(text)
    edited = step(whole)
    return SimpleNamespace(folder=folder, first=first, edited=edited, resubmitted=step(one))


def test_one_command_fills_in_the_gradebook(followed):
    assert followed.first.marks == ["70", "70", "0", "", ""]


def test_it_lists_what_the_manual_shows(followed):
    (shown,) = (block for block in BLOCKS if block.startswith("Handed in nothing"))
    assert followed.first.listed.strip() == shown


def test_whoever_handed_in_nothing_is_listed_once(followed):
    assert (followed.first.said + followed.first.listed).count("Noether") == 1


def test_changes_by_hand_reach_the_gradebook(followed):
    assert followed.edited.marks == ["70", "70", "25", "25", ""]


def test_what_has_not_changed_is_not_graded_again(followed):
    assert "Already graded, and unchanged: 1 submission" in followed.edited.said


def test_one_student_can_be_graded_later(followed):
    assert followed.resubmitted.marks == ["70", "70", "66", "25", ""]


def test_a_report_says_what_was_chosen(followed):
    assert "Unpacked" in (followed.folder / "reports/lovelaceada_11.txt").read_text()


def test_the_manual_names_every_column(followed):
    text = (ROOT / "docs/grade.rst").read_text()
    columns = read(followed.folder / "grades.csv")[0]
    assert [name for name in columns if f"``{name}``" not in text] == []
