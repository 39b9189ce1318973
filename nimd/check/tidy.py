"""Leaving a server as a case found it, whatever state the case ended in.

Simple servers do not notice a waiting client leave, and some die when a player does. So nobody just
hangs up: those who wait are given opponents, and games are played to their end.
"""

import re
import string
import time

from nimd.check.peer import Peer, listen
from nimd.check.scene import Scene
from nimd.protocols.ngp.codec import Move, encode

MOST_ROUNDS = 4

_NAME = re.compile(rb"NAME\|([12])")
_PLAY = re.compile(rb"PLAY\|([12])\|([0-9](?: [0-9]){4})\|")
_LAST_WORD = re.compile(rb"OVER\|.\|[^|]*\|[^|]*\||FAIL\|[^3]")


def tidy(scene: Scene) -> bool:
    """Return whether the server went on to pair two clients, with nobody left in its queue."""
    labels = iter(string.ascii_uppercase)
    newcomers: list[Peer] = []
    try:
        _finish_games(scene)
        for _ in range(MOST_ROUNDS):
            while len(_present(scene)) < 2:
                newcomers.append(scene.peer(next(labels)))
                scene.opens(newcomers[-1])
            waiting = _present(scene)
            if _paired(waiting, scene.seconds):
                _finish_games(scene)
                if not _present(scene):
                    return True
            elif stale := [peer for peer in waiting if peer not in newcomers]:
                _leave(stale)
            else:
                return False
    except OSError:
        pass
    finally:
        _leave(list(scene.peers.values()))
    return False


def _present(scene: Scene) -> list[Peer]:
    """The clients who may be waiting or playing. The others hang up."""
    for peer in scene.peers.values():
        if _LAST_WORD.search(peer.heard) or not (peer.opened or b"WAIT" in peer.heard):
            peer.leave()
    return [peer for peer in scene.peers.values() if not peer.end]


def _paired(peers: list[Peer], seconds: float) -> bool:
    return listen(peers, seconds, lambda: any(_NAME.search(peer.heard) for peer in peers))


def _finish_games(scene: Scene) -> None:
    #: For each player, how much had arrived when it last moved.
    moved: dict[Peer, int] = {}
    # Each move is given its time, up to a limit for the whole.
    deadline = time.monotonic() + scene.seconds
    latest = deadline + 5 * scene.seconds

    def players() -> list[Peer]:
        return [peer for peer in _present(scene) if _NAME.search(peer.heard)]

    def play() -> bool:
        nonlocal deadline
        for peer in players():
            news = peer.heard[moved.get(peer, 0) :]
            if peer in moved and b"FAIL" in news:
                return True
            if move := _move(peer, news):
                moved[peer], deadline = len(peer.heard), time.monotonic() + scene.seconds
                peer.send(encode(move))
        return not players()

    while (left := min(deadline, latest) - time.monotonic()) > 0:
        if listen(scene.peers.values(), left, play):
            break
    _leave(players())


def _move(peer: Peer, news: bytes) -> Move | None:
    """The whole of the last pile, if it is this player's turn."""
    plays, name = _PLAY.findall(news), _NAME.search(peer.heard)
    if not (plays and name and plays[-1][0] == name[1]):
        return None
    piles = [Move(pile, int(size)) for pile, size in enumerate(plays[-1][1].split()) if int(size)]
    return piles[-1] if piles else None


def _leave(peers: list[Peer]) -> None:
    for peer in peers:
        peer.leave()
