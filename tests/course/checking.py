"""Checking toys: many at once, since a check spends most of its time waiting."""

import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from fnmatch import fnmatchcase
from pathlib import Path

from nimd.course.check import cases, reports
from nimd.course.check.diagnosis import diagnose
from nimd.course.check.play.lane import CheckState
from nimd.course.check.play.runner import Runner
from nimd.course.check.watch.servers import SpawnedServer

TOY = (sys.executable, "-SI", str(Path(__file__).with_name("toy.py")))


def toy(quirks):
    return [*TOY, "{port}", *quirks.split()]


def check(command, only="*", *, timeout=1, limit=80):
    """What --json would print. `only` has patterns, and those that start with ! leave out."""
    patterns = only.split()
    chosen = [
        case
        for case in cases.load()
        if any(fnmatchcase(case.id, pattern) for pattern in patterns)
        and not any(fnmatchcase(f"!{case.id}", p) for p in patterns if p.startswith("!"))
    ]
    outcomes = Runner(SpawnedServer(command), CheckState(timeout, limit), 20, lambda: None).run(
        chosen
    )
    return reports.document(diagnose(outcomes), ["--", *command])


def check_toys(table):
    """For each toy's quirks, the report on the cases that `table` gives it."""
    with ThreadPoolExecutor(20) as pool:
        documents = pool.map(lambda quirks: check(toy(quirks), table[quirks]), table)
        return dict(zip(table, documents, strict=True))


def alive(pid):
    state = Path(f"/proc/{pid}/stat")
    return state.exists() and state.read_text().split()[2] != "Z"


def interruptible():
    """For `preexec_fn`: a shell starts its background jobs with SIGINT ignored."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def causes(document):
    return {cause["id"] for cause in document["causes"]}


def having(status, document):
    return [case["id"] for case in document["cases"] if case["status"] == status]
