"""Running a whole check: probe for quirks, run the cases in parallel, and retry failures."""

import itertools
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial

from attrs import Factory, define, evolve, field

from nimd.course.check.cases import Case
from nimd.course.check.findings import Finding, Key, Outcome, Recurs, Source
from nimd.course.check.play import probes, soak, verbs
from nimd.course.check.play.attempts import ServerState, attempt
from nimd.course.check.play.client import LastByteTimeout
from nimd.course.check.play.harness import Harness, OutOfTime
from nimd.course.check.play.probes import Quirks
from nimd.course.check.watch.servers import NoServer, Server

#: The share of the timeout that is left for a server that pairs nobody.
HOPELESS_SHARE = 1 / 20
#: After this many cases in which it was silent, a worker first tries each with shorter waits.
MAX_SILENT_CASES, HURRIED_SHARE = 8, 1 / 8
#: Cases for each worker. A selection no larger than this runs in order on one server.
CASES_PER_WORKER = 8
#: Extra retries for a kind of failure that was flaky elsewhere, before one case is blamed.
EXTRA_TRIES = 3


@define
class CheckState:
    """The limits of one check, and what its workers have learnt of the server."""

    timeout: float
    limit: float
    #: How many times a case is played while it passes.
    repeat: int = 1
    began: float = field(factory=time.monotonic)
    quirks: Quirks = field(factory=dict)
    has_paired: bool = False
    #: How long its answers take.
    latency: float = 0
    #: The findings that a retry has reproduced.
    confirmed: set[Key] = field(factory=set)
    last_byte: LastByteTimeout = field(
        default=Factory(lambda self: LastByteTimeout(self.timeout), True)
    )

    @property
    def deadline(self) -> float:
        return self.began + self.limit

    @property
    def next_timeout(self) -> float:
        """It never depends on the time that is left, which would let the machine decide."""
        if self.has_paired or not self.confirmed:
            return self.timeout
        return min(max(self.timeout * HOPELESS_SHARE, 4 * self.latency), self.timeout)


