"""Trying cases in turn on one server, and finding out whether what goes wrong does so again."""

import time
from collections.abc import Callable, Iterable
from functools import partial

from attrs import define, evolve, field

from nimd.check.cases import Case
from nimd.check.findings import Finding, Recurs, Source
from nimd.check.play import endurance, verbs
from nimd.check.play.attempts import Left, attempt, is_doubtful
from nimd.check.play.habits import Habits
from nimd.check.play.scene import OutOfTime, Scene
from nimd.check.watch.servers import Server

#: When time is short, a faulty server's waits are cut by up to this much.
HURRY = 20


@define
class Shared:
    """The limits of one check, and what its lanes have learnt of the server."""

    timeout: float
    limit: float
    #: How many times a case is played while it passes.
    repeat: int = 1
    began: float = field(factory=time.monotonic)
    habits: Habits = field(factory=dict)
    has_paired: bool = False
    #: How long its answers take.
    pace: float = 0
    #: The keys of the findings that have been seen twice over.
    confirmed: set[tuple[str, str, str]] = field(factory=set)

    @property
    def deadline(self) -> float:
        return self.began + self.limit

    def patience(self, cases_left: int) -> float:
        """How long to wait for an answer. A server with no fault so far always gets in full."""
        left = self.deadline - time.monotonic()
        if not self.confirmed or (self.has_paired and left > self.limit * 0.6):
            return self.timeout
        share = left / (2 * cases_left + 2) if self.has_paired else self.timeout / HURRY
        return min(max(share, self.timeout / HURRY, 4 * self.pace), self.timeout)


class Lane:
    """One server, which is replaced by a fresh one whenever something has gone wrong on it."""

    def __init__(self, server: Server, shared: Shared) -> None:
        self._server = server
        self._shared = shared
        self.cases_left = 1
        #: The cases that the server has been through since it was started.
        self._history: list[Case] = []
        #: The case after which a server that cannot be restarted stopped pairing.
        self._stuck_since: Case | None = None

    def probe(self, steps: Callable[[Scene], None], habits: Habits) -> list[Finding]:
        scene = Scene(self._server, self._shared.timeout, self._shared.deadline, habits)

        def watched(scene: Scene) -> None:
            try:
                steps(scene)
            finally:
                self._shared.has_paired |= bool(scene.games)
                self._shared.pace = max(self._shared.pace, scene.pace)
                # Only a little is waited for in tidying up after a server that may never answer.
                scene.seconds = scene.seconds if self._shared.has_paired else 2 * scene.moment

        return attempt(scene, watched, has_paired=False).findings

    def run(self, case: Case) -> list[Finding]:
        if case.fresh:
            self._restart()
        for _ in range(self._shared.repeat):
            history = list(self._history)
            findings = self._attempt(case)
            if any(map(is_doubtful, findings)):
                return self._examine(case, findings, history)
        return findings

    def _examine(self, case: Case, first: list[Finding], history: list[Case]) -> list[Finding]:
        if not history:
            return first if self._are_confirmed(first) else self.try_again(case, first)
        fresh = self._attempt(case, again=True)
        self._shared.confirmed |= _keys(first) & _keys(fresh)
        lost = [seen for seen in first if is_doubtful(seen) and seen.key not in _keys(fresh)]
        if not self._are_confirmed(fresh):
            fresh = self.try_again(case, fresh)
        return fresh + (self._replay(case, lost, history) if lost else [])

    def _are_confirmed(self, findings: list[Finding]) -> bool:
        return _keys(findings) <= self._shared.confirmed

    def try_again(self, case: Case, first: list[Finding]) -> list[Finding]:
        """The findings of both tries, with those that only one had marked as such."""
        if self._stuck_since:
            return first
        self._restart()
        second = self._attempt(case, again=True)
        both = _keys(first) & _keys(second) - _moved(first, second)
        self._shared.confirmed |= both
        findings = first + [seen for seen in second if seen.key not in {f.key for f in first}]
        return [
            evolve(seen, recurs=Recurs.SOMETIMES)
            if is_doubtful(seen) and seen.key not in both and seen.recurs is Recurs.ALWAYS
            else seen
            for seen in findings
        ]

    def _replay(self, case: Case, lost: list[Finding], history: list[Case]) -> list[Finding]:
        """Does what went wrong on a used server, and not on a fresh one, come of its history?"""
        self._restart()
        for earlier in history:
            self._attempt(earlier)
        complete = self._history == history
        again = _keys(self._attempt(case, again=True))
        self._restart()
        after = tuple(earlier.id for earlier in history)
        return [
            evolve(seen, recurs=Recurs.AFTER_OTHERS, after=after)
            if complete and seen.key in again
            else evolve(seen, recurs=Recurs.SOMETIMES, after=after)
            for seen in lost
        ]

    def _attempt(self, case: Case, *, again: bool = False) -> list[Finding]:
        shared = self._shared
        if time.monotonic() >= shared.deadline:
            raise OutOfTime
        seconds = shared.timeout / HURRY if self._stuck_since else shared.patience(self.cases_left)
        scene = Scene(self._server, seconds, shared.deadline, shared.habits)
        scene.grace = 1 / 2 if again else scene.grace
        steps = partial(verbs.play, steps=case.steps, more=endurance.VERBS)
        findings, left = attempt(scene, steps, has_paired=shared.has_paired)
        restartable = left is Left.SERVING and self._server.can_restart
        self._history = [*self._history, case] if restartable else []
        return self._mind_being_stuck(case, findings, left)

    def _mind_being_stuck(self, case: Case, findings: list[Finding], left: Left) -> list[Finding]:
        since = self._stuck_since
        stuck = left is Left.STUCK and self._shared.has_paired
        self._stuck_since = (since or case) if stuck else None
        if not (since and stuck):
            return findings
        said = f"The server has paired nobody since {since.id}, so this could not be checked."
        return [Finding("still-stuck", Source.TIMING, details=(said,))]

    def _restart(self) -> None:
        self._server.stop()
        self._history = []


def _keys(findings: Iterable[Finding]) -> set[tuple[str, str, str]]:
    return {seen.key for seen in findings if is_doubtful(seen)}


def _moved(first: list[Finding], second: list[Finding]) -> set[tuple[str, str, str]]:
    """A server that wears out does so after the same number of games each time."""
    games = {seen.values["games"] for seen in first + second if seen.symptom == "worn-out"}
    return {("", "", "worn-out")} if len(games) > 1 else set()
