"""Leaving a server as a case found it, whatever state the case ended in.

Simple servers do not notice a waiting client leave, and some die when a player does. So nobody just
hangs up: those who wait are given opponents, and games are played to their end.
"""

import re
import string
from typing import NamedTuple

from nimd.check.peer import Peer, listen
from nimd.check.scene import Scene
from nimd.protocols.ngp.codec import Move, encode

MAX_ROUNDS = 4

_NAME = re.compile(rb"NAME\|([12])")
_PLAY = re.compile(rb"PLAY\|([12])\|([0-9](?: [0-9]){4})\|")
_LAST_WORD = re.compile(rb"OVER\|.\|[^|]*\|[^|]*\||FAIL\|[^3]")


class Tidied(NamedTuple):
    #: The server went on to pair two clients, and nobody is left in its queue.
    pairs: bool
    #: Every game could be played to its end.
    finishes: bool


def tidy(scene: Scene, pair_seconds: float, move_seconds: float) -> Tidied:
    labels = iter(string.ascii_uppercase)
    newcomers: list[Peer] = []
    scene.seconds = pair_seconds
    try:
        finishes = _finish_games(scene, move_seconds)
        for _ in range(MAX_ROUNDS):
            while len(_present(scene)) < 2:
                newcomers.append(scene.peer(next(labels)))
                scene.opens(newcomers[-1])
            waiting = _present(scene)
            if _paired(waiting, pair_seconds):
                finishes &= _finish_games(scene, move_seconds)
                if not _present(scene):
                    return Tidied(True, finishes)
            elif stale := [peer for peer in waiting if peer not in newcomers]:
                _leave(stale)
            else:
                break
    except OSError:
        pass
    finally:
        _leave(list(scene.peers.values()))
    return Tidied(False, False)


def _present(scene: Scene) -> list[Peer]:
    """The clients who may be waiting or playing. The others hang up."""
    for peer in scene.peers.values():
        if _LAST_WORD.search(peer.heard) or not (peer.opened or b"WAIT" in peer.heard):
            peer.leave()
    return [peer for peer in scene.peers.values() if not peer.end]


def _paired(peers: list[Peer], seconds: float) -> bool:
    return listen(peers, seconds, lambda: any(_NAME.search(peer.heard) for peer in peers))


def _finish_games(scene: Scene, seconds: float) -> bool:
    """Return False if the server left a move unanswered."""
    #: For each player, how much had arrived when it last moved, and the stones that it saw.
    moved: dict[Peer, tuple[int, int]] = {}

    def players() -> list[Peer]:
        return [peer for peer in _present(scene) if _NAME.search(peer.heard)]

    def refused() -> bool:
        return any(b"FAIL" in peer.heard[heard:] for peer, (heard, _) in moved.items())

    def due() -> list[tuple[Peer, list[int]]]:
        turns = ((peer, _own_turn(peer)) for peer in players())
        return [(p, piles) for p, piles in turns if 0 < sum(piles) < moved.get(p, (0, 99))[1]]

    answered = True
    # A player moves again only on fewer stones, so this ends.
    while answered and players() and not refused():
        for peer, piles in due():
            pile = max(pile for pile, size in enumerate(piles) if size)
            moved[peer] = len(peer.heard), sum(piles)
            peer.send(encode(Move(pile, piles[pile])))
        peers = scene.peers.values()
        answered = listen(peers, seconds, lambda: due() or refused() or not players())
    _leave(players())
    return answered


def _own_turn(peer: Peer) -> list[int]:
    """The piles, if it is this player's turn."""
    plays, name = _PLAY.findall(peer.heard), _NAME.search(peer.heard)
    return [*map(int, plays[-1][1].split())] if plays and name and plays[-1][0] == name[1] else []


def _leave(peers: list[Peer]) -> None:
    for peer in peers:
        peer.leave()
