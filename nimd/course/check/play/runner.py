"""Playing a whole check: probing for habits, then the cases, on several servers at once."""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from nimd.course.check.cases import Case
from nimd.course.check.findings import Finding, Outcome, Recurs, Source
from nimd.course.check.play import habits
from nimd.course.check.play.lane import CheckState, Lane
from nimd.course.check.play.scene import OutOfTime
from nimd.course.check.watch.servers import NoServer, Server

#: So many cases share a server. Asking for no more than these plays them in one lane, in order.
LANE_LENGTH = 8
#: What has come at random must come on so many more tries to be laid to any one case.
EXTRA_TRIES = 3


class Runner:
    """One check of one server. Which cases share a server never depends on timing."""

    def __init__(
        self, server: Server, shared: CheckState, jobs: int, progress: Callable[[], None]
    ) -> None:
        self._server = server
        self._shared = shared
        self._jobs = jobs if server.can_restart else 1
        self._progress = progress
        self._servers = [server]
        #: The kinds of finding that have come on one try and not on another.
        self._random: set[str] = set()

    def run(self, cases: Sequence[Case]) -> list[Outcome]:
        """Raises `NoServer` if the server cannot be started or reached at all."""
        outcomes = [Outcome(case) for case in cases]
        try:
            with suppress(OutOfTime):
                self._find_habits()
            if self._jobs > 1 and len(_deal(outcomes)) > 1 and not self._can_run_twice():
                self._jobs = 1
            self._in_lanes(self._play, outcomes)
            every = (seen for outcome in outcomes for seen in outcome.findings)
            self._random = {_kind(seen) for seen in every if seen.recurs is Recurs.SOMETIMES}
            self._in_lanes(self._doubt, [*filter(self._may_be_chance, outcomes)])
        finally:
            self._close()
        return outcomes

    def _find_habits(self) -> None:
        play_probe = Lane(self._server, self._shared).probe
        # Each probe restarts the server, which may be slow to start.
        if not (self._server.can_restart and habits.has_none(play_probe)):
            self._shared.habits = habits.find(play_probe)

    def _can_run_twice(self) -> bool:
        """A server that takes a lock, or a second port, must be run one at a time."""
        self._servers.append(twin := self._server.twin())
        try:
            deadline = self._shared.deadline
            with self._server.connect(1, deadline), twin.connect(1, deadline):
                return not self._server.has_exited()
        except (NoServer, OSError):
            return False
        finally:
            twin.stop()
            self._server.stop()

    def _in_lanes(self, job: Callable[[Lane, Outcome], None], outcomes: list[Outcome]) -> None:
        def work(server: Server, share: list[Outcome]) -> None:
            lane = Lane(server, self._shared)
            for done, outcome in enumerate(share):
                lane.cases_left, began = len(share) - done, time.monotonic()
                job(lane, outcome)
                outcome.seconds += time.monotonic() - began
            server.stop()

        if self._jobs == 1:
            # Those that may wear the server out come last.
            work(self._server, sorted(outcomes, key=lambda outcome: outcome.case.fresh))
            return
        shares = _deal(outcomes)
        servers = [self._server.twin() for _ in shares]
        self._servers += servers
        pool = ThreadPoolExecutor(self._jobs)
        try:
            list(pool.map(work, servers, shares))
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    def _play(self, lane: Lane, outcome: Outcome) -> None:
        try:
            outcome.findings = lane.run(outcome.case)
        except OutOfTime:
            said = f"Not run: the check's {self._shared.limit:g} seconds were up."
            outcome.findings = [Finding("out-of-time", Source.PROOF, details=(said,))]
        except NoServer as error:
            outcome.findings = not_run(outcome.case, error).findings
        self._progress()

    def _may_be_chance(self, outcome: Outcome) -> bool:
        return any(
            seen.is_steady and _kind(seen) in self._random and seen.source is not Source.PROCESS
            for seen in outcome.findings
        )

    def _doubt(self, lane: Lane, outcome: Outcome) -> None:
        with suppress(OutOfTime, NoServer):
            for _ in range(EXTRA_TRIES):
                if self._may_be_chance(outcome):
                    outcome.findings = lane.try_again(outcome.case, outcome.findings)

    def _close(self) -> None:
        self._shared.limit = 0  # Any lane that is still going gives up.
        with ThreadPoolExecutor(len(self._servers)) as pool:
            list(pool.map(lambda server: server.close(), self._servers))


def not_run(case: Case, error: NoServer) -> Outcome:
    return Outcome(case, [Finding("no-server", Source.PROOF, details=(f"Not run: {error}",))])


def _kind(finding: Finding) -> str:
    return finding.values.get("what") or f"{finding.due}:{finding.symptom}"


def _deal(outcomes: list[Outcome]) -> list[list[Outcome]]:
    """Neighbours fail alike, and failing is slow, so they go to different lanes."""
    alone = [[outcome] for outcome in outcomes if outcome.case.fresh]
    others = [outcome for outcome in outcomes if not outcome.case.fresh]
    lanes = -(-len(others) // LANE_LENGTH)
    return alone + [others[lane::lanes] for lane in range(lanes)]
