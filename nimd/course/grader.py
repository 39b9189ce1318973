"""Building and checking a submission, and trying again if the machine may have held it up."""

import json
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from nimd.course.check.checker import Settings
from nimd.course.check.watch import procfs
from nimd.course.check.watch.process import Process, describe_exit
from nimd.course.grading import Result
from nimd.course.rubric.points import Data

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


class _CommandFailed(Exception):
    """A command that did not do its job: the reason, and its last output."""


class _CutShort(_CommandFailed):
    """A command that might have done its job on a machine with less to do."""


class _Turns:
    """A readers-writer lock: many submissions run together, or one runs alone."""

    def __init__(self) -> None:
        #: Held by one that is waiting to run alone, so that no other starts meanwhile.
        self._door = threading.Lock()
        self._changed = threading.Condition()
        self._running = 0

    @contextmanager
    def together(self) -> Iterator[None]:
        with self._door, self._changed:
            self._running += 1
        try:
            yield
        finally:
            with self._changed:
                self._running -= 1
                self._changed.notify()

    @contextmanager
    def alone(self) -> Iterator[None]:
        with self._door:
            with self._changed:
                self._changed.wait_for(lambda: not self._running)
            yield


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
        self._turns = _Turns()

    def stop(self) -> None:
        """Make every `grade` that is under way end its processes and return."""
        self._stopping.set()

    def grade(self, folder: Path) -> Result:
        """An incomplete check is tried once more, with no other submission running."""
        with self._turns.together():
            result = self._try(folder)
        if result.document.get("complete") is False:
            with self._turns.alone():
                result = result if self._stopping.is_set() else self._try(folder)
        return result

    def _try(self, folder: Path) -> Result:
        deadline = time.monotonic() + self._seconds
        built = False
        try:
            if self._build:
                self._run("the build", ["sh", "-c", self._build], folder, deadline)
            built = True
            return Result(document=self._check(folder, deadline))
        except _CommandFailed as failure:
            result = Result(built, *failure.args)
            if isinstance(failure, _CutShort):
                result.document["complete"] = False
            return result

    def _check(self, folder: Path, deadline: float) -> Data:
        seconds = max((deadline - time.monotonic()) * (1 - REPORTING_SHARE), 0.1)
        # Without -P, a submission with a nimd.py would be run in the checker's place.
        command = [sys.executable, "-P", "-m", "nimd", "check", "--json"]
        command += ["--time-limit", f"{seconds:.1f}", *self._check_arguments]
        with tempfile.TemporaryFile() as printed:
            try:
                said = self._run("the check", command, folder, deadline, printed, (0, 1, 2))
            except _CommandFailed as failure:
                raise _CutShort(*failure.args) from None
            printed.seek(0)
            try:
                document: Data = json.load(printed)
            except ValueError:
                # The checker says in one line that there is no server to test.
                if said and said[-1].startswith("nimd: "):
                    raise _CommandFailed(said[-1].removeprefix("nimd: ")) from None
                raise _CutShort("the check was cut short", said) from None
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
            raise _CutShort(f"{what} could not be started: {error.strerror}") from None
        try:
            while (status := process.wait(0.1)) is None:
                if self._stopping.is_set() or time.monotonic() > deadline:
                    break
            is_at_work = any(one.is_runnable for one in procfs.threads([process.pid]).values())
        finally:
            process.stop(STOP_SECONDS)
        said = process.last_lines(MAX_OUTPUT_LINES)
        if status is None:
            failure = _CutShort if is_at_work else _CommandFailed
            raise failure(f"{what} was not done within {self._seconds:g} s", said)
        if status not in statuses:
            raise _CommandFailed(f"{what} {describe_exit(status)}", said)
        return said
