"""Waiting for an expected frame, skipping tolerated quirks, and naming any difference."""

from collections.abc import Collection
from typing import NoReturn

from attrs import evolve

from nimd.course.check.findings import Source
from nimd.course.check.play.client import Client, End
from nimd.course.check.play.frames import Frame, complete
from nimd.course.check.play.harness import SPARE, Harness, Stopped

WAIT = Frame("WAIT")
#: Stands for whichever FAIL the server likes.
ANY_FAIL = Frame("FAIL")
_FIELD_SYMPTOMS = {
    "WAIT": (),
    "FAIL": ("wrong-code",),
    "NAME": ("wrong-number", "wrong-name"),
    "PLAY": ("wrong-turn", "wrong-board"),
    "OVER": ("wrong-winner", "wrong-last-board", "wrong-reason"),
}


def peek(
    harness: Harness, client: Client, seconds: float, wanted: Frame | None = None
) -> Frame | None:
    """The next frame that matters, if one comes in time."""

    def arrived() -> bool:
        if client.end is End.RESET and client.partial and not client.unread:
            _restore_cut_frame(harness, client, wanted)
        while client.unread and _should_skip(harness, client, client.unread[0], wanted):
            client.unread.popleft()
        return bool(client.unread)

    return client.unread[0] if harness.listen([client], seconds, arrived) else None


def _restore_cut_frame(harness: Harness, client: Client, wanted: Frame | None) -> None:
    """Go on as if the frame that a reset cut off had come whole."""
    if any(frame.is_last for frame in client.received):
        client.partial = ""  # Nothing more was due.
    elif frame := complete(client.partial, None if wanted == ANY_FAIL else wanted):
        _record_quirk(harness, client, "cut-by-reset", frame.proper, None)
        client.unread.append(evolve(frame, raw=client.partial))
        client.partial = ""


def _should_skip(harness: Harness, client: Client, frame: Frame, wanted: Frame | None) -> bool:
    # To correct the form of a FAIL that should not have come would say that it was expected.
    is_unwanted_fail = frame.kind == "FAIL" and wanted not in (frame, ANY_FAIL)
    for quirk in () if is_unwanted_fail else frame.quirks:
        _record_quirk(harness, client, quirk, frame.proper or "nothing", frame)
    if frame == wanted:
        return False
    if frame == client.opponents_fail:
        client.opponents_fail = None
        _record_quirk(harness, client, "refusal-shared", "nothing", frame)
        return True
    if wanted and wanted.kind == "OVER" and frame.kind == "PLAY" and frame.fields[1] == "0 0 0 0 0":
        _record_quirk(harness, client, "play-before-over", "OVER", frame)
        return True
    if frame == WAIT and client.greeted and harness.has_quirk("late-wait"):
        return True
    # The definition does not forbid sending PLAY again.
    return not frame.kind or frame == client.last_play


def _record_quirk(
    harness: Harness, client: Client, symptom: str, wanted: str, got: Frame | None
) -> None:
    if not any(seen.symptom == symptom for seen in harness.findings):
        harness.record_mismatch(client, symptom, Source.PROOF, wanted, got)


def expect(harness: Harness, client: Client, wanted: Frame, unless: Frame | None = None) -> None:
    """Raises `Stopped` if what comes leaves no way to go on. An `unless` is left unread."""
    if _is_waived(harness, client, wanted):
        return
    words = wanted.proper if wanted != ANY_FAIL else "a FAIL"
    is_forfeit = wanted.kind == "OVER" and wanted.fields[2]
    expected = "forfeit" if is_forfeit else wanted.code or wanted.kind
    wake_with_spare(harness, client)
    got = peek(harness, client, harness.timeout, wanted) or stop(harness, client, words, expected)
    harness.answered()
    if got == unless:
        return
    if (wanted.kind, got.kind) == ("WAIT", "NAME"):
        _record_quirk(harness, client, "no-second-wait", words, got)
        client.greeted = True
        return
    client.unread.popleft()
    if (
        wanted.kind == "FAIL"
        and got == WAIT
        and peek(harness, client, harness.settle_time) == wanted
    ):
        harness.record_mismatch(client, "wait-before-fail", Source.BYTES, words, got, expected)
        got = client.unread.popleft()
    others = [other.name for other in harness.clients.values() if other is not client]
    wrong = _compare(wanted, got, others)
    for symptom in wrong:
        harness.record_mismatch(client, symptom, Source.BYTES, words, got, expected)
    if not _can_go_on(wanted, got, wrong):
        raise Stopped
    _update_state(harness, client, got)


