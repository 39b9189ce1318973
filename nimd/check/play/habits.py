"""Probing for the habits that would fail case after case, so that scenes can play along with them.

Slips in a frame need no probe: `frames` reads past them.
"""

from collections.abc import Callable

from attrs import evolve

from nimd.check.findings import Finding, Source
from nimd.check.play.frames import Frame
from nimd.check.play.scene import MISCOUNTS, Scene, Stopped
from nimd.check.play.verbs import WAIT, play

Habits = dict[str, Finding]
#: Plays a probe in a scene of its own that knows these habits, and returns what it noted.
Stage = Callable[[Callable[[Scene], None], Habits], list[Finding]]

#: What a server that will not take a proper OPEN may be waiting for.
_DIALECTS = ("wants-line-end", *MISCOUNTS)
#: The board after MOVE|3|2|, if it is misread.
_MISREADINGS = {"1 3 3 7 9": "from-one", "1 3 2 7 9": "count-first"}


def find(stage: Stage) -> Habits:
    habits: Habits = {}
    greeting = stage(_greet, habits)
    if refusal := next((seen for seen in greeting if seen.symptom == "not-greeted"), None):
        return _with_moves(stage, dialect) if (dialect := _dialect(stage, refusal)) else {}
    if first := _habits_among(greeting):
        # A stalled machine would look the same, once.
        habits = {k: v for k, v in _habits_among(stage(_greet, habits)).items() if k in first}
    if habits.keys() & {"late-wait", "no-wait"}:
        habits |= _habits_among(stage(_offend, {}))
    return _with_moves(stage, habits)


def _habits_among(findings: list[Finding]) -> Habits:
    return {seen.symptom: seen for seen in findings if seen.topic == "habit"}


def _dialect(stage: Stage, refusal: Finding) -> Habits:
    for habit in _DIALECTS:
        habits = {habit: evolve(refusal, symptom=habit, source=Source.HABIT)}
        if any(seen.symptom == "greeted" for seen in stage(_greet_briefly, habits)):
            return habits
    return {}


def _with_moves(stage: Stage, habits: Habits) -> Habits:
    for probe in (_pair, _move):
        habits |= _habits_among(stage(probe, habits))
    return habits


def _greet(scene: Scene) -> None:
    """What does it take to get an answer to OPEN?"""
    play(scene, "a opens")
    first = scene.peers["a"]
    got = scene.peek(first, scene.seconds)
    if got and got.kind != "FAIL":
        return
    scene.blame(first, "not-greeted", Source.BYTES, WAIT.proper, got)
    if got or first.end:
        return
    scene.peer("b")
    scene.exchange.append(("b", "connected", ""))
    if scene.peek(first, scene.seconds / 2) == WAIT:
        habit = "needs-two"
    else:
        play(scene, "b opens")
        got = scene.peek(first, scene.seconds / 2)
        habit = {"WAIT": "late-wait", "NAME": "no-wait"}.get(got.kind if got else "", "")
    if habit:
        _rename(scene, "not-greeted", habit)


def _greet_briefly(scene: Scene) -> None:
    play(scene, "a opens")
    if scene.peek(scene.peers["a"], scene.seconds / 4) == WAIT:
        scene.note("greeted", Source.BYTES, [])


def _offend(scene: Scene) -> None:
    """Is a lone client read at all?"""
    play(scene, "a sends <JUMP|{a}|>")
    first = scene.peers["a"]
    if scene.peek(first, scene.seconds / 2) or first.end:
        return
    scene.blame(first, "unheard", Source.BYTES, "a FAIL", None)
    scene.peer("b")
    scene.exchange.append(("b", "connected", ""))
    if scene.peek(first, scene.seconds / 4):
        _rename(scene, "unheard", "needs-two")
        return
    play(scene, "b opens")
    if scene.peek(first, scene.seconds / 4):
        _rename(scene, "unheard", "needs-two")
        scene.findings.append(evolve(scene.findings[-1], symptom="needs-two-opens"))


def _rename(scene: Scene, symptom: str, habit: str) -> None:
    """Make a habit of an earlier finding, with the whole exchange to show for it."""
    earlier = next(seen for seen in scene.findings if seen.symptom == symptom)
    scene.findings.remove(earlier)
    scene.note(habit, Source.HABIT, earlier.details)
    scene.findings[-1] = evolve(scene.findings[-1], topic="habit")


def _pair(scene: Scene) -> None:
    """Is the player who is not to move sent PLAY?"""
    try:
        play(scene, "a pairs b")
    except Stopped:
        if scene.findings[-1].key == ("", "PLAY", "silence") and scene.peers["a"].last("PLAY"):
            _rename(scene, "silence", "play-to-one")


def _move(scene: Scene) -> None:
    """How are a MOVE's numbers read? This one is legal however they are."""
    play(scene, "a pairs b; a sends <MOVE|3|2|>")
    other = scene.peers["b"]
    got = scene.peek(other, scene.seconds)
    if got and got.kind == "PLAY" and (habit := _MISREADINGS.get(got.fields[1])):
        scene.blame(other, "misread", Source.BYTES, Frame("PLAY", ("2", "1 3 5 5 9")).proper, got)
        _rename(scene, "misread", habit)
