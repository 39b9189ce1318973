"""Checking toys: many at once, since a check spends most of its time waiting."""

import py_compile
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from fnmatch import fnmatchcase
from pathlib import Path

from nimd.course.check import cases, checker, reports
from nimd.course.check.checker import Settings
from nimd.course.check.watch.servers import SpawnedServer

TOY = (sys.executable, "-SI", str(Path(__file__).with_name("toy.py")))
#: The tests start thousands of toys, and compiling would be a quarter of each start.
_COMPILED = py_compile.compile(TOY[-1], doraise=True)

#: The quirks of a flawless server of each lower tier.
CONCURRENT = "deaf-to-waiting one-player blocks-on-silence"
SINGLE = f"{CONCURRENT} one-game shares-names"


def toy(quirks):
    return [*TOY[:-1], _COMPILED, "{port}", *quirks.split()]


def check(command, only="*", *, timeout=1, limit=80):
    """What --json would print. `only` has patterns, and those that start with ! leave out."""
    patterns = only.split()
    chosen = [
        case
        for case in cases.load()
        if any(fnmatchcase(case.id, pattern) for pattern in patterns)
        and not any(fnmatchcase(f"!{case.id}", p) for p in patterns if p.startswith("!"))
    ]
    settings = Settings(only=[case.id for case in chosen], timeout=timeout)
    diagnosis = checker.check(SpawnedServer(command), settings, time_limit=limit)
    return reports.document(diagnosis, ["--", *command])


def check_toys(table):
    """For each toy's quirks, the report on the cases that `table` gives it."""
    with ThreadPoolExecutor(20) as pool:
        documents = pool.map(lambda quirks: check(toy(quirks), table[quirks]), table)
        return dict(zip(table, documents, strict=True))


def alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().split()[2] != "Z"
    except (FileNotFoundError, ProcessLookupError):  # It may be reaped at any moment.
        return False


def interruptible():
    """For `preexec_fn`: a shell starts its background jobs with SIGINT ignored."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def causes(document):
    return {cause["id"] for cause in document["causes"]}


def having(status, document):
    return [case["id"] for case in document["cases"] if case["status"] == status]
