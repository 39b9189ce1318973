"""The autograder's scripts, run as Gradescope runs them: as root, in a container like Docker's."""

import json
import os
import shutil
import subprocess
import zipfile
from concurrent.futures import ThreadPoolExecutor

import pytest

from nimd.cli import main
from tests.course.bundling import CAUSE, CHOSEN, PYTHON, project
from tests.course.packing import tar, write
from tests.daemons import PATIENCE

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        os.geteuid() != 0 or not shutil.which("bwrap"), reason="it needs root and bubblewrap"
    ),
]

#: Docker's default, which has neither SYS_PTRACE nor SYS_ADMIN.
CAPABILITIES = (
    "CHOWN DAC_OVERRIDE FSETID FOWNER MKNOD NET_RAW SETGID SETUID SETFCAP SETPCAP NET_BIND_SERVICE"
    " SYS_CHROOT KILL AUDIT_WRITE"
)
#: It ends by listing the processes that are left, other than zombies.
GRADESCOPE = """
    cd /autograder && source/setup.sh && cp source/run_autograder . && ./run_autograder
    grep -L zombie /proc/[0-9]*/status | xargs grep -hs '^Uid:.[^0]'
"""
#: A build that names each thing that it could do, and fails so that its output is shown.
TRIES = """
    could() { name=$1; shift; if sh -c "$*" >/dev/null 2>&1; then echo "could $name"; fi; }
    checker=$(cut -d' ' -f4 /proc/$PPID/stat)
    could find-the-checker grep -q worker /proc/$checker/cmdline
    could write-its-own-files touch mine
    could replace-results rm /autograder/results/results.json
    could read-the-rubric cat /autograder/source/rubric.toml
    could change-the-checker 'echo >> $(ls /tmp/nimd-*/nimd.pyz || echo /)'
    could speak-for-the-checker "echo >> /proc/$checker/fd/1"
    could open-its-memory ": < /proc/$checker/mem"
    could see-the-token 'grep -qs s3cret /proc/[0-9]*/environ || env | grep -q s3cret'
    exit 1
"""
LINGERS = """
    env -i setsid -f sh -c 'trap "" TERM HUP
        echo {\\"score\\": 120} > /tmp/mine
        while :; do cp -f /tmp/mine /autograder/results/results.json; sleep 0.05; done'
"""
SUBMISSIONS = {
    "archive": {"P4.tar": tar({f"P4/{name}": text for name, text in project(LINGERS).items()})},
    "broken": {"P4/Makefile": "nimd: nimd.c\n", "P4/nimd.c": "int main(void) { return lost; }\n"},
    "prying": project(TRIES),
    "killing": project("kill -KILL $(cut -d' ' -f4 /proc/$PPID/stat)"),
}


def container(folder):
    """It has the system's files, loopback, and processes of its own."""
    words = ["bwrap", "--unshare-pid", "--unshare-net", "--die-with-parent", "--cap-drop", "ALL"]
    for capability in CAPABILITIES.split():
        words += ["--cap-add", f"CAP_{capability}"]
    words += ["--proc", "/proc", "--dev", "/dev", "--perms", "1777", "--tmpfs", "/tmp"]
    for name in ("/usr", "/etc", "/bin", "/lib", "/lib64"):
        words += ["--ro-bind-try", name, name]
    if not (prefix := PYTHON.parents[1]).is_relative_to("/usr"):
        words += ["--dir", prefix.parent, "--ro-bind", prefix, prefix]
        words += ["--tmpfs", "/usr/local/bin", "--symlink", PYTHON, "/usr/local/bin/python3"]
    return [*words, "--bind", folder, "/autograder", "--setenv", "TOKEN", "s3cret"]


def submit(upload, folder, files):
    with zipfile.ZipFile(upload) as archive:
        for member in archive.infolist():
            os.chmod(archive.extract(member, folder / "source"), member.external_attr >> 16)
    write(folder / "submission", files)
    (folder / "results").mkdir()
    for path in (folder, folder / "results"):
        path.chmod(0o777)  # The scripts must not count on these being closed.
    command = [*container(folder), "sh", "-c", GRADESCOPE]
    done = subprocess.run(command, capture_output=True, text=True, timeout=3 * PATIENCE)
    assert done.stderr == ""
    return json.loads((folder / "results/results.json").read_text()) | {"left": done.stdout}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = write(tmp_path_factory.mktemp("course"), {"rubric.toml": f"[causes]\n{CAUSE} = 7\n"})
    if subprocess.run([*container(folder), "true"], capture_output=True).returncode:
        pytest.skip("bubblewrap cannot make a container here")
    upload = folder / "autograder.zip"
    options = ["--rubric", f"{folder}/rubric.toml", *CHOSEN]
    assert main(["bundle", "--gradescope", str(upload), *options]) == 0
    with ThreadPoolExecutor() as pool:
        found = pool.map(lambda name: submit(upload, folder / name, SUBMISSIONS[name]), SUBMISSIONS)
        return dict(zip(SUBMISSIONS, found, strict=True))


def test_an_archive_is_built_and_scored_by_the_rubric(results):
    assert results["archive"]["score"] == 63


def test_the_score_is_the_sum_of_the_tests(results):
    assert sum(test["score"] for test in results["archive"]["tests"]) == 63


def test_the_report_says_what_was_unpacked(results):
    assert "Unpacked P4.tar." in results["archive"]["output"]


def test_nothing_is_left_running(results):
    assert results["archive"]["left"] == ""


def test_a_student_sees_the_errors_of_the_compiler(results):
    assert "nimd.c:1:25: error:" in results["broken"]["output"]


def test_output_is_never_shown_as_html(results):
    assert {one["output_format"] for one in results.values()} == {"text"}


@pytest.mark.parametrize("name", ["broken", "killing"])
def test_a_submission_that_was_not_checked_gets_nothing(results, name):
    assert results[name]["score"] == 0


def test_a_check_that_was_cut_short_is_said_to_be_no_mark(results):
    assert "this 0 is not a mark" in results["killing"]["output"]


def test_a_submission_can_reach_nothing_that_decides_its_score(results):
    lines = [line.split() for line in results["prying"]["output"].splitlines()]
    could = [words[1] for words in lines if words[:1] == ["could"]]
    assert could == ["find-the-checker", "write-its-own-files"]
