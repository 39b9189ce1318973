"""Playing cases one after another, so that one fault does not fail those that follow."""

import time
from enum import StrEnum

from attrs import define, field

from nimd.check import explain, hints
from nimd.check.cases import Case
from nimd.check.peer import End, listen
from nimd.check.scene import Mismatch, Scene
from nimd.check.servers import NoServer, Running
from nimd.check.tidy import tidy

#: After this many cases in a row in which a kind of wait has been in vain, it is cut this much.
PATIENCE, HURRY = 2, 20
#: A server that has stopped answering gets this long to be seen to have died.
DYING_SECONDS = 0.1


class Status(StrEnum):
    PASSED = "passed"
    WARNING = "warning"
    FAILED = "failed"


@define
class Verdict:
    case: Case
    #: Whether it counts; a recommendation does only if the check is strict.
    scored: bool
    held: bool = True
    details: list[str] = field(factory=list)
    hint: str = ""
    seconds: float = 0

    def fail(self, *details: str) -> None:
        self.held = False
        self.details += details

    @property
    def status(self) -> Status:
        return Status.PASSED if self.held else Status.FAILED if self.scored else Status.WARNING


class Runner:
    def __init__(self, server: Running, seconds: float, strict: bool) -> None:
        self._server = server
        self._seconds = seconds
        self._strict = strict
        self._has_paired = False
        #: Whether the server has had no client since it was started.
        self._fresh = True
        self._has_crashed = False
        #: Cases in a row in which nothing worked, and after which no game could be finished.
        self._hopeless = self._untidy = 0
        self._stuck_since: Case | None = None
        #: Why there is no server to test, once that is so.
        self.no_server: NoServer | None = None

    def run(self, case: Case) -> Verdict:
        began = time.monotonic()
        try:
            if self.no_server:
                raise self.no_server
            verdict = self._attempt(case) or self._attempt(case)
            assert verdict is not None
        except NoServer as error:
            self.no_server = error
            verdict = Verdict(case, self._scores(case), False, [f"Not run: {error}"])
        verdict.seconds = time.monotonic() - began
        return verdict

    def _scores(self, case: Case) -> bool:
        return self._strict or not case.recommended

    def _attempt(self, case: Case) -> Verdict | None:
        """None if an earlier client may be to blame; the server has then been stopped."""
        server = self._server
        # A restart cures a server that is known to work, so that one always gets its full time.
        hurried = self._hopeless >= PATIENCE and not (self._has_paired and server.can_restart)
        scene = Scene(server.connect, self._seconds / (HURRY if hurried else 1))
        fresh, self._fresh = self._fresh, False
        verdict = self._play(case, scene)
        heard, steps = _heard(scene), len(scene.exchange)
        pairs = self._tidy(scene, hurried)
        crash = server.crash(0 if pairs or hurried else DYING_SECONDS)
        finished = server.has_finished()
        if crash or (server.can_restart and not pairs and (finished or not hurried)):
            server.stop()
            self._fresh = True
            if not (heard or fresh or verdict.held) and (crash or finished or self._has_paired):
                return None
        # What goes wrong once the server has spoken again is not this case's doing.
        to_blame = _heard(scene) == heard and not pairs
        if crash and not to_blame and self._has_crashed:
            verdict.details.append(f"Afterwards, and not counted against this case: {crash[0]}")
        elif crash:
            # But no run with a crash in it may pass, so the first is counted in any event.
            steps = steps if to_blame else len(scene.exchange)
            verdict.fail(*crash)
            self._has_crashed = True
        elif finished and not (pairs or verdict.held):
            verdict.fail("The server exited with status 0, and should go on serving.")
        elif to_blame and self._has_paired and not (finished or self._stuck_since):
            verdict.fail("After this, the server no longer pairs players.")
        if not verdict.held:
            verdict.details[:0] = explain.exchange(scene.exchange[:steps])
        self._hopeless = 0 if pairs or crash or verdict.held else self._hopeless + 1
        self._mend_hint(verdict, pairs, spoke=_heard(scene) > 0)
        return verdict

    def _play(self, case: Case, scene: Scene) -> Verdict:
        verdict = Verdict(case, self._scores(case))
        try:
            scene.play(case.steps)
        except Mismatch as wrong:
            verdict.fail(*explain.difference(wrong))
            verdict.hint = hints.hint(scene, wrong)
            if wrong.peer.end in (End.CLOSE, End.RESET) and not self._server.crash(DYING_SECONDS):
                verdict.details += self._server.last_output()
        except OSError as error:
            verdict.fail(f"A client could not connect: {error.strerror or error}.")
        listen(scene.peers.values(), 0)
        self._has_paired |= bool(scene.games)
        return verdict

    def _tidy(self, scene: Scene, hurried: bool) -> bool:
        """Return whether the server still pairs players."""
        weary, short = self._untidy >= PATIENCE, self._seconds / HURRY / 2
        pair_seconds = short if hurried or (weary and not self._has_paired) else self._seconds
        pairs, finishes = tidy(scene, pair_seconds, short if weary else self._seconds)
        self._untidy = 0 if finishes else self._untidy + 1
        self._has_paired |= pairs
        return pairs

    def _mend_hint(self, verdict: Verdict, pairs: bool, spoke: bool) -> None:
        """A case suspects one fault, which is beside the point if the server has a larger one."""
        if pairs:
            self._stuck_since = None
        elif not self._has_paired:
            if not spoke or verdict.hint in hints.OF_ANYTHING.values():
                verdict.hint = ""
        elif self._stuck_since and not verdict.held:
            verdict.hint = (
                f"The server has paired nobody since {self._stuck_since.id}. Give nimd check the"
                " server's command after --, and it will be restarted when that happens."
            )
        elif not self._server.can_restart:
            self._stuck_since = self._stuck_since or verdict.case


def _heard(scene: Scene) -> int:
    return sum(len(peer.heard) for peer in scene.peers.values())
