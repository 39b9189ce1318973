"""Taking a submission from its files to its result, twice if the machine may have held it up."""

import json
import os
import shutil
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from attrs import evolve

from nimd.console.arguments import Failed
from nimd.course import sandbox, worker
from nimd.course.check.checker import Settings
from nimd.course.check.watch.process import Process, describe_exit
from nimd.course.grading import Result, cut_short
from nimd.course.sandbox import temporary, users
from nimd.course.submissions import Recipe, Submission, copies
from nimd.course.submissions.archives import BadSubmission
from nimd.course.submissions.sources import is_unpacked

#: A worker keeps to its time limit, and is killed if it passes that by this much.
GRACE_SECONDS = 5
STOP_SECONDS = 2
MAX_OUTPUT_LINES = 5
#: The default time limit is a check's, plus this much for the build.
BUILD_SECONDS = 70


class _Turns:
    """A readers-writer lock: many submissions run together, or one runs alone."""

    def __init__(self) -> None:
        #: Held by one that is waiting to run alone, so that no other starts meanwhile.
        self._turnstile = threading.Lock()
        self._changed = threading.Condition()
        self._running = 0

    @contextmanager
    def together(self) -> Iterator[None]:
        with self._turnstile, self._changed:
            self._running += 1
        try:
            yield
        finally:
            with self._changed:
                self._running -= 1
                self._changed.notify()

    @contextmanager
    def alone(self) -> Iterator[None]:
        with self._turnstile:
            with self._changed:
                self._changed.wait_for(lambda: not self._running)
            yield


def _contents(copy: copies.Copy) -> Result:
    """What is known of a submission before any of it is run."""
    unused = copy.unused()
    return Result(
        built=False,
        author=copies.author(copy.top, copy.folder),
        is_note=copies.is_note(copy.top),
        unused=unused,
        choices=[*copy.choices, *unused],
    )


class Grader:
    """Runs submissions, each in processes of its own. It may be used from many threads.

    Making one raises `Failed` if the machine lacks something that every submission needs.
    """

    def __init__(
        self,
        build: str | None,
        command: Sequence[str],
        settings: Settings,
        time_limit: float | None,
        *,
        confined: bool = False,
        user: int | None = None,
    ) -> None:
        """Where there can be no sandbox, root may name a `user` to run each submission as."""
        self._user = user
        self._usual = Recipe(build=build or "", command=tuple(command))
        self._settings = settings
        self._seconds = time_limit or BUILD_SECONDS + settings.default_time_limit
        self._stopping = threading.Event()
        self._turns = _Turns()
        self._sandbox = sandbox.Sandbox(worker.needed_paths()) if confined else None
        if not build and not command:
            for tool in ("make", "cc"):
                if not shutil.which(tool, path=sandbox.PATH if confined else None):
                    raise Failed(f"there is no {tool} to build with; install make and gcc")
        temporary.remove_abandoned()
        if confined:
            self._try_sandbox()

    def stop(self) -> None:
        """Make every `grade` that is under way end its processes and return."""
        self._stopping.set()

    def grade(self, submission: Submission) -> Result:
        """An incomplete check is tried once more, with no other submission running."""
        with self._turns.together():
            result = self._try(submission)
        if result.document.get("complete") is False:
            with self._turns.alone():
                result = result if self._stopping.is_set() else self._try(submission)
        return result

    def _try_sandbox(self) -> None:
        with temporary.folder() as empty:
            job = evolve(self._job(None, None, ()), seconds=BUILD_SECONDS)
            result = self._run(job, empty, [])
        if not result.built:
            said = result.output[-1] if result.output else result.error
            if "PermissionError: [Errno 13]" in said:  # Root has become another user.
                raise sandbox.refusal(f"let every user read nimd's and Python's files ({said})")
            raise sandbox.refusal(f"allow bubblewrap its namespaces here ({said})")

    def _try(self, submission: Submission) -> Result:
        override, usual = submission.override, self._usual
        build: str | None = override.build or usual.build
        if usual.command and not build:
            build = None
        try:
            with temporary.folder() as room:
                copy = copies.Copy(room / "submission", client=self._settings.client)
                try:
                    self._prepare(copy, submission, build)
                except BadSubmission as bad:
                    return evolve(_contents(copy), error=str(bad))
                held = _contents(copy)
                folder = copy.folder.relative_to(copy.top) if self._sandbox else copy.folder
                job = self._job(str(folder), build, override.command or usual.command)
                private = [one.path.parent for one in submission.sources]
                with users.lent(room, self._user):
                    result = self._run(job, copy.top, private)
        except OSError as error:
            why = error.strerror or "a file in it cannot be read"
            return Result(False, f"it could not be copied: {why}", document=cut_short())
        return evolve(
            result,
            author=held.author,
            is_note=held.is_note,
            unused=[*held.unused, *result.unused],
            choices=[*held.choices, *result.choices],
        )

    def _prepare(self, copy: copies.Copy, submission: Submission, build: str | None) -> None:
        folder, wanted = submission.sources[0].path, submission.override.folder
        # A folder that is given with a command is where the teacher means that command to run.
        is_as_given = bool(self._usual.command) and is_unpacked(folder)
        if wanted or not is_as_given:
            copy.unpack(submission)
            copy.choose_folder(wanted, needs_makefile=build == "")
        elif self._sandbox:
            copy.unpack(submission)
        elif build and copies.binaries(folder):
            copy.link(folder)
        else:
            copy.top = copy.folder = folder
            return
        if build is not None:
            copy.discard_binaries()

    def _job(self, folder: str | None, build: str | None, command: Sequence[str]) -> worker.Job:
        return worker.Job(
            folder,
            build,
            list(command),
            self._settings,
            seconds=self._seconds,
            confined=self._sandbox is not None,
            user=sandbox.spare_user() if self._sandbox else self._user,
        )

    def _run(self, job: worker.Job, files: Path, private: list[Path]) -> Result:
        """Nothing that the worker started outlives this."""
        command, deadline = job.as_command(), time.monotonic() + job.seconds + GRACE_SECONDS
        if self._sandbox:
            private = [*private, Path.cwd(), Path(os.path.expanduser("~"))]
            command = self._sandbox.command(command, files, private)
        with tempfile.TemporaryFile() as printed:
            process = Process(command, stdout=printed)
            try:
                while (status := process.wait(0.1)) is None:
                    if self._stopping.is_set() or time.monotonic() > deadline:
                        break
            finally:
                process.stop(STOP_SECONDS)
            printed.seek(0)
            result = Result(built=False)
            for line in printed:
                with suppress(ValueError):  # It may have been killed in the middle of a line.
                    result = evolve(result, **json.loads(line))
        if status == 0:
            return result
        said = process.last_lines(MAX_OUTPUT_LINES)
        how = describe_exit(status) if status else f"was not done within {self._seconds:g} s"
        return evolve(result, error=f"the check {how}", output=said, document=cut_short())
