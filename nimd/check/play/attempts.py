"""Playing something once: the steps, what the server's processes did meanwhile, and tidying up."""

from collections.abc import Callable
from contextlib import suppress
from enum import Enum, auto
from typing import NamedTuple

from nimd.check.findings import Finding, Source
from nimd.check.play import explain
from nimd.check.play.scene import Scene, Stopped
from nimd.check.play.tidy import tidy
from nimd.check.watch.servers import Incident

#: A server that has stopped answering gets this long to be seen to have died.
DYING_SECONDS = 0.05
#: The symptoms that a crash would account for.
_LIFELESS = {
    "silence",
    "closed",
    "no-connection",
    "left-open",
    "copy-left-open",
    "worn-out",
    "stops-serving",
}


class Left(Enum):
    """The state in which an attempt leaves its server."""

    #: It has paired two newcomers since.
    SERVING = auto()
    #: It would not.
    STUCK = auto()
    STOPPED = auto()


class Attempt(NamedTuple):
    """What came of playing something once."""

    findings: list[Finding]
    left: Left


def attempt(scene: Scene, steps: Callable[[Scene], None], *, has_paired: bool) -> Attempt:
    """A server that `has_paired` clients before is at fault if it will not after the steps."""
    try:
        with suppress(Stopped):
            steps(scene)
        scene.drain()
        _add_incidents(scene)
        left = _clean_up(scene, has_paired)
        if left is Left.STOPPED:
            scene.server.stop()
        return Attempt(scene.findings, left)
    finally:
        scene.clear()


def is_doubtful(finding: Finding) -> bool:
    return finding.source is not Source.HABIT


def _clean_up(scene: Scene, has_paired: bool) -> Left:
    server = scene.server
    # Starting a slow server again is quicker than playing its games out.
    slow = scene.pace > scene.seconds / 16
    if server.can_restart and (any(map(is_doubtful, scene.findings)) or slow or not has_paired):
        return Left.STOPPED
    findings, exchange = list(scene.findings), list(scene.exchange)
    serving = tidy(scene)
    scene.findings = findings  # Tidying is no part of the case.
    if not serving and has_paired and not server.has_exited():
        scene.exchange[:] = exchange
        scene.note("stops-serving", Source.TIMING, ["After this, it no longer pairs players."])
    for peer in scene.peers.values():
        peer.leave()
    _add_incidents(scene, DYING_SECONDS / 5 if serving else DYING_SECONDS)
    if server.can_restart and (not serving or any(map(is_doubtful, scene.findings))):
        return Left.STOPPED
    return Left.SERVING if serving else Left.STUCK


def _add_incidents(scene: Scene, seconds: float = 0) -> None:
    """A death explains a silence or a close. Any other incident is a finding of its own."""
    lifeless = bool(scene.findings) and scene.findings[-1].symptom in _LIFELESS
    incidents = scene.server.incidents(DYING_SECONDS if lifeless else seconds)
    fatal = next((incident for incident in incidents if _is_fatal(incident)), None)
    if lifeless and fatal:
        incidents.remove(fatal)
        scene.amend(fatal.symptom, Source.BYTES, fatal.lines, what=fatal.what)
    elif lifeless and scene.server.has_exited():
        scene.amend("exited", Source.BYTES, ["The server exited with status 0."])
    exchange = explain.exchange(scene.exchange)
    scene.findings += [
        Finding(symptom, Source.PROCESS, "", "", {"what": what}, exchange, lines)
        for symptom, what, lines in incidents
        # A game's process that dies of writing to players who have both gone harms nobody.
        if symptom != "child-sigpipe"
    ]


def _is_fatal(incident: Incident) -> bool:
    return incident.symptom != "memory-leak" and "runtime error" not in incident.lines[0]
