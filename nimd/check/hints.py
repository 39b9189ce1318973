"""The likely cause of a failure, where it is one that servers are known to have."""

import re

from nimd.check.scene import WAIT, Mismatch, Scene
from nimd.games import IllegalMove
from nimd.games.nim import NoSuchPile

_FRAME = re.compile(
    rb"0\|(\d+)\|(WAIT\||FAIL\|[^|]*\||(?:NAME|PLAY)(?:\|[^|]*){2}\||OVER(?:\|[^|]*){3}\|)"
)
_ONE_READ = (
    "One read seems to be taken as one message. TCP splits and joins writes: keep a buffer for each"
    " client, and take whole frames from it for as long as it holds one."
)
_WAITING = (
    "The server does not seem to read from waiting players. Poll them along with the listening"
    " socket, to see their messages and their departure."
)
#: What a case may suspect, if the server says nothing.
OF_SILENCE = {
    "last-field": "The server seems to be waiting for more bytes after the last field has ended."
    " Count the bars as bytes arrive: once the type has all its fields, the length must be met.",
    "last-bar": "The server seems to be waiting for a bar after the length has been reached.",
    "early": "The server seems to be waiting for more bytes, though none could make a valid frame.",
    "one-game": "The server seems to accept nobody while a game is on. Give each game a process or"
    " a thread, or poll all the sockets together.",
    "one-player": "The server seems to read only from the player whose turn it is. Poll both.",
    "waiting": _WAITING,
    "unread": f"{_WAITING} Or the bytes after the first frame of a read are thrown away.",
    "silent": "A silent client seems to block the server, which waits for its bytes instead of"
    " going back to accept. Read only from sockets that poll says are ready.",
    "forked": "After a fork, a socket stays open until every process has closed its copy.",
}
#: What a case may suspect, if a name is refused.
OF_A_TAKEN_NAME = {
    "departed": f"{_WAITING} Or it sees them leave, and does not free their names.",
    "late": "Free both names before sending OVER. If each game has a process, waiting for it to"
    " exit is too late: have it tell the parent first.",
}
#: What a case may suspect, whatever goes wrong.
OF_ANYTHING = {"one-read": _ONE_READ, "departed": _WAITING}


def hint(scene: Scene, wrong: Mismatch) -> str:
    peer, expected, got = wrong.peer, wrong.expected, wrong.peer.unread
    before = peer.heard[: peer.accounted]
    if expected == WAIT and got[5:10] == b"NAME|":
        return "There is no WAIT for the second player. Every accepted OPEN gets one, before NAME."
    if re.match(rb"0\|..\|FAIL\|\d\d\|", got):
        return "There is a bar inside the FAIL text. It is one field, with a space after the code."
    if re.match(rb"[\r\n\0]", got):
        return "A line end or a NUL follows the last frame. A frame ends with its last bar."
    if (frame := _FRAME.match(got)) and frame[1] != b"%02d" % len(frame[2]):
        return "The length is wrong. Its two digits count every byte after its own bar."
    if _repeats_play(scene, before, got):
        return "PLAY is repeated after a refusal. After 31, 32 or 33 only the FAIL is sent."
    others = (other.heard for other in scene.peers.values() if other is not peer)
    if got[5:11] == b"FAIL|3" and any(got[5:12] in heard for heard in others):
        return "A refusal seems to be sent to both players. The opponent hears nothing of it."
    if _counts_from_one(scene, wrong):
        return "Piles seem to be counted from 1. On the wire they are 0 to 4."
    if b"FAIL|22" in got and scene.suspicion in OF_A_TAKEN_NAME:
        return OF_A_TAKEN_NAME[scene.suspicion]
    silent = not (got or peer.end)
    if silent and scene.suspicion in OF_SILENCE and (expected or scene.suspicion == "forked"):
        return OF_SILENCE[scene.suspicion]
    if silent and expected == b"":
        return "The connection is left open. Close it after OVER, and after any FAIL but 31 to 33."
    return OF_ANYTHING.get(scene.suspicion, "")


def _repeats_play(scene: Scene, before: bytes, got: bytes) -> bool:
    refused = any(b"FAIL|3" in peer.heard for peer in scene.peers.values())
    plays = re.findall(rb"0\|17\|PLAY\|[^|]*\|[^|]*\|", before)
    return refused and bool(plays) and got.startswith(plays[-1])


def _counts_from_one(scene: Scene, wrong: Mismatch) -> bool:
    """Whether the answer is the one that a server which counts from 1 would give."""
    move = re.search(rb"MOVE\|(\d+)\|(\d+)\|$", wrong.peer.sent)
    if not (move and wrong.peer in scene.games):
        return False
    try:
        after = scene.games[wrong.peer].position.play((int(move[1]) - 1, int(move[2])))
        answer = f"|{after}|".encode()
    except IllegalMove as illegal:
        answer = b"FAIL|32" if isinstance(illegal, NoSuchPile) else b"FAIL|33"
    return answer in wrong.peer.unread[:24] and answer not in (wrong.expected or b"")
