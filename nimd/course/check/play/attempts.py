"""Playing something once: the steps, what the server's processes did meanwhile, and tidying up."""

from collections.abc import Callable
from contextlib import suppress
from enum import Enum, auto
from typing import NamedTuple

from nimd.course.check.findings import Finding, Source
from nimd.course.check.play import explain
from nimd.course.check.play.expecting import peek
from nimd.course.check.play.scene import Scene, Stopped
from nimd.course.check.play.tidy import tidy

#: A server that has stopped answering gets this long to be seen to have died.
DYING_SECONDS = 0.1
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


class ServerState(Enum):
    """The state in which an attempt leaves its server."""

    #: It has paired two newcomers since.
    SERVING = auto()
    #: It would not, and cannot be restarted.
    STUCK = auto()
    STOPPED = auto()


class Attempt(NamedTuple):
    """What came of playing something once."""

    findings: list[Finding]
    left: ServerState


def attempt(scene: Scene, steps: Callable[[Scene], None], *, has_paired: bool) -> Attempt:
    """A server that `has_paired` clients before is at fault if it will not after the steps."""
    try:
        with suppress(Stopped):
            steps(scene)
        for peer in scene.peers.values():
            peek(scene, peer, 0)  # For the slips in whatever was not asked for.
        _add_incidents(scene)
        left = _clean_up(scene, has_paired)
        if left is ServerState.STOPPED:
            scene.server.stop()
        return Attempt(scene.findings, left)
    finally:
        scene.clear()


def _went_wrong(scene: Scene) -> bool:
    return any(seen.is_doubtful for seen in scene.findings)


def _clean_up(scene: Scene, has_paired: bool) -> ServerState:
    can_restart = scene.server.can_restart
    # Starting a slow server again is quicker than playing its games out.
    slow = scene.pace > scene.seconds / 16
    if can_restart and (_went_wrong(scene) or slow or not has_paired):
        return ServerState.STOPPED
    findings, exchange = list(scene.findings), explain.exchange(scene.exchange)
    serving = tidy(scene)
    scene.findings = findings  # Tidying is no part of the case.
    if has_paired and not serving:
        said = ("After this, it no longer pairs players.",)
        findings.append(Finding("stops-serving", Source.TIMING, exchange=exchange, details=said))
    for peer in scene.peers.values():
        peer.leave()
    _add_incidents(scene)
    if can_restart and (not serving or _went_wrong(scene)):
        return ServerState.STOPPED
    return ServerState.SERVING if serving else ServerState.STUCK


def _add_incidents(scene: Scene) -> None:
    """A death explains a silence or a close. Any other incident is a finding of its own."""
    lifeless = [seen for seen in scene.findings if seen.symptom in _LIFELESS]
    incidents = scene.server.incidents(DYING_SECONDS if lifeless else 0)
    fatal = next((incident for incident in incidents if incident.is_fatal), None)
    if lifeless and fatal:
        # A death that came only in tidying up is not the case's own.
        own = [seen for seen in lifeless if seen.symptom != "stops-serving"][-1:]
        scene.findings = [seen for seen in scene.findings if seen in own or seen not in lifeless]
        for seen in own:
            incidents.remove(fatal)
            scene.amend(seen, fatal.symptom, Source.BYTES, fatal.lines, what=fatal.what)
    exchange = explain.exchange(scene.exchange)
    scene.findings += [
        Finding(one.symptom, Source.PROCESS, "", (), {"what": one.what}, exchange, one.lines)
        for one in incidents
        # A game's process that dies of writing to players who have both gone harms nobody.
        if one.symptom != "child-sigpipe"
    ]
