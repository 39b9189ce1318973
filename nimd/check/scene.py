"""A case being played: its clients, and the verbs that its steps are written in."""

import random
import re
import socket
import string
import time
from collections.abc import Callable

from attrs import define

from nimd.check.peer import End, Line, Peer, listen
from nimd.games import Nim
from nimd.protocols.ngp import codec
from nimd.protocols.ngp.codec import Move, Name, Open, Over, Play, encode

WAIT = encode(codec.Wait())
DRIBBLE_SECONDS = 0.01
#: After a wrong byte, the rest of its message gets this long to arrive for the report.
REST_SECONDS = 0.05


@define
class Mismatch(Exception):
    """A client did not get what it should."""

    peer: Peer
    #: Bytes; or, if there are none, a close; or, if None, silence.
    expected: bytes | None
    seconds: float


@define
class Game:
    players: tuple[Peer, Peer]
    position: Nim
    turn: int = 0


class Scene:
    def __init__(self, connect: Callable[[float], socket.socket], seconds: float) -> None:
        self._connect = connect
        self.seconds = seconds
        #: Long enough for a server to have done whatever it was going to.
        self._moment = seconds / 16
        self._tag = "".join(random.choices(string.ascii_letters, k=7))
        self.peers: dict[str, Peer] = {}
        self.games: dict[Peer, Game] = {}
        self.exchange: list[Line] = []
        #: The likely cause of a failure from here on.
        self.suspicion = ""

    def play(self, steps: str) -> None:
        """Raises `Mismatch`, or OSError if a client cannot connect."""
        for step in re.split("[;\n]", steps.strip()):
            label, verb, *rest = step.split(maxsplit=2)
            peer = self.peer(label)
            names = {label: self._tag + label for label in string.ascii_lowercase}
            names |= {label: known.name for label, known in self.peers.items()}
            getattr(self, verb)(peer, *(text.format(**names) for text in rest))

    def peer(self, label: str) -> Peer:
        if label not in self.peers:
            connected = self._connect(self.seconds)
            self.peers[label] = Peer(label, self._tag + label, connected, self.exchange)
        return self.peers[label]

    # Doing

    def opens(self, peer: Peer, name: str = "") -> None:
        peer.name, peer.opened = name or peer.name, True
        peer.send(encode(Open(peer.name)))

    def sends(self, peer: Peer, text: str) -> None:
        peer.send(_framed(text))

    def dribbles(self, peer: Peer, text: str) -> None:
        peer.send(_framed(text), DRIBBLE_SECONDS)

    def leaves(self, peer: Peer) -> None:
        peer.leave()

    def pauses(self, peer: Peer) -> None:
        time.sleep(self._moment)

    def resets(self, peer: Peer) -> None:
        peer.leave(reset=True)

    def suspects(self, peer: Peer, cause: str) -> None:
        self.suspicion = cause

    # Expecting

    def gets(self, peer: Peer, text: str) -> None:
        self._expect(peer, _framed(text))

    def quiet(self, peer: Peer) -> None:
        if listen([peer], self._moment, lambda: peer.unread or peer.end):
            self._fail(peer, None)

    def closed(self, peer: Peer) -> None:
        listen([peer], self.seconds, lambda: peer.unread)
        if peer.unread or peer.end not in (End.CLOSE, End.RESET):
            self._fail(peer, b"")

    def invalid(self, peer: Peer) -> None:
        self.gets(peer, "<FAIL|10 Invalid|>")
        self.closed(peer)

    # Both

    def pairs(self, peer: Peer, label: str) -> None:
        self.opens(peer)
        self.opens(self.peer(label))
        self.meets(peer, label)

    def meets(self, first: Peer, label: str) -> None:
        """Both get NAME and PLAY. A missing WAIT passes here, and fails only its own case."""
        second = self.peers[label]
        for peer in (first, second):
            if not peer.accounted and self._arrives(peer, WAIT):
                peer.accounted = len(WAIT)
            elif WAIT.startswith(peer.unread) and not peer.accounted:
                self._fail(peer, WAIT)
        opening = encode(Play(1, Nim().piles))
        swapped = self._arrives(first, encode(Name(2, second.name)))
        if not swapped and encode(Name(2, second.name)).startswith(first.unread):
            self._fail(first, encode(Name(1, second.name)))
        if swapped:
            self.peers[first.label], self.peers[label] = second, first
            first, second = second, first
        self._expect(first, encode(Name(1, second.name)))
        self._expect(second, encode(Name(2, first.name)))
        self._expect(first, opening)
        self._expect(second, opening)
        self.games[first] = self.games[second] = Game((first, second), Nim())

    def moves(self, peer: Peer, numbers: str) -> None:
        """A legal move, as PILE COUNT, which both players are told of."""
        game = self.games[peer]
        pile, count = map(int, numbers.split())
        after = game.position.play((pile, count))
        told = (
            Over(game.turn + 1, after.piles) if after.ending else Play(2 - game.turn, after.piles)
        )
        peer.send(encode(Move(pile, count)))
        self._expect(peer, encode(told))
        self._expect(game.players[1 - game.turn], encode(told))
        game.position, game.turn = after, 1 - game.turn

    def wins(self, peer: Peer) -> None:
        """Player 1 wins a new game in five moves."""
        game = self.games[peer]
        for pile in reversed(range(5)):
            self.moves(game.players[game.turn], f"{pile} {game.position.piles[pile]}")

    def _arrives(self, peer: Peer, wanted: bytes) -> bool:
        """Wait until it is clear whether `wanted` is what comes next."""
        listen([peer], self.seconds, lambda: not wanted[:-1].startswith(peer.unread))
        return peer.unread.startswith(wanted)

    def _expect(self, peer: Peer, wanted: bytes) -> None:
        if not self._arrives(peer, wanted):
            self._fail(peer, wanted)
        peer.accounted += len(wanted)

    def _fail(self, peer: Peer, expected: bytes | None) -> None:
        listen(self.peers.values(), REST_SECONDS if peer.unread else 0)
        raise Mismatch(peer, expected, self.seconds)


def _framed(text: str) -> bytes:
    return re.sub("<(.*?)>", lambda body: f"0|{len(body[1]):02}|{body[1]}", text).encode()