@define
class Worker:
    """Runs cases in turn on one server, and retries failures on a restarted one."""

    _server: Server
    _shared: CheckState
    _silent_cases: int = 0
    #: The cases that the server has been through since it was started.
    _history: list[Case] = field(factory=list)
    #: The case after which a server that cannot be restarted stopped pairing.
    _stuck_since: Case | None = None

    def probe(self, steps: Callable[[Harness], None], quirks: Quirks) -> list[Finding]:
        shared = self._shared

        def timed(harness: Harness) -> None:
            try:
                steps(harness)
            finally:
                shared.has_paired |= bool(harness.games)
                shared.latency = max(shared.latency, harness.latency)
                # Keep the cleanup short for a server that has never answered.
                if not any(client.received for client in harness.clients.values()):
                    harness.timeout = 2 * harness.settle_time

        harness = Harness(self._server, shared.timeout, shared.deadline, quirks, shared.last_byte)
        return attempt(harness, timed, has_paired=False)[0]

    def run(self, case: Case) -> list[Finding]:
        """Run a case, and retry it to learn whether each finding `recurs`."""
        if case.fresh:
            self._restart()
        elif self._silent_cases >= MAX_SILENT_CASES and self._shared.repeat == 1:
            # Short waits may show a fault that is already known, but never a new one.
            hurried = self._attempt(case, patience=HURRIED_SHARE)
            if _unproven(hurried) <= self._shared.confirmed:
                return hurried
        for _ in range(self._shared.repeat):
            history, first = self._history, self._attempt(case)
            if _unproven(first):
                break
        self._silent_cases += any(seen.source is Source.TIMING for seen in first)
        if not (_unproven(first) and history):
            return self._confirm(case, first)
        fresh = self._attempt(case, again=True)
        lost = self._unconfirmed(first, fresh)
        return self._confirm(case, fresh) + (self._replay(case, lost, history) if lost else [])

    def _confirm(self, case: Case, first: list[Finding]) -> list[Finding]:
        return first if _unproven(first) <= self._shared.confirmed else self.try_again(case, first)

    def try_again(self, case: Case, first: list[Finding]) -> list[Finding]:
        """The findings of both tries, with those that came only once marked as such."""
        if self._stuck_since:
            return first
        self._restart()
        second = self._attempt(case, again=True)
        known = {seen.key for seen in first}
        only_first, only_second = self._unconfirmed(first, second), self._unconfirmed(second, first)
        once = only_first + only_second
        if only_first and only_second:
            # A flaky failure may have ended one try before it reached the real fault.
            once = self._unconfirmed(once, self._attempt(case, again=True))
        return [
            evolve(seen, recurs=Recurs.SOMETIMES) if seen in once and seen.is_reproducible else seen
            for seen in first + [new for new in second if new.key not in known]
        ]

    def _unconfirmed(self, findings: list[Finding], others: list[Finding]) -> list[Finding]:
        self._shared.confirmed |= _unproven(findings) & _unproven(others)
        doubtful = [other for other in others if other.needs_retry]
        return [seen for seen in findings if seen.needs_retry and not seen.is_among(doubtful)]

    def _replay(self, case: Case, lost: list[Finding], history: list[Case]) -> list[Finding]:
        """Replay the earlier cases, to see whether a failure on a used server depends on them."""
        self._restart()
        for earlier in history:
            self._attempt(earlier)
        again = self._attempt(case, again=True) if self._history == history else []
        self._restart()
        after = tuple(earlier.id for earlier in history)
        return [
            evolve(seen, recurs=Recurs.AFTER_OTHERS, after=after)
            if seen.is_among(again)
            else evolve(seen, recurs=Recurs.SOMETIMES, after=after)
            for seen in lost
        ]

    def _attempt(self, case: Case, *, again: bool = False, patience: float = 1) -> list[Finding]:
        shared = self._shared
        if time.monotonic() >= shared.deadline:
            raise OutOfTime
        seconds = shared.timeout * HOPELESS_SHARE if self._stuck_since else shared.next_timeout
        harness = Harness(self._server, seconds, shared.deadline, shared.quirks, shared.last_byte)
        harness.patience = patience
        if again:
            harness.grace = 1 / 2
        steps = partial(verbs.play, steps=case.steps, more=soak.VERBS)
        findings, left = attempt(harness, steps, has_paired=shared.has_paired and not case.fresh)
        remembers = left is ServerState.SERVING and self._server.can_restart
        self._history = [*self._history, case] if remembers else []
        since = self._stuck_since
        stuck = left is ServerState.STUCK and self._shared.has_paired
        self._stuck_since = (since or case) if stuck else None
        if not (since and stuck):
            return findings
        said = f"The server has paired nobody since {since.id}, so this could not be checked."
        return [Finding("still-stuck", Source.TIMING, details=(said,))]

    def _restart(self) -> None:
        self._server.stop()
        self._history = []


def _unproven(findings: Iterable[Finding]) -> set[Key]:
    return {seen.key for seen in findings if seen.needs_retry}


