"""Waiting for the frame that is due, and seeing past what merely stands in its way."""

from typing import NoReturn

from nimd.course.check.findings import Source
from nimd.course.check.play import symptoms
from nimd.course.check.play.frames import Frame
from nimd.course.check.play.peer import End, Peer
from nimd.course.check.play.scene import SPARE, Scene, Stopped

WAIT = Frame("WAIT")


def peek(scene: Scene, peer: Peer, seconds: float, wanted: Frame | None = None) -> Frame | None:
    """The next frame that matters, if one comes in time."""

    def arrived() -> bool:
        while peer.unread and _is_beside_the_point(scene, peer, peer.unread[0], wanted):
            peer.unread.popleft()
        return bool(peer.unread)

    return peer.unread[0] if scene.listen([peer], seconds, arrived) else None


def _is_beside_the_point(scene: Scene, peer: Peer, frame: Frame, wanted: Frame | None) -> bool:
    for slip in frame.slips:
        _note_habit(scene, peer, slip, frame.proper or "nothing", frame)
    if frame == wanted:
        return False
    if frame == peer.overheard:
        peer.overheard = None
        _note_habit(scene, peer, "refusal-shared", "nothing", frame)
        return True
    if wanted and wanted.kind == "OVER" and frame.kind == "PLAY" and frame.fields[1] == "0 0 0 0 0":
        _note_habit(scene, peer, "play-before-over", "OVER", frame)
        return True
    if frame == WAIT and peer.greeted and scene.has_habit("late-wait"):
        return True
    # The definition does not forbid sending PLAY again.
    return not frame.kind or frame == peer.last_play


def _note_habit(scene: Scene, peer: Peer, symptom: str, wanted: str, got: Frame) -> None:
    if not any(seen.symptom == symptom for seen in scene.findings):
        scene.blame(peer, symptom, Source.PROOF, wanted, got)


def expect(scene: Scene, peer: Peer, wanted: Frame) -> None:
    """Raises `Stopped` if what comes leaves no way to go on."""
    if _is_excused(scene, peer, wanted):
        return
    words = wanted.proper if wanted != symptoms.ANY_FAIL else "a FAIL"
    due = symptoms.due(wanted)
    prompt(scene, peer)
    got = peek(scene, peer, scene.seconds, wanted) or stop(scene, peer, words, due)
    scene.answered()
    if (wanted.kind, got.kind) == ("WAIT", "NAME"):
        _note_habit(scene, peer, "no-second-wait", words, got)
        peer.greeted = True
        return
    peer.unread.popleft()
    if wanted.kind == "FAIL" and got == WAIT and peek(scene, peer, scene.moment) == wanted:
        scene.blame(peer, "wait-before-fail", Source.BYTES, words, got, due)
        got = peer.unread.popleft()
    others = [other.name for other in scene.peers.values() if other is not peer]
    wrong = symptoms.compare(wanted, got, others)
    for symptom in wrong:
        scene.blame(peer, symptom, Source.BYTES, words, got, due)
    if not symptoms.can_go_on(wanted, got, wrong):
        raise Stopped
    _account_for(scene, peer, got)


def _is_excused(scene: Scene, peer: Peer, wanted: Frame) -> bool:
    """Whether a habit means that `wanted` will not come, or not yet."""
    if wanted == WAIT and (scene.has_habit("late-wait") or scene.has_habit("no-wait")):
        got = peek(scene, peer, scene.moment)
        # With no WAIT before it, 24 is the answer to a later message.
        peer.greeted = got.kind == "NAME" or got.code == "24" if got else not peer.end
        return peer.greeted
    if wanted.kind == "PLAY" and scene.games[peer].players[int(wanted.fields[0]) - 1] != peer:
        return scene.has_habit("play-to-one")
    return False


def prompt(scene: Scene, peer: Peer) -> None:
    """A server that takes clients two at a time may be waiting for another, or to hear from it."""
    if "needs-two" not in scene.habits or peer in scene.games or SPARE in scene.peers:
        return

    def is_unanswered() -> bool:
        return not (scene.listen([peer], scene.seconds / 4, lambda: peer.unread) or peer.end)

    if not scene.spare and is_unanswered():
        scene.connect_spare()
    if (spare := scene.spare) and not peer.greeted and is_unanswered():
        scene.peers[SPARE], scene.spare, spare.opened = spare, None, True
        scene.send(spare, f"<OPEN|{spare.name}|>")


def _account_for(scene: Scene, peer: Peer, frame: Frame) -> None:
    peer.greeted |= frame == WAIT
    if frame.kind == "PLAY":
        peer.last_play = frame
    elif frame.kind == "FAIL":
        scene.topics = ("after-error" if frame.is_last else "after-refusal",)
        for player in scene.games[peer].players if peer in scene.games else ():
            player.overheard = None if player is peer else frame


def stop(scene: Scene, peer: Peer, wanted: str, due: str) -> NoReturn:
    """End the case over whatever `peer` has, or lacks, in place of what it `wanted`."""
    if got := next(iter(peer.unread), None):
        symptom = "refused" if got.kind == "FAIL" else f"unexpected-{got.kind}"
    elif peer.end is End.FLOOD or peer.partial:
        symptom = "flood" if peer.end is End.FLOOD else "garbage"
    else:
        symptom = "closed" if peer.end else "silence"
    source = Source.TIMING if symptom == "silence" else Source.BYTES
    scene.blame(peer, symptom, source, wanted, got, due)
    raise Stopped
