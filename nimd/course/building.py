"""Building a submission from source, and finding the server or client among what was built."""

import os
import re
import shlex
import shutil
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import IO, NamedTuple

from nimd.course.check.watch import procfs
from nimd.course.check.watch.process import Process, describe_exit
from nimd.course.submissions import copies, names
from nimd.course.submissions.archives import MIB

SERVER = "nimd"
MAX_OUTPUT_LINES = 40
MAX_GOALS = 8
MAX_READ_BYTES = 32 * MIB
STOP_SECONDS = 0.5

#: The grader may itself have been started by make, whose flags must not reach a build.
_ENV = ["env", "MAKEFLAGS=", "MAKELEVEL="]
#: Its database is read in English.
_MAKE = [*_ENV, "LANGUAGE=en", "make"]
_TEST_NAME = re.compile(r"test|(?<![a-z])(check|run|demo|valgrind|memcheck)(?![a-z])", re.I)
_ERROR = re.compile("error:|undefined reference")
_COMPILES = re.compile(r"\$[({](CC|CXX|LD|LINK\.\w+)[)}]|\b(cc|gcc|clang)\b|\+\+\s")
_RUNS = re.compile(r"(^|[;&|(]|\bdo\b)[\s@+-]*(\./|(\w*sh|python3?|valgrind|timeout)\s)", re.M)


class BuildFailed(Exception):
    """There is nothing to check."""

    def __init__(self, why: str, output: Sequence[str] = (), *, is_undecided: bool = False) -> None:
        super().__init__(why)
        self.why, self.output = why, output
        #: Whether the machine may be to blame, being busy or lacking a program: no mark is given.
        self.is_undecided = is_undecided


class _Target(NamedTuple):
    name: str
    prerequisites: list[str]
    recipe: str

    @property
    def is_test(self) -> bool:
        """By its name, or because all that it does is to run something once that is built."""
        if Path(self.name).suffix:
            return False
        makes_something = _COMPILES.search(self.recipe) or "$@" in self.recipe
        needs_program = any(not Path(name).suffix for name in self.prerequisites)
        only_runs = _RUNS.search(self.recipe) and needs_program and not makes_something
        return bool(only_runs or _TEST_NAME.search(self.name))


class Builder:
    """Builds in the current folder, and tells `say` each thing that it chooses."""

    def __init__(self, seconds: float, say: Callable[[str], None], *, client: bool = False) -> None:
        self._seconds, self._say = seconds, say
        self._role, self._is_wanted = ("client", _is_client) if client else ("server", _is_server)
        self._deadline = time.monotonic() + seconds
        self._before = _programs()
        #: Sentences for the teacher, on servers that were built and not chosen.
        self.unused: list[str] = []

    def run(self, command: str) -> None:
        """Build with the teacher's shell command."""
        self._say(f"Built with: {command}")
        if failure := self._run([*_ENV, "sh", "-c", command]):
            raise failure

    def make(self) -> None:
        """Make the default goal without its tests, then others until the program is there."""
        if self._role == "client" and not copies.makefile(Path()):
            if any(Path().glob("*.c")):
                self.run("cc -g -pthread -o bot ./*.c -lm")
            return
        name = (copies.makefile(Path()) or Path("Makefile")).name
        options = [] if name == "Makefile" else ["-f", name]
        default, targets = self._targets(options)
        tests = sorted(name for name, target in targets.items() if target.is_test)
        if tests:
            self._say(f"Not made, as tests: {names.some(tests)}.")
        # With -k, a client that does not compile does not keep the server from being built.
        options += ["-k", *(f"--old-file={name}" for name in tests)]
        failure = None
        for goal in _goals(default, targets)[:MAX_GOALS]:
            # After an error, another target could only make an earlier version of the server.
            if failure and goal not in ([SERVER], ["all"]):
                continue
            self._say(f"Built with: {shlex.join(['make', *goal])}")
            failure = self._run([*_MAKE, *options, "--", *goal]) or failure
            found = [path for path in self._built() if self._is_wanted(path)]
            if failure and SERVER in targets and self._role == "server":
                found = [path for path in found if path.name == SERVER]
            if found:
                if failure:
                    self._say(f"The {self._role} was built, although {failure.why}.")
                return
        if failure:
            raise failure

    def server(self) -> list[str]:
        """The command that starts the likeliest of the programs that the build made."""
        built = sorted(self._built(), key=_unlikelihood)
        shown = names.some([str(path) for path in built])
        if not built or not (_is_server(built[0]) or len(built) == 1):
            made = f"no server, only {shown}" if built else "no program"
            raise BuildFailed(f"the build made {made}")
        self._say(f"The server is ./{built[0]}.")
        if built[1:]:
            self._say(f"Also built: {names.some([str(path) for path in built[1:]])}.")
        if others := [str(path) for path in built[1:] if _is_server(path)]:
            self.unused.append(f"Graded {built[0]}, and not {names.some(others)}.")
        return [f"./{built[0]}", "{port}"]

    def client(self) -> list[str]:
        """The command that starts the one program, or else the one script, that could be it."""
        built = sorted(path for path in self._built() if not _is_server(path))
        scripts = [path for path in copies.files(Path()) if _is_script(path)]
        found = [*filter(_is_client, built)] or scripts or built
        signs: list[Callable[[Path], object]] = [
            lambda path: re.search(rb"argv|ARGV|argparse|\$[1@]", copies.head(path, MIB)),
            lambda path: "bot" in path.name.lower(),
            lambda path: re.search("client|play|main", path.name.lower()),
            lambda path: len(path.parts) == 1,
        ]
        # A compiled program does not show whether it reads its arguments.
        for sign in signs if found is scripts else signs[1:]:
            found = [*filter(sign, found)] or found
        if not found:
            raise BuildFailed("it has no script, and no client was built")
        if found[1:]:
            shown = names.some([str(path) for path in found])
            advice = "hand in only one, or the teacher can name one in --overrides"
            raise BuildFailed(f"any of {shown} could be the client; {advice}")
        command = [*_interpreter(found[0]), f"./{found[0]}", "{host}", "{port}", "{name}"]
        if not shutil.which(command[0]):
            raise BuildFailed(f"{command[0]} is needed to run it; install that", is_undecided=True)
        self._say(f"The client is run with: {' '.join(command)}")
        return command

    def _built(self) -> list[Path]:
        return [path for path, changed in _programs().items() if self._before.get(path) != changed]

    def _targets(self, options: list[str]) -> tuple[str, dict[str, _Target]]:
        """The default goal and every target, from make's database. This runs no recipe."""
        with tempfile.TemporaryFile() as printed:
            self._run([*_MAKE, *options, "-pqr", ".DEFAULT"], printed)
            printed.seek(0)
            database = os.fsdecode(printed.read(MAX_READ_BYTES))
        targets = {}
        for block in database.partition("\n# Files\n")[2].split("\n\n"):
            rule = re.search(r"^([^#.\s][^:\n]*)::?([^=\n]*)$", block, re.M)
            if rule and "# Not a target:" not in block:
                recipe = "\n".join(re.findall(r"^\t(.*)", block, re.M))
                targets[rule[1]] = _Target(rule[1], rule[2].replace("|", " ").split(), recipe)
        default = re.search(r"^\.DEFAULT_GOAL :?= (\S+)", database, re.M)
        return default[1] if default else "", targets

    def _run(self, command: list[str], stdout: IO[bytes] | None = None) -> BuildFailed | None:
        """Return its failure, or raise one that ends the build. All that it starts is stopped."""
        try:
            process = Process(command, stdout=stdout)
        except OSError as error:
            raise BuildFailed(f"the build could not be started: {error.strerror}") from None
        try:
            status = process.wait(self._deadline - time.monotonic())
            is_at_work = any(one.is_runnable for one in procfs.threads([process.pid]).values())
        finally:
            process.stop(STOP_SECONDS)
        said = _last_output(process)
        if status is None:
            why = f"the build was not done within {self._seconds:g} s"
            raise BuildFailed(why, said, is_undecided=is_at_work)
        return BuildFailed(f"the build {describe_exit(status)}", said) if status else None


