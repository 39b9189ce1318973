"""Trying cases in turn on one server, and finding out whether what goes wrong does so again."""

import time
from collections.abc import Callable, Iterable
from functools import partial

from attrs import Factory, define, evolve, field

from nimd.course.check.cases import Case
from nimd.course.check.findings import Finding, Key, Recurs, Source
from nimd.course.check.play import endurance, verbs
from nimd.course.check.play.attempts import ServerState, attempt
from nimd.course.check.play.habits import Habits
from nimd.course.check.play.peer import LastByte
from nimd.course.check.play.scene import OutOfTime, Scene
from nimd.course.check.watch.servers import Server

#: When time is short, a faulty server's waits are cut by up to this much.
HURRY = 20


@define
class CheckState:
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
    #: The findings that have been seen twice over.
    confirmed: set[Key] = field(factory=set)
    last_byte: LastByte = field(default=Factory(lambda self: LastByte(self.timeout), True))

    @property
    def deadline(self) -> float:
        return self.began + self.limit

    def patience(self, cases_left: int) -> float:
        """How long to wait for an answer. A server with no fault so far always gets in full."""
        left = self.deadline - time.monotonic()
        if not self.confirmed or (self.has_paired and left > self.limit * 0.6):
            return self.timeout
        share = left / (2 * cases_left + 2) if self.has_paired else 0
        return min(max(share, self.timeout / HURRY, 4 * self.pace), self.timeout)


class Lane:
    """One server, which is replaced by a fresh one whenever something has gone wrong on it."""

    def __init__(self, server: Server, shared: CheckState) -> None:
        self._server = server
        self._shared = shared
        self.cases_left = 1
        #: The cases that the server has been through since it was started.
        self._history: list[Case] = []
        #: The case after which a server that cannot be restarted stopped pairing.
        self._stuck_since: Case | None = None

    def probe(self, steps: Callable[[Scene], None], habits: Habits) -> list[Finding]:
        shared = self._shared

        def timed(scene: Scene) -> None:
            try:
                steps(scene)
            finally:
                shared.has_paired |= bool(scene.games)
                shared.pace = max(shared.pace, scene.pace)
                # Only a little is waited for in tidying up after a server that may never answer.
                if not any(peer.heard for peer in scene.peers.values()):
                    scene.seconds = 2 * scene.moment

        scene = Scene(self._server, shared.timeout, shared.deadline, habits, shared.last_byte)
        return attempt(scene, timed, has_paired=False).findings

    def run(self, case: Case) -> list[Finding]:
        """Each finding says whether it comes always, after earlier games, or at times."""
        if case.fresh:
            self._restart()
        for _ in range(self._shared.repeat):
            history, first = self._history, self._attempt(case)
            if _doubts(first):
                break
        if not (_doubts(first) and history):
            return self._confirm(case, first)
        fresh = self._attempt(case, again=True)
        lost = self._unconfirmed(first, fresh)
        return self._confirm(case, fresh) + (self._replay(case, lost, history) if lost else [])

    def _confirm(self, case: Case, first: list[Finding]) -> list[Finding]:
        return first if _doubts(first) <= self._shared.confirmed else self.try_again(case, first)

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
            # Chance may have cut one try short of a fault that is always there.
            once = self._unconfirmed(once, self._attempt(case, again=True))
        return [
            evolve(seen, recurs=Recurs.SOMETIMES) if seen in once and seen.is_steady else seen
            for seen in first + [new for new in second if new.key not in known]
        ]

    def _unconfirmed(self, findings: list[Finding], others: list[Finding]) -> list[Finding]:
        self._shared.confirmed |= _doubts(findings) & _doubts(others)
        doubtful = [other for other in others if other.is_doubtful]
        return [seen for seen in findings if seen.is_doubtful and not seen.is_among(doubtful)]

    def _replay(self, case: Case, lost: list[Finding], history: list[Case]) -> list[Finding]:
        """Does what went wrong on a used server, and not on a fresh one, come of its history?"""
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

    def _attempt(self, case: Case, *, again: bool = False) -> list[Finding]:
        shared = self._shared
        if time.monotonic() >= shared.deadline:
            raise OutOfTime
        seconds = shared.timeout / HURRY if self._stuck_since else shared.patience(self.cases_left)
        scene = Scene(self._server, seconds, shared.deadline, shared.habits, shared.last_byte)
        scene.grace = 1 / 2 if again else scene.grace
        steps = partial(verbs.play, steps=case.steps, more=endurance.VERBS)
        findings, left = attempt(scene, steps, has_paired=shared.has_paired and not case.fresh)
        remembers = left is ServerState.SERVING and self._server.can_restart
        self._history = [*self._history, case] if remembers else []
        return self._mind_being_stuck(case, findings, left)

    def _mind_being_stuck(
        self, case: Case, findings: list[Finding], left: ServerState
    ) -> list[Finding]:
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


def _doubts(findings: Iterable[Finding]) -> set[Key]:
    return {seen.key for seen in findings if seen.is_doubtful}
