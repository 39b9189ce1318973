"""A whole check: settings and a server or a client in, a diagnosis out."""

import resource
from collections.abc import Callable, Sequence
from fnmatch import fnmatchcase

from attrs import frozen

from nimd.console.arguments import WrongUsage, program
from nimd.course.check import cases
from nimd.course.check.cases import CLIENT_TIERS, TIERS, Case
from nimd.course.check.clients.runner import ClientRunner
from nimd.course.check.diagnosis import Diagnosis, diagnose
from nimd.course.check.findings import Outcome
from nimd.course.check.play.runner import CheckState, Runner, not_run
from nimd.course.check.watch.servers import NoServer, Server
from nimd.games import NIM_GAMES, Nim

TIMEOUT = 2
JOBS = 20
#: By default a check may take this many timeouts, and at least this many seconds.
LIMIT_TIMEOUTS, LIMIT_SECONDS = 90, 180
#: Enough for a crowd of clients and twenty servers. A shell on macOS starts with 256.
DESCRIPTORS = 1024


@frozen
class Settings:
    """Which cases to run and how to judge them: the options that `check` and `grade` share."""

    tier: str = TIERS[-1]
    #: Each item holds ids or glob patterns, separated by commas or spaces.
    only: Sequence[str] = ()
    skip: Sequence[str] = ()
    strict: bool = False
    timeout: float = TIMEOUT
    #: Whether a client is checked, and at which game of Nim.
    client: bool = False
    game: str = Nim.game

    @property
    def tiers(self) -> tuple[str, ...]:
        """All that a server has, or a client."""
        return CLIENT_TIERS if self.client else TIERS

    @property
    def default_time_limit(self) -> float:
        return max(LIMIT_TIMEOUTS * self.timeout, LIMIT_SECONDS)

    def cases(self) -> list[Case]:
        if self.client and self.tier != TIERS[-1]:
            raise WrongUsage("--tier is for servers; choose a client's cases with --only or --skip")
        if self.game != Nim.game and not self.client:
            raise WrongUsage(f"--game {self.game} needs --client; an NGP server plays plain Nim")
        every = cases.load(self.tiers)
        wanted = _matching(self.only or ["*"], every) - _matching(self.skip, every)
        tiers = self.tiers[: TIERS.index(self.tier) + 1]
        if not (chosen := [case for case in every if case in wanted and case.tier in tiers]):
            raise WrongUsage("--tier, --only and --skip leave no case to run")
        return chosen

    def judging_flags(self) -> list[str]:
        timeout = ["--timeout", f"{self.timeout:g}"] if self.timeout != TIMEOUT else []
        game = ["--game", self.game] if self.game != Nim.game else []
        return ["--client"] * self.client + game + ["--strict"] * self.strict + timeout

    def flags(self) -> list[str]:
        only, skip = [f"--only={x}" for x in self.only], [f"--skip={x}" for x in self.skip]
        return ["--tier", self.tier, *only, *skip, *self.judging_flags()]


def _matching(patterns: Sequence[str], every: Sequence[Case]) -> set[Case]:
    found: set[Case] = set()
    for pattern in ",".join(patterns).replace(",", " ").split():
        if not (some := {case for case in every if fnmatchcase(case.id, pattern)}):
            options = "--client --list" if every[0].tier in CLIENT_TIERS else "--list"
            lister = " ".join([*program(), "check", options])
            raise WrongUsage(f"no case matches {pattern!r}; {lister} lists them")
        found |= some
    return found


def check(
    server: Server,
    settings: Settings,
    *,
    time_limit: float | None = None,
    repeat: int = 1,
    jobs: int = JOBS,
    progress: Callable[[str], None] = lambda status: None,
    save: Callable[[Diagnosis], None] = lambda diagnosis: None,
) -> Diagnosis:
    """Run the cases. `save` gets a diagnosis even if there turns out to be no server."""
    chosen = settings.cases()
    save(diagnose([]))  # A wrong path should not cost a whole run.
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < DESCRIPTORS:
        most = hard if 0 <= hard < DESCRIPTORS else DESCRIPTORS
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, hard))
    shared = CheckState(settings.timeout, time_limit or settings.default_time_limit, repeat)
    try:
        outcomes = Runner(server, shared, jobs, progress).run(chosen)
    except NoServer as error:
        outcomes = [Outcome(case, not_run("no-server", error)) for case in chosen]
        save(diagnose(outcomes, strict=settings.strict))
        raise WrongUsage(error) from None
    remarks = server.remarks
    diagnosis = diagnose(outcomes, strict=settings.strict)._replace(
        unchecked=tuple(sorted(remarks.unchecked)),
        notes=(remarks.failed_start,) if remarks.failed_start else (),
    )
    save(diagnosis)
    return diagnosis


def check_client(
    command: Sequence[str],
    settings: Settings,
    *,
    time_limit: float | None = None,
    repeat: int = 1,
    jobs: int = JOBS,
    progress: Callable[[str], None] = lambda status: None,
    save: Callable[[Diagnosis], None] = lambda diagnosis: None,
) -> Diagnosis:
    """Run the cases, with {host}, {port} and {name} filled in in the client's command."""
    chosen, rules = settings.cases(), NIM_GAMES[settings.game]
    save(diagnose([]))
    limit = time_limit or settings.default_time_limit
    runner = ClientRunner(command, rules, settings.timeout, limit, repeat, jobs, progress)
    outcomes, play = runner.run(chosen)
    diagnosis = diagnose(outcomes, strict=settings.strict)._replace(play=play)
    save(diagnosis)
    return diagnosis