def _is_waived(harness: Harness, client: Client, wanted: Frame) -> bool:
    """Whether a tolerated quirk means that `wanted` will come late or never."""
    if wanted == WAIT and (harness.has_quirk("late-wait") or harness.has_quirk("no-wait")):
        got = peek(harness, client, harness.settle_time)
        # With no WAIT before it, 24 is the answer to a later message.
        client.greeted = got.kind == "NAME" or got.code == "24" if got else not client.end
        return client.greeted
    if wanted.kind == "PLAY" and harness.games[client].players[int(wanted.fields[0]) - 1] != client:
        return harness.has_quirk("play-to-one")
    if wanted.kind == "OVER" and not wanted.fields[2]:
        has_won = harness.games[client].players[int(wanted.fields[0]) - 1] is client
        return harness.has_quirk("no-over-for-winner" if has_won else "no-over-for-loser")
    return False


def wake_with_spare(harness: Harness, client: Client) -> None:
    """Connect a spare client, and open it if need be, for a server that only answers pairs."""
    if "needs-two" not in harness.quirks or client in harness.games or SPARE in harness.clients:
        return

    def is_unanswered() -> bool:
        harness.listen([client], harness.timeout / 4, lambda: client.unread)
        return not (client.unread or client.end)

    if not harness.spare and is_unanswered():
        harness.connect_spare()
    if (spare := harness.spare) and not client.greeted and is_unanswered():
        harness.clients[SPARE], harness.spare, spare.opened = spare, None, True
        harness.send(spare, f"<OPEN|{spare.name}|>")


def _update_state(harness: Harness, client: Client, frame: Frame) -> None:
    client.greeted |= frame == WAIT
    if frame.kind == "PLAY":
        client.last_play = frame
    elif frame.kind == "FAIL":
        harness.topics = ("after-error" if frame.is_last else "after-refusal",)
        for player in harness.games[client].players if client in harness.games else ():
            player.opponents_fail = None if player is client else frame


def stop(harness: Harness, client: Client, wanted: str, expected: str) -> NoReturn:
    """Record what `client` received instead of `wanted`, and stop the case."""
    if got := next(iter(client.unread), None):
        symptom = "refused" if got.kind == "FAIL" else f"unexpected-{got.kind}"
    elif client.end is End.FLOOD or client.partial:
        symptom = "flood" if client.end is End.FLOOD else "garbage"
    else:
        symptom = "closed" if client.end else "silence"
    source = Source.TIMING if symptom == "silence" else Source.BYTES
    harness.record_mismatch(client, symptom, source, wanted, got, expected)
    raise Stopped


def _compare(wanted: Frame, got: Frame, others: Collection[str]) -> list[str]:
    """Every symptom that `got` shows; none if it will do. `others` are other clients' names."""
    if wanted.kind != got.kind:
        if "FAIL" in (wanted.kind, got.kind):
            return ["refused" if got.kind == "FAIL" else "accepted"]
        return [f"unexpected-{got.kind}"]
    if wanted.kind == "NAME" and wanted.fields[1] != got.fields[1] and got.fields[1] in others:
        return ["other-opponent"]
    if wanted.code and got.is_last and not wanted.is_last:
        return ["fatal-code"]
    pairs = zip(_FIELD_SYMPTOMS[wanted.kind], wanted.fields, got.fields, strict=False)
    return [symptom for symptom, right, said in pairs if right != said]


def _can_go_on(wanted: Frame, got: Frame, symptoms: list[str]) -> bool:
    """Whether the server and the case may still agree on what should happen next."""
    alike = wanted.kind == got.kind and wanted.is_last == got.is_last
    return alike and {"wrong-board", "other-opponent"}.isdisjoint(symptoms)
