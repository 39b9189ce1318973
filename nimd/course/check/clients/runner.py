"""Running a client's cases, each with a run of the client to itself."""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

from attrs import define, field

from nimd.course.check import cases
from nimd.course.check.cases import CLIENT_TIERS, Case
from nimd.course.check.clients import games
from nimd.course.check.clients.program import Program
from nimd.course.check.clients.referee import Referee
from nimd.course.check.findings import Finding, Outcome, Play
from nimd.course.check.play.harness import OutOfTime
from nimd.course.check.play.runner import not_run
from nimd.games.nim import Nim

#: A client may take this many timeouts to start, to move or to leave.
PATIENCE = 5
#: One that has hung in a plain game then gets this many times its slowest move, or half a timeout.
HUNG_PATIENCE = 3
_PROBE = "small-game"


@define
class ClientRunner:
    """One check of one client.

    The probe is played alone, and then each tier's cases together. A case is told only what the
    stages before its own have found, so the order in which cases end changes nothing.
    """

    _command: Sequence[str]
    _rules: type[Nim]
    _timeout: float
    _limit: float
    _repeat: int
    _jobs: int
    _progress: Callable[[str], None]
    _began: float = field(factory=time.monotonic)
    _outcomes: dict[Case, Outcome] = field(factory=dict)
    _referees: dict[Case, Referee] = field(factory=dict)

    def run(self, chosen: Sequence[Case]) -> tuple[list[Outcome], Play]:
        """Raises `WrongUsage` if the command cannot be run."""
        probe = next(case for case in cases.load(CLIENT_TIERS) if case.id == _PROBE)
        total = len({probe, *chosen})
        pool = ThreadPoolExecutor(self._jobs)
        try:
            self._progress("Probing for quirks")
            self._stage(pool, [probe], {}, total)
            first = self._outcomes[probe].findings
            quirks = self._referees[probe].quirks if probe in self._referees else {}
            if any(seen.expected == "OPEN" for seen in first):  # Every case would end there.
                self._outcomes = {case: Outcome(case, first) for case in chosen}
            for tier in CLIENT_TIERS:
                left = [case for case in chosen if case.tier == tier and case not in self._outcomes]
                self._stage(pool, left, quirks, total)
        finally:
            self._limit = 0  # Any case that is still going gives up, and stops its client.
            pool.shutdown(cancel_futures=True)
            self._progress("")
        played = {case: referee.game for case, referee in self._referees.items()}
        measured = [(c.id, played.get(c, games.Game())) for c in chosen if c.tier == "play"]
        playable = any(game.is_finished for game in played.values())
        play = games.measure(measured, playable=playable, rules=self._rules)
        return [self._outcomes[case] for case in chosen], play

    def _stage(
        self, pool: ThreadPoolExecutor, chosen: list[Case], quirks: dict[str, Finding], total: int
    ) -> None:
        patience = self._patience()
        for outcome in pool.map(lambda case: self._play(case, patience, quirks), chosen):
            self._outcomes[outcome.case] = outcome
            self._progress(f"{len(self._outcomes)} of {total} cases")

    def _patience(self) -> float:
        """Less for a client that has hung, unless that took one of the harder cases."""
        full, before = PATIENCE * self._timeout, self._referees.values()
        has_hung = any(
            (seen.expected, seen.symptom) in (("MOVE", "silence"), ("MOVE", "garbage"))
            and {*seen.topics} <= {"lost", "seat"}
            for referee in before
            for seen in referee.findings
        )
        if not has_hung:
            return full
        return min(max(self._timeout / 2, *(HUNG_PATIENCE * one.slowest for one in before)), full)

    def _play(self, case: Case, patience: float, quirks: dict[str, Finding]) -> Outcome:
        began = time.monotonic()
        try:
            for _ in range(self._repeat):
                referee = self._attempt(case, patience, dict(quirks))
                if any(seen.needs_retry for seen in referee.findings):
                    break
            self._referees[case], findings = referee, referee.findings
        except OutOfTime:
            findings = not_run("out-of-time", f"the check's {self._limit:g} seconds were up.")
        return Outcome(case, findings, time.monotonic() - began)

    def _attempt(self, case: Case, patience: float, quirks: dict[str, Finding]) -> Referee:
        if self._is_late():
            raise OutOfTime
        program = Program(self._command, PATIENCE * self._timeout, self._is_late)
        try:
            referee = Referee(case, program, self._rules, self._timeout, patience, quirks)
            referee.run()
        finally:
            program.stop()
        return referee

    def _is_late(self) -> bool:
        return time.monotonic() >= self._began + self._limit
