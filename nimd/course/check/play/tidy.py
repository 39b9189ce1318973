"""Leaving a server as a case found it, whatever state the case ended in.

Simple servers do not notice a waiting client leave, and some die when a player does. So nobody just
hangs up: those who wait are given opponents, and games are played to their end.
"""

import re
import string
from contextlib import suppress

from nimd.course.check.play.peer import Peer
from nimd.course.check.play.scene import Scene, Stopped
from nimd.course.check.play.verbs import opens, sends

MAX_ROUNDS = 4


def tidy(scene: Scene) -> bool:
    """Return whether the server went on to pair two clients, and has nobody left in its queue."""
    labels = iter(string.ascii_uppercase)
    newcomers: list[Peer] = []
    with suppress(Stopped):
        _finish_games(scene)
        for _ in range(MAX_ROUNDS):
            while len(_present(scene)) < 2 and len(newcomers) < 2 * MAX_ROUNDS:
                newcomers.append(scene.peer(next(labels)))
                opens(scene, newcomers[-1])
            waiting = _present(scene)
            if _paired(scene, waiting):
                _finish_games(scene)
                if not _present(scene):
                    return True
            elif stale := [peer for peer in waiting if peer not in newcomers]:
                _leave(stale)
            elif _present(scene) == waiting:
                break
    return False


def _present(scene: Scene) -> list[Peer]:
    """The clients who may be waiting or playing. The others hang up."""
    for peer in scene.peers.values():
        if any(frame.is_last for frame in peer.heard) or not (peer.opened or peer.last("WAIT")):
            peer.leave()
    return [peer for peer in scene.peers.values() if not peer.end]


def _paired(scene: Scene, peers: list[Peer]) -> bool:
    def paired() -> bool:
        return any(peer.last("NAME") for peer in peers)

    scene.listen(peers, scene.seconds, lambda: paired() or any(peer.end for peer in peers))
    return paired()


def _finish_games(scene: Scene) -> None:
    #: For each player, how many frames had come when it last moved, and the stones that it saw.
    moved: dict[Peer, tuple[int, int]] = {}

    def players() -> list[Peer]:
        return [peer for peer in _present(scene) if peer.last("NAME")]

    def refused() -> bool:
        return any(new.code for peer, (heard, _) in moved.items() for new in peer.heard[heard:])

    def due() -> list[tuple[Peer, list[int]]]:
        turns = ((peer, _own_turn(peer)) for peer in players())
        return [(p, piles) for p, piles in turns if 0 < sum(piles) < moved.get(p, (0, 99))[1]]

    answered = True
    # A player moves again only on fewer stones, so this ends.
    while answered and players() and not refused():
        for peer, piles in due():
            pile = max(pile for pile, size in enumerate(piles) if size)
            moved[peer] = len(peer.heard), sum(piles)
            sends(scene, peer, f"<MOVE|({pile} {piles[pile]})|>")
        peers, seconds = scene.peers.values(), max(scene.seconds / 4, scene.moment)
        answered = scene.listen(peers, seconds, lambda: due() or refused() or not players())
    _leave(players())


def _own_turn(peer: Peer) -> list[int]:
    """The piles, if it is this player's turn."""
    play, name = peer.last("PLAY"), peer.last("NAME")
    if play and name and play.fields[0] == name.fields[0]:
        return [*map(int, re.findall("[0-9]", play.fields[1]))][:5]
    return []


def _leave(peers: list[Peer]) -> None:
    for peer in peers:
        peer.leave()
