"""Playing cases one after another, so that one fault does not fail those that follow."""

import time
from enum import StrEnum

from attrs import define, field

from nimd.check import explain, hints
from nimd.check.cases import Case
from nimd.check.peer import listen
from nimd.check.scene import Mismatch, Scene
from nimd.check.servers import NoServer, Running
from nimd.check.tidy import tidy

#: After this many cases in a row in which nothing at all has worked, waits are cut to a twelfth.
MOST_HOPELESS, HURRY = 2, 12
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
        self._hopeless = 0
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
        hurried = self._hopeless >= MOST_HOPELESS
        scene = Scene(self._server.connect, self._seconds / (HURRY if hurried else 1))
        fresh, self._fresh = self._fresh, False
        verdict = self._play(case, scene)
        listen(scene.peers.values(), 0)
        exchange = explain.exchange(scene.exchange)
        heard = _heard(scene)
        if hurried:
            scene.seconds /= 2
        pairs = tidy(scene)
        if not (_heard(scene) or self._has_paired):
            verdict.hint = ""  # Silent to everyone, so not for the reason that the case suspects.
        crash = self._server.crash(0 if pairs or hurried else DYING_SECONDS)
        finished = self._server.has_finished()
        # What goes wrong once the server has spoken again is not this case's doing.
        to_blame = _heard(scene) == heard and not pairs
        if crash or (self._server.can_restart and not pairs and (finished or not hurried)):
            self._server.stop()
            self._fresh = True
            if not (heard or fresh or verdict.held) and (crash or finished or self._has_paired):
                return None
        if crash:
            verdict.held &= not to_blame
            verdict.details += crash
        elif finished and not (pairs or verdict.held):
            verdict.details.append("The server exited with status 0, and should go on serving.")
        elif to_blame and self._has_paired and not (finished or self._stuck_since):
            verdict.held = False
            verdict.details.append("After this, the server no longer pairs players.")
        if not verdict.held:
            verdict.details[:0] = exchange
        self._remember(case, verdict, pairs)
        return verdict

    def _play(self, case: Case, scene: Scene) -> Verdict:
        verdict = Verdict(case, self._scores(case))
        try:
            scene.play(case.steps)
        except Mismatch as wrong:
            verdict.details, verdict.hint = explain.difference(wrong), hints.hint(scene, wrong)
        except OSError as error:
            verdict.details = [f"A client could not connect: {error.strerror or error}."]
        verdict.held = not verdict.details
        self._has_paired |= bool(scene.games)
        return verdict

    def _remember(self, case: Case, verdict: Verdict, pairs: bool) -> None:
        self._hopeless = 0 if pairs or verdict.held else self._hopeless + 1
        if pairs:
            self._has_paired, self._stuck_since = True, None
        elif self._stuck_since and not verdict.held:
            verdict.hint = (
                f"The server has paired nobody since {self._stuck_since.id}. Give nimd check the"
                " server's command after --, and it will be restarted when that happens."
            )
        elif self._has_paired and not self._server.can_restart:
            self._stuck_since = self._stuck_since or case


def _heard(scene: Scene) -> int:
    return sum(len(peer.heard) for peer in scene.peers.values())