class Runner:
    """One check of one server. Which cases share a server never depends on timing."""

    def __init__(
        self, server: Server, shared: CheckState, jobs: int, progress: Callable[[str], None]
    ) -> None:
        self._server = server
        self._shared = shared
        self._jobs = jobs if server.can_restart else 1
        self._progress = progress
        self._finished, self._total = itertools.count(1), 0
        self._servers = [server]
        #: The kinds of finding that have come on one try and not on another.
        self._flaky_kinds: set[str] = set()

    def run(self, cases: Sequence[Case]) -> list[Outcome]:
        """Raises `NoServer` if the server cannot be started or reached at all."""
        outcomes = [Outcome(case) for case in cases]
        self._total = len(cases)
        self._progress("Probing for quirks")
        try:
            with suppress(OutOfTime):
                self._find_quirks()
            if self._jobs > 1 and len(_partition(outcomes)) > 1 and not self._can_run_twice():
                self._jobs = 1
            self._in_workers(self._play, outcomes)
            every = (seen for outcome in outcomes for seen in outcome.findings)
            self._flaky_kinds = {_kind(seen) for seen in every if seen.recurs is Recurs.SOMETIMES}
            self._in_workers(self._retry_flaky, [*filter(self._may_be_flaky, outcomes)])
            drop_leaks_if_racing(outcomes, self._server.remarks.unchecked)
        finally:
            self._close()
            self._progress("")
        return outcomes

    def _find_quirks(self) -> None:
        play_probe = Worker(self._server, self._shared).probe
        # Each probe restarts the server, which may be slow to start.
        if not (self._server.can_restart and probes.finds_none(play_probe)):
            self._shared.quirks = probes.find(play_probe)

    def _can_run_twice(self) -> bool:
        """A server that takes a lock, or a second port, must be run one at a time."""
        self._servers.append(clone := self._server.clone(on_trial=True))
        try:
            deadline = self._shared.deadline
            with self._server.connect(1, deadline), clone.connect(1, deadline):
                return not self._server.has_exited()
        except (NoServer, OSError):
            return False
        finally:
            clone.stop()
            self._server.stop()

    def _in_workers(self, job: Callable[[Worker, Outcome], None], outcomes: list[Outcome]) -> None:
        def work(server: Server, share: list[Outcome]) -> None:
            worker = Worker(server, self._shared)
            for outcome in share:
                began = time.monotonic()
                job(worker, outcome)
                outcome.seconds += time.monotonic() - began
            server.stop()

        if self._jobs == 1:
            # Those that may wear the server out come last.
            work(self._server, sorted(outcomes, key=lambda outcome: outcome.case.fresh))
            return
        shares = _partition(outcomes)
        servers = [self._server.clone() for _ in shares]
        self._servers += servers
        pool = ThreadPoolExecutor(self._jobs)
        try:
            list(pool.map(work, servers, shares))
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    def _play(self, worker: Worker, outcome: Outcome) -> None:
        try:
            outcome.findings = worker.run(outcome.case)
        except OutOfTime:
            why = f"the check's {self._shared.limit:g} seconds were up."
            outcome.findings = not_run("out-of-time", why)
        except NoServer as error:
            outcome.findings = not_run("no-server", error)
        self._progress(f"{next(self._finished)} of {self._total} cases")

    def _may_be_flaky(self, outcome: Outcome) -> bool:
        return any(
            seen.is_reproducible
            and _kind(seen) in self._flaky_kinds
            and seen.source is not Source.PROCESS
            for seen in outcome.findings
        )

    def _retry_flaky(self, worker: Worker, outcome: Outcome) -> None:
        with suppress(OutOfTime, NoServer):
            for _ in range(EXTRA_TRIES):
                if self._may_be_flaky(outcome):
                    outcome.findings = worker.try_again(outcome.case, outcome.findings)

    def _close(self) -> None:
        self._shared.limit = 0  # Any worker that is still going gives up.
        with ThreadPoolExecutor(len(self._servers)) as pool:
            list(pool.map(lambda server: server.close(), self._servers))


def not_run(symptom: str, why: object) -> list[Finding]:
    return [Finding(symptom, Source.PROOF, details=(f"Not run: {why}",))]


def drop_leaks_if_racing(outcomes: list[Outcome], unchecked: set[str]) -> None:
    """A server that dies at random lasts long enough to show a leak only in some checks."""
    deaths = (seen for one in outcomes for seen in one.findings if "dies" in seen.values)
    if any(seen.recurs is Recurs.SOMETIMES for seen in deaths):
        unchecked.add("Leaks were not checked: the server dies at random.")
        for one in outcomes:
            one.findings = [seen for seen in one.findings if not seen.symptom.startswith("keeps-")]


def _kind(finding: Finding) -> str:
    return finding.values.get("what") or f"{finding.expected}:{finding.symptom}"


def _partition(outcomes: list[Outcome]) -> list[list[Outcome]]:
    """Neighbouring cases tend to fail together, and failing is slow, so spread them out."""
    alone = [[outcome] for outcome in outcomes if outcome.case.fresh]
    others = [outcome for outcome in outcomes if not outcome.case.fresh]
    workers = -(-len(others) // CASES_PER_WORKER)
    return alone + [others[worker::workers] for worker in range(workers)]
