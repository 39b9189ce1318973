"""Probing for the habits that would fail case after case, so that scenes can play along with them.

Slips in a frame need no probe: `frames` reads past them.
"""

from collections.abc import Callable
from functools import partial

from attrs import evolve

from nimd.course.check.findings import Finding, Source
from nimd.course.check.play.expecting import WAIT, peek
from nimd.course.check.play.frames import Frame
from nimd.course.check.play.peer import Peer
from nimd.course.check.play.scene import MISCOUNTS, Scene, Stopped
from nimd.course.check.play.verbs import play

Habits = dict[str, Finding]
#: Plays a probe in a scene of its own that knows these habits, and returns what it noted.
ProbePlayer = Callable[[Callable[[Scene], None], Habits], list[Finding]]

#: What a server that will not take a proper OPEN may be waiting for.
_DIALECTS = ("wants-line-end", *MISCOUNTS)
#: The board after MOVE|3|2|, if it is misread.
_MISREADINGS = {
    "1 3 3 7 9": ("from-one",),
    "1 3 2 7 9": ("count-first",),
    "1 0 5 7 9": ("from-one", "count-first"),
}
_PROBED = ("probed",)


def has_none(play_probe: ProbePlayer) -> bool:
    """One quick probe that most servers pass, and that each of the habits would fail."""
    return "plain" in _probed(play_probe(_plain, {}))


def find(play_probe: ProbePlayer) -> Habits:
    """Each probe plays along with the habits that those before it have found."""
    habits = _dialect(play_probe)
    if habits is None:
        return {}
    for probe in (_greet, _offend, _pair, _move):
        # A stalled machine would look like a habit, once.
        if first := _probed(play_probe(probe, habits)).keys() - habits.keys():
            habits |= {k: v for k, v in _probed(play_probe(probe, habits)).items() if k in first}
    return habits


def _probed(findings: list[Finding]) -> Habits:
    return {seen.symptom: seen for seen in findings if seen.topics == _PROBED}


def _dialect(play_probe: ProbePlayer) -> Habits | None:
    """What it takes to have an OPEN accepted; None if nothing will do."""
    refusal = _probed(play_probe(partial(_open, share=1), {})).get("not-accepted")
    if refusal is None:
        return {}
    for habit in _DIALECTS:
        habits = {habit: evolve(refusal, symptom=habit)}
        if "not-accepted" not in _probed(play_probe(partial(_open, share=1 / 4), habits)):
            return habits
    return None


def _found(scene: Scene, habit: str, peer: Peer, wanted: str, got: Frame | None = None) -> None:
    scene.topics = _PROBED
    scene.blame(peer, habit, Source.PROOF, wanted, got)
    scene.topics = ()


def _rename(scene: Scene, seen: Finding, habit: str) -> None:
    """Make a habit of an earlier finding, with the whole exchange since to show for it."""
    scene.findings.append(evolve(scene.note(habit, Source.PROOF, seen.details), topics=_PROBED))


def _plain(scene: Scene) -> None:
    scene.seconds /= 4
    play(scene, "a opens; a gets <WAIT|>; b opens; a meets b; a moves 3 2")
    scene.findings.append(Finding("plain", Source.PROOF, topics=_PROBED))


def _open(scene: Scene, share: float) -> None:
    play(scene, "a opens; b opens")
    first = scene.peers["a"]
    got = peek(scene, first, scene.seconds * share)
    if not got or got.kind == "FAIL":
        _found(scene, "not-accepted", first, WAIT.proper, got)


def _greet(scene: Scene) -> None:
    """When does the first client get WAIT?"""
    play(scene, "a opens")
    first = scene.peers["a"]
    if peek(scene, first, scene.seconds) or first.end:
        return
    silence = scene.blame(first, "silence", Source.TIMING, WAIT.proper, None)
    play(scene, "b connects")
    if peek(scene, first, scene.seconds / 2) == WAIT:
        _rename(scene, silence, "needs-two")
        return
    play(scene, "b opens")
    if got := peek(scene, first, scene.seconds):
        _rename(scene, silence, "late-wait" if got == WAIT else "no-wait")


def _offend(scene: Scene) -> None:
    """If a lone client gets no WAIT, is it read at all?"""
    if not scene.habits.keys() & {"late-wait", "no-wait"}:
        return
    play(scene, "a sends <JUMP|{a}|>")
    first = scene.peers["a"]
    if peek(scene, first, scene.seconds / 2) or first.end:
        return
    silence = scene.blame(first, "silence", Source.TIMING, "a FAIL", None)
    play(scene, "b opens")
    if peek(scene, first, scene.seconds / 2) or first.end:
        _rename(scene, silence, "needs-two")


def _pair(scene: Scene) -> None:
    """Is the player who is not to move sent PLAY?"""
    try:
        play(scene, "a pairs b")
    except Stopped:
        lacking = (seen for seen in scene.findings if seen.key[:2] == ("silence", "PLAY"))
        if (silence := next(lacking, None)) and scene.peers["a"].last("PLAY"):
            _rename(scene, silence, "play-to-one")


def _move(scene: Scene) -> None:
    """Who moves first, and how are a MOVE's numbers read? This one is legal however they are."""
    play(scene, "a pairs b; a sends <MOVE|3|2|>")
    first, second = players = scene.peers["a"], scene.peers["b"]

    def moved() -> list[tuple[Peer, Frame]]:
        plays = ((peer, got) for peer in players for got in peer.heard if got.kind == "PLAY")
        return [(peer, got) for peer, got in plays if got.fields[1] != "1 3 5 7 9"]

    scene.listen(players, scene.seconds, lambda: moved() or first.last("FAIL"))
    if not moved():
        play(scene, "b sends <MOVE|3|2|>")
        if scene.listen(players, scene.seconds, lambda: moved() or second.last("FAIL")) and moved():
            _found(scene, "other-number", first, "PLAY after its own move", first.last("FAIL"))
    for peer, got in moved()[:1]:
        for habit in _MISREADINGS.get(got.fields[1], ()):
            _found(scene, habit, peer, Frame("PLAY", ("2", "1 3 5 5 9")).proper, got)