def _last_output(process: Process) -> list[str]:
    """The end of it, after the first errors if later warnings have pushed those out."""
    lines = process.last_lines(100 * MAX_OUTPUT_LINES)
    errors = [line for line in lines[:-MAX_OUTPUT_LINES] if _ERROR.search(line)]
    return [*errors[:5], *["..."] * bool(errors), *lines[-MAX_OUTPUT_LINES:]]


def _goals(default: str, targets: dict[str, _Target]) -> list[list[str]]:
    """What to ask make for, in turn. No goal at all asks for the default."""
    tests = {name for name, target in targets.items() if target.is_test}
    first = targets[default].prerequisites if default in tests else []
    programs = [
        name
        for name, target in sorted(targets.items())
        if _COMPILES.search(target.recipe) and not Path(name).suffix
    ]
    others = [*(name for name in (SERVER, "all") if name in targets), *first, *programs]
    goals = [[name] for name in dict.fromkeys(others) if name not in {default, *tests}]
    return goals if default in tests else [[], *goals]


def _programs() -> dict[Path, int]:
    """Each executable file, and when it was last changed."""
    found = (path for path in copies.files(Path()) if os.access(path, os.X_OK))
    return {path: path.stat().st_mtime_ns for path in found if path.suffix not in (".so", ".o")}


def _is_server(program: Path) -> bool:
    if program.name == SERVER:
        return True
    accepts = re.search(rb"accept4?[\0@(]", copies.head(program, MAX_READ_BYTES))
    return bool(accepts) and "test" not in str(program).lower()


def _is_client(program: Path) -> bool:
    """The course hands out two programs that connect: testc, and rawc, which knows no frames."""
    data = copies.head(program, MAX_READ_BYTES)
    could_be = not _is_server(program) and "test" not in str(program).lower()
    return could_be and b"connect" in data and b"OPEN" in data


def _is_script(path: Path) -> bool:
    is_other = "test" in str(path).lower() or any(part[0] == "." for part in path.parts)
    return bool(_interpreter(path)) and not is_other and not _is_server(path)


def _interpreter(path: Path) -> list[str]:
    """By its suffix first: its #! line may name a path on its author's machine."""
    if known := names.interpreter(path.name):
        return [known]
    line = copies.head(path, 200).partition(b"\n")[0]
    return os.fsdecode(line[2:]).split() if line.startswith(b"#!") else []


def _unlikelihood(program: Path) -> tuple[object, ...]:
    name = program.name.lower()
    signs = name == SERVER, _is_server(program), bool(re.search("nim|serv", name))
    return *(not sign for sign in signs), len(str(program)), program
