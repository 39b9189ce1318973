"""Probes for quirks that would fail every case, so that the harness can tolerate them.

Quirks in the format of a frame need no probe, since `frames` parses leniently.
"""

from collections.abc import Callable
from functools import partial

from attrs import evolve

from nimd.course.check.findings import Finding, Source
from nimd.course.check.play.client import Client
from nimd.course.check.play.expecting import WAIT, peek
from nimd.course.check.play.frames import Frame
from nimd.course.check.play.harness import LENGTH_OFFSETS, Harness, Stopped
from nimd.course.check.play.verbs import play

Quirks = dict[str, Finding]
#: Runs a probe in a new harness that tolerates these quirks, and returns its findings.
ProbePlayer = Callable[[Callable[[Harness], None], Quirks], list[Finding]]

#: Quirks that would make a server reject or ignore a valid OPEN.
_FRAMING_QUIRKS = ("wants-line-end", *LENGTH_OFFSETS)
#: The board after MOVE|3|2|, if it is misread.
_MISREADINGS = {
    "1 3 3 7 9": ("from-one",),
    "1 3 2 7 9": ("count-first",),
    "1 0 5 7 9": ("from-one", "count-first"),
}
_PROBED = ("probed",)


def finds_none(play_probe: ProbePlayer) -> bool:
    """One quick probe that most servers pass, and that each of the quirks would fail."""
    return "plain" in _probed(play_probe(_plain, {}))


def find(play_probe: ProbePlayer) -> Quirks:
    """Run the probes in order. Each tolerates the quirks that earlier ones found."""
    quirks = _framing_quirks(play_probe)
    if quirks is None:
        return {}
    for probe in (_greet, _send_invalid, _pair, _move, _finish):
        # Probe twice, since a stalled machine can look like a quirk.
        if first := _probed(play_probe(probe, quirks)).keys() - quirks.keys():
            quirks |= {k: v for k, v in _probed(play_probe(probe, quirks)).items() if k in first}
    return quirks


def _probed(findings: list[Finding]) -> Quirks:
    return {seen.symptom: seen for seen in findings if seen.topics == _PROBED}


def _framing_quirks(play_probe: ProbePlayer) -> Quirks | None:
    """What it takes to have an OPEN accepted; None if nothing will do."""
    refusal = _probed(play_probe(partial(_open, share=1), {})).get("not-accepted")
    if refusal is None:
        return {}
    for quirk in _FRAMING_QUIRKS:
        quirks = {quirk: evolve(refusal, symptom=quirk)}
        if "not-accepted" not in _probed(play_probe(partial(_open, share=1 / 4), quirks)):
            return quirks
    return None


def _found(
    harness: Harness, quirk: str, client: Client, wanted: str, got: Frame | None = None
) -> None:
    harness.topics = _PROBED
    harness.record_mismatch(client, quirk, Source.PROOF, wanted, got)
    harness.topics = ()


def _rename(harness: Harness, seen: Finding, quirk: str) -> None:
    """Record an earlier finding as a quirk, with the exchange up to now."""
    renamed = harness.record(quirk, Source.PROOF, seen.details)
    harness.findings.append(evolve(renamed, topics=_PROBED))


def _plain(harness: Harness) -> None:
    harness.timeout /= 4
    play(harness, "a opens; a gets <WAIT|>; b opens; a meets b; a wins")
    harness.findings.append(Finding("plain", Source.PROOF, topics=_PROBED))


def _open(harness: Harness, share: float) -> None:
    play(harness, "a opens; b opens")
    first = harness.clients["a"]
    got = peek(harness, first, harness.timeout * share)
    if not got or got.kind == "FAIL":
        _found(harness, "not-accepted", first, WAIT.proper, got)


def _greet(harness: Harness) -> None:
    """When does the first client get WAIT?"""
    play(harness, "a opens")
    first = harness.clients["a"]
    if peek(harness, first, harness.timeout) or first.end:
        return
    silence = harness.record_mismatch(first, "silence", Source.TIMING, WAIT.proper, None)
    play(harness, "b connects")
    if peek(harness, first, harness.timeout / 2) == WAIT:
        _rename(harness, silence, "needs-two")
        return
    play(harness, "b opens")
    if got := peek(harness, first, harness.timeout):
        _rename(harness, silence, "late-wait" if got == WAIT else "no-wait")


def _send_invalid(harness: Harness) -> None:
    """If a lone client gets no WAIT, is it read at all?"""
    if not harness.quirks.keys() & {"late-wait", "no-wait"}:
        return
    play(harness, "a sends <JUMP|{a}|>")
    first = harness.clients["a"]
    if peek(harness, first, harness.timeout / 2) or first.end:
        return
    silence = harness.record_mismatch(first, "silence", Source.TIMING, "a FAIL", None)
    play(harness, "b opens")
    if peek(harness, first, harness.timeout / 2) or first.end:
        _rename(harness, silence, "needs-two")


def _pair(harness: Harness) -> None:
    """Is the player who is not to move sent PLAY?"""
    try:
        play(harness, "a pairs b")
    except Stopped:
        lacking = (seen for seen in harness.findings if seen.key[:2] == ("silence", "PLAY"))
        if (silence := next(lacking, None)) and harness.clients["a"].last("PLAY"):
            _rename(harness, silence, "play-to-one")


def _move(harness: Harness) -> None:
    """Who moves first, and how is a MOVE read? MOVE|3|2| is legal under every misreading."""
    play(harness, "a pairs b; a sends <MOVE|3|2|>")
    first, second = players = harness.clients["a"], harness.clients["b"]

    def moved() -> list[tuple[Client, Frame]]:
        plays = ((one, got) for one in players for got in one.received if got.kind == "PLAY")
        return [(one, got) for one, got in plays if got.fields[1] != "1 3 5 7 9"]

    harness.listen(players, harness.timeout, lambda: moved() or first.last("FAIL"))
    if not moved():
        play(harness, "b sends <MOVE|3|2|>")
        harness.listen(players, harness.timeout, lambda: moved() or second.last("FAIL"))
        if moved():
            _found(harness, "other-number", first, "PLAY after its own move", first.last("FAIL"))
    for client, got in moved()[:1]:
        for quirk in _MISREADINGS.get(got.fields[1], ()):
            _found(harness, quirk, client, Frame("PLAY", ("2", "1 3 5 5 9")).proper, got)


def _finish(harness: Harness) -> None:
    """Is only one of the players sent OVER?"""
    try:
        play(harness, "a pairs b; a wins")
    except Stopped:
        lacking = [("silence", "OVER"), ("closed", "OVER")]
        if missed := next((seen for seen in harness.findings if seen.key[:2] in lacking), None):
            winner, loser = players = harness.clients["a"], harness.clients["b"]
            harness.listen(players, harness.settle_time, bool)
            told = [one for one in players if one.last("OVER")]
            if told in ([winner], [loser]):
                quirk = "no-over-for-loser" if told == [winner] else "no-over-for-winner"
                _rename(harness, missed, quirk)
