"""The process that builds and checks one submission, in a sandbox or not.

It is given a `Job` as its argument. Whenever it learns something, it prints a line of JSON with
fields of a `Result`, so that what it had chosen is known even if it is killed.
"""

import importlib
import json
import os
import resource
import shutil
import signal
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from attrs import asdict, frozen

from nimd.console.arguments import WrongUsage
from nimd.course.building import Builder, BuildFailed
from nimd.course.check import checker, reports
from nimd.course.check.checker import Settings
from nimd.course.check.watch.servers import SpawnedServer
from nimd.course.grading import cut_short
from nimd.course.sandbox import SUBMISSION, inside

#: No file that a build or a server writes may pass this.
MAX_FILE_BYTES = 256 * 1024 * 1024
#: The share of a submission's remaining time that is reserved for the check's report.
REPORTING_SHARE = 0.15

_COPY = Path("/tmp/submission")
_START = (
    "import sys; sys.path += sys.argv[2:]; from nimd.course import worker; worker.main(sys.argv[1])"
)


@frozen
class Job:
    """What to build and check, and how."""

    #: Where, or in a sandbox where under the top of the submission. None only tries the sandbox.
    folder: str | None
    #: A shell command, or "" for make, or None if nothing is built.
    build: str | None
    #: If it is empty, the program is looked for.
    command: list[str]
    settings: Settings
    #: For the build and the check together.
    seconds: float
    confined: bool
    #: Whom root becomes.
    user: int | None

    def as_command(self) -> list[str]:
        # Isolated, or a submission with a nimd.py would be run in the checker's place.
        path = dict.fromkeys(str(package.parent) for package in _packages())
        return [str(_python()), "-I", "-S", "-c", _START, json.dumps(asdict(self)), *path]


def _python() -> Path:
    """The interpreter itself, and not a virtual environment's."""
    return Path(getattr(sys, "_base_executable", sys.executable)).resolve()


def _packages() -> list[Path]:
    modules = map(importlib.import_module, ("nimd", "attr", "attrs"))
    return [Path(os.path.abspath(str(module.__file__))).parent for module in modules]


def needed_paths() -> list[Path]:
    """All that a worker reads besides the system. A package may be inside a zip file."""
    libraries = Path(os.__file__).resolve().parents[1]
    packages = [one.parent if one.parent.is_file() else one for one in _packages()]
    return list(dict.fromkeys([_python(), libraries, *packages]))


class _Output:
    """The worker's standard output. It may be used from many threads."""

    def __init__(self) -> None:
        self._choices: list[str] = []
        self._lock = threading.RLock()

    def send(self, **fields: object) -> None:
        with self._lock:
            print(json.dumps(fields), flush=True)

    def say(self, sentence: str) -> None:
        with self._lock:
            if sentence not in self._choices:
                self._choices.append(sentence)
                self.send(choices=self._choices)

    def end(self, **fields: object) -> NoReturn:
        """In a sandbox, this also kills every other process."""
        with self._lock:
            self.send(**fields)
            os._exit(0)


def main(argument: str) -> None:
    fields = json.loads(argument)
    job, output = Job(**fields | {"settings": Settings(**fields["settings"])}), _Output()
    for limit, most in [(resource.RLIMIT_CORE, 0), (resource.RLIMIT_FSIZE, MAX_FILE_BYTES)]:
        with suppress(ValueError):  # The limit is lower already.
            resource.setrlimit(limit, (most, most))
    if job.confined or job.user is not None:
        inside.enter(job.user)
    if not job.confined:
        signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    if job.folder is None:
        job.settings.cases()  # They must be readable, as whoever this now is.
        output.end(built=True)
    if job.confined:
        shutil.copytree(SUBMISSION, _COPY)
        threading.Thread(
            target=lambda: output.end(error=inside.enforce_limits(output.say)), daemon=True
        ).start()
    os.chdir(_COPY / job.folder if job.confined else job.folder)
    os.environ["PWD"] = os.getcwd()
    deadline = time.monotonic() + job.seconds
    builder = Builder(job.seconds, output.say, client=job.settings.client)
    try:
        command = _build(job, builder)
    except BuildFailed as failure:
        if failure.is_undecided:
            output.send(document=cut_short())
        output.end(error=failure.why, output=failure.output)
    output.send(built=True, unused=builder.unused)
    _check(job, command, deadline, output)


def _build(job: Job, builder: Builder) -> list[str]:
    """Return the command that starts the server or the client."""
    if job.build:
        builder.run(job.build)
    elif job.build is not None:
        builder.make()
    return job.command or (builder.client() if job.settings.client else builder.server())


def _check(job: Job, command: list[str], deadline: float, output: _Output) -> None:
    seconds = max((deadline - time.monotonic()) * (1 - REPORTING_SHARE), 0.1)
    try:
        if job.settings.client:
            diagnosis = checker.check_client(command, job.settings, time_limit=seconds)
        else:
            diagnosis = checker.check(SpawnedServer(command), job.settings, time_limit=seconds)
    except WrongUsage as never_started:
        output.end(error=str(never_started))
    rerun = [*job.settings.judging_flags(), "--", *command]
    output.end(document=reports.document(diagnosis, rerun))
