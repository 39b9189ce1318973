"""`nimd bundle`, and its file on a Python that has nothing installed."""

import csv
import io
import json
import os
import shlex
import subprocess
import zipfile
from importlib import metadata
from pathlib import Path

import openpyxl
import pytest

from nimd.cli import main
from nimd.console.arguments import Failed
from nimd.course.bundle import contents
from tests.course import checking
from tests.course.bundling import CAUSE, CHOSEN, PYTHON, QUIRK, project
from tests.course.packing import tar, write
from tests.daemons import PATIENCE

#: With -S, no installed package can stand in for one that the bundle lacks.
BARE = [PYTHON, "-I", "-S"]
RUBRIC = f"[causes]\n{CAUSE} = 7\n"


@pytest.fixture(scope="module")
def bundle(tmp_path_factory):
    folder = write(tmp_path_factory.mktemp("handed out"), {"rubric.toml": RUBRIC})
    assert main(["bundle", f"{folder}/nimd.pyz", "--rubric", f"{folder}/rubric.toml"]) == 0
    return folder / "nimd.pyz"


def run(*words, cwd=None):
    return subprocess.run(
        [*BARE, *words], cwd=cwd, capture_output=True, text=True, timeout=3 * PATIENCE
    )


@pytest.fixture(scope="module")
def checked(bundle):
    arguments = ["check", "--json", *CHOSEN, "--", *checking.toy(QUIRK)]
    done = run("nimd.pyz", *arguments, cwd=bundle.parent)
    assert done.stderr == ""
    return json.loads(done.stdout)


@pytest.mark.slow
def test_it_gives_the_verdicts_of_the_installed_checker(checked):
    def verdicts(document):
        return [(case["id"], case["status"], case["causes"]) for case in document["cases"]]

    installed = checking.check(checking.toy(QUIRK), CHOSEN[-1].replace(",", " "))
    assert verdicts(checked) == verdicts(installed)


@pytest.mark.slow
def test_it_charges_by_the_rubric_that_was_built_in(checked):
    assert [(cause["id"], cause["cost"]) for cause in checked["causes"]] == [(CAUSE, 7)]


@pytest.mark.slow
def test_the_command_to_see_a_fault_again_names_the_bundle(checked):
    assert shlex.split(checked["causes"][0]["reproduce"])[:3] == ["python3", "nimd.pyz", "check"]


@pytest.mark.slow
def test_it_checks_a_client(bundle):
    toy = Path(__file__).with_name("toy_client.py")
    client = [*BARE, toy, "{host}", "{port}", "{name}", "nul"]
    done = run(bundle, "check", "--client", "--json", "--only", "small-game", "--", *client)
    assert checking.causes(json.loads(done.stdout)) == {"client-nul"}


@pytest.mark.slow
def test_it_grades_in_a_sandbox_by_a_roster_in_a_workbook(bundle, tmp_path):
    book = openpyxl.Workbook()
    for row in [["Name", "NetID"], ["Ada Lovelace", "al1"]]:
        book.active.append(row)
    book.save(tmp_path / "roster.xlsx")
    files = {f"P4/{name}": text for name, text in (project() | {"AUTHOR": "al1"}).items()}
    write(tmp_path, {"class/ada.tar": tar(files)})
    options = ["--roster", "roster.xlsx", *CHOSEN]
    done = run(os.path.relpath(bundle, tmp_path), "grade", "class", *options, cwd=tmp_path)
    if "cannot confine" in done.stderr and not os.environ.get("NIMD_REQUIRE_SANDBOX"):
        pytest.skip(done.stderr)
    assert done.returncode == 0, done.stderr
    [row] = csv.DictReader(io.StringIO((tmp_path / "grades.csv").read_text("utf-8-sig")))
    assert (row["students"], row["causes"], row["points"]) == ("al1", CAUSE, "63.0")


@pytest.mark.slow
def test_it_prints_in_colour_with_no_library_for_that(bundle):
    script = (
        "import os, sys; sys.path.append(sys.argv[1]); os.environ.clear();"
        "sys.stdout.isatty = lambda: True;"
        "from nimd.console.output import say; say('a', 'bold red')"
    )
    assert run("-c", script, bundle).stdout == "\x1b[1;31ma\x1b[0m\n"


@pytest.mark.slow
def test_it_names_its_commands_when_it_is_asked_for_another(bundle):
    done = run(bundle, "5000")
    assert done.returncode == 2
    assert done.stderr == "nimd: give check or grade; this file has none of nimd's other commands\n"


@pytest.mark.slow
def test_an_older_python_is_told_so_in_one_line(bundle):
    script = "import runpy, sys; sys.version_info = 3, 9; runpy.run_path(sys.argv[1])"
    assert run("-c", script, bundle).stderr.endswith("; run it with 3.10 or later\n")


def test_it_can_be_run_by_its_name(bundle):
    assert bundle.read_bytes().startswith(b"#!/usr/bin/env python3\n")
    assert os.access(bundle, os.X_OK)


def names(bundle):
    with zipfile.ZipFile(bundle) as archive:
        return archive.namelist()


def test_it_has_a_licence_for_every_library(bundle):
    folders = {name.split("/")[1] for name in names(bundle) if name.startswith("licences/")}
    assert {folder.rpartition("-")[0] for folder in folders} == {*contents.LIBRARIES}


def test_it_holds_none_of_the_server(bundle):
    server = ("nimd/protocols/", "nimd/daemon/", "nimd/core/lobby", "nimd/core/match")
    assert [name for name in names(bundle) if name.startswith(server)] == []


def test_a_library_that_is_missing_is_named(monkeypatch):
    def distribution(name):
        raise metadata.PackageNotFoundError(name)

    monkeypatch.setattr(metadata, "distribution", distribution)
    with pytest.raises(Failed, match="carries attrs, which is not installed"):
        contents.gather([])


@pytest.mark.parametrize(
    ("python", "problem"), [("3.11", "install an older attrs"), ("3.10", "without its licence")]
)
def test_a_library_that_cannot_be_handed_out_is_refused(tmp_path, monkeypatch, python, problem):
    fields = f"Name: attrs\nVersion: 99\nRequires-Python: >={python}\n"
    monkeypatch.syspath_prepend(write(tmp_path, {"attrs-99.dist-info/METADATA": fields}))
    with pytest.raises(Failed, match=problem):
        contents.gather([])


@pytest.mark.parametrize(
    ("arguments", "problem"),
    [
        ("new.pyz --rubric wrong.toml", "wrong.toml: line 2: "),
        ("new.pyz --strict", "--strict is for an autograder"),
        ("new.zip --gradescope --only nothing", "no case matches"),
        ("wrong.toml", "wrong.toml exists, and is not a bundle"),
    ],
)
def test_a_mistake_writes_nothing(tmp_path, monkeypatch, capsys, arguments, problem):
    files = {"wrong.toml": "[causes]\nwrong-winer = 1\n"}
    monkeypatch.chdir(write(tmp_path, files))
    assert main(["bundle", *arguments.split()]) == 2
    assert problem in capsys.readouterr().err
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == files
