"""Building and checking one submission, and the points that it earns."""

import json
import sys
import tempfile
import threading
import time
from collections.abc import Sequence
from pathlib import Path
from typing import IO

from attrs import define, field

from nimd.course.check.checker import Settings
from nimd.course.check.watch.process import Process, describe_exit
from nimd.course.rubric import points
from nimd.course.rubric.points import Data
from nimd.course.rubric.rules import Rubric

#: No file that a build or a server writes may pass this.
MAX_FILE_BYTES = 256 * 1024 * 1024
MAX_OUTPUT_LINES = 40
#: The share of a submission's remaining time that is reserved for the check's report.
REPORTING_SHARE = 0.15
STOP_SECONDS = 2
#: The default time limit is a check's, plus this much for the build.
BUILD_SECONDS = 70

# POSIX counts a file's size in blocks of 512 bytes.
_LIMITED = ["sh", "-c", f'ulimit -c 0; ulimit -f {MAX_FILE_BYTES // 512}; exec "$@"', "sh"]


@define
class Result:
    """What became of a submission."""

    built: bool = True
    #: Why it was not checked, and the last lines that it printed.
    error: str = ""
    output: list[str] = field(factory=list)
    #: What `nimd check --json` printed.
    document: Data = field(factory=lambda: {"cases": [], "tiers": {}, "causes": []})

    def scored(self, rubric: Rubric) -> Data:
        """The check's document under this rubric. One that was not checked has no causes."""
        if not self.error:
            return points.score(self.document, rubric)
        # A check that was cut short may be the machine's fault, so it is not a mark of 0.
        if self.document.get("complete") is False:
            return {"causes": [], "points": None, "tier": None}
        zeros = dict.fromkeys(["total", *rubric.tiers], 0.0)
        return {"causes": [], "points": zeros, "tier": "none"}


class _CommandFailed(Exception):
    """A command that did not do its job: the reason, and its last output."""


class Grader:
    """Runs submissions, each in processes of its own. It may be used from many threads."""

    def __init__(
        self,
        build: str | None,
        command: Sequence[str],
        settings: Settings,
        time_limit: float | None,
    ) -> None:
        self._build = build
        self._check_arguments = [*settings.flags(), "--", *command]
        self._seconds = time_limit or BUILD_SECONDS + settings.default_time_limit
        self._stopping = threading.Event()

    def stop(self) -> None:
        """Make every `grade` that is under way end its processes and return."""
        self._stopping.set()

    def grade(self, folder: Path) -> Result:
        deadline = time.monotonic() + self._seconds
        built = False
        try:
            if self._build:
                self._run("the build", ["sh", "-c", self._build], folder, deadline)
            built = True
            return Result(document=self._check(folder, deadline))
        except _CommandFailed as failure:
            return Result(built, *failure.args)

    def _check(self, folder: Path, deadline: float) -> Data:
        seconds = max((deadline - time.monotonic()) * (1 - REPORTING_SHARE), 0.1)
        # Without -P, a submission with a nimd.py would be run in the checker's place.
        command = [sys.executable, "-P", "-m", "nimd", "check", "--json"]
        command += ["--time-limit", f"{seconds:.1f}", *self._check_arguments]
        with tempfile.TemporaryFile() as printed:
            said = self._run("the check", command, folder, deadline, printed, (0, 1, 2))
            printed.seek(0)
            try:
                document: Data = json.load(printed)
            except ValueError:
                why = said[-1].removeprefix("nimd: ") if said else "the check was cut short"
                raise _CommandFailed(why) from None
        return document

    def _run(
        self,
        what: str,
        command: list[str],
        folder: Path,
        deadline: float,
        stdout: IO[bytes] | None = None,
        statuses: tuple[int, ...] = (0,),
    ) -> list[str]:
        """Return the end of its output. Nothing that it started outlives this."""
        try:
            process = Process([*_LIMITED, *command], folder, stdout)
        except OSError as error:
            raise _CommandFailed(f"{what} could not be started: {error.strerror}") from None
        try:
            while (status := process.wait(0.1)) is None:
                if self._stopping.is_set() or time.monotonic() > deadline:
                    break
        finally:
            process.stop(STOP_SECONDS)
        said = process.last_lines(MAX_OUTPUT_LINES)
        if status is None:
            raise _CommandFailed(f"{what} was not done within {self._seconds:g} s", said)
        if status not in statuses:
            raise _CommandFailed(f"{what} {describe_exit(status)}", said)
        return said
