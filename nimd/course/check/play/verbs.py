"""The verbs that a case's steps are written in. Each takes the scene and the client who acts."""

import re
import string
import time
from collections.abc import Callable, Mapping
from contextlib import suppress

from nimd.course.check.findings import Source
from nimd.course.check.play import symptoms
from nimd.course.check.play.expecting import WAIT, expect, peek, prompt, stop
from nimd.course.check.play.frames import Frame
from nimd.course.check.play.peer import End, Peer
from nimd.course.check.play.scene import Game, Scene, Stopped

#: The definition sets no deadline for freeing a name, so it gets this many timeouts.
NAME_TIMEOUTS = 2.5

Verb = Callable[..., None]
VERBS: dict[str, Verb] = {}


def verb(function: Verb) -> Verb:
    VERBS[function.__name__] = function
    return function


def play(scene: Scene, steps: str, more: Mapping[str, Verb] | None = None) -> None:
    """Raises `Stopped` if they cannot be played to their end. `more` has the server's verbs."""
    for step in re.split("[;\n]", steps.strip()):
        subject, word, *rest = step.split(maxsplit=2)
        if subject == "about":
            scene.topics = (word, *" ".join(rest).split())
        elif subject == "server" and more:
            more[word](scene, *rest)
        else:
            names = {label: scene.name(label) for label in string.ascii_lowercase}
            VERBS[word](scene, scene.peer(subject), *(text.format(**names) for text in rest))


# Doing


@verb
def connects(scene: Scene, peer: Peer) -> None:
    scene.exchange.append((peer.label, "connected", ""))


@verb
def opens(scene: Scene, peer: Peer, name: str = "") -> None:
    peer.name, peer.opened = name or peer.name, True
    scene.send(peer, f"<OPEN|{peer.name}|>")


@verb
def sends(scene: Scene, peer: Peer, text: str, gap: float = 0) -> None:
    """In `text`, (PILE COUNT) is a move's two fields."""
    text = re.sub(r"\((-?\d+) (-?\d+)\)", lambda at: scene.move(int(at[1]), int(at[2])), text)
    scene.send(peer, text, gap)


@verb
def dribbles(scene: Scene, peer: Peer, text: str) -> None:
    sends(scene, peer, text, min(scene.seconds / 100, 0.02))


@verb
def leaves(scene: Scene, peer: Peer, *, reset: bool = False) -> None:
    scene.server.look()
    peer.leave(reset=reset)


@verb
def parts(scene: Scene, peer: Peer, text: str) -> None:
    """Sends and leaves in one packet, so that the server cannot answer in between."""
    # Closing with bytes unread would reset the connection, and lose what is sent here.
    scene.listen([peer], scene.moment, bool)
    peer.cork()
    sends(scene, peer, text)
    peer.leave()


@verb
def resets(scene: Scene, peer: Peer) -> None:
    leaves(scene, peer, reset=True)


@verb
def pauses(scene: Scene, peer: Peer) -> None:
    scene.sleep(max(scene.moment, scene.seconds * scene.grace))


# Expecting


@verb
def gets(scene: Scene, peer: Peer, text: str) -> None:
    expect(scene, peer, Frame.of(text.strip("<>")))


@verb
def refused(scene: Scene, peer: Peer) -> None:
    """Gets any FAIL."""
    expect(scene, peer, symptoms.ANY_FAIL)


@verb
def answered(scene: Scene, peer: Peer) -> None:
    """Gets WAIT or any FAIL, as the server likes."""
    prompt(scene, peer)
    got = peek(scene, peer, scene.seconds)
    if not (got and got.kind == "FAIL"):
        expect(scene, peer, symptoms.ANY_FAIL if peer.end else WAIT)


@verb
def quiet(scene: Scene, peer: Peer) -> None:
    if peek(scene, peer, scene.moment) or peer.end:
        stop(scene, peer, "nothing", "nothing")


@verb
def closed(scene: Scene, peer: Peer) -> None:
    after = "after OVER" if peer.last("OVER") else f"after a FAIL {scene.where(peer)}"
    got = peek(scene, peer, scene.seconds)
    if got and got.kind == "OVER" and after != "after OVER":
        peer.unread.popleft()  # One who forfeits by an error may be told so.
        got = peek(scene, peer, scene.seconds)
    if got or peer.end is End.FLOOD:
        stop(scene, peer, "a close", "close")
    if peer.partial:
        scene.blame(peer, "stray-bytes", Source.PROOF, "a close", None)
    if not peer.end:
        seen = scene.blame(peer, "left-open", Source.TIMING, "a close", None, "close")
        scene.amend(seen, scene.server.why_open(peer.port), Source.TIMING, [], after=after)
        peer.leave()


@verb
def invalid(scene: Scene, peer: Peer) -> None:
    gets(scene, peer, "<FAIL|10 Invalid|>")
    closed(scene, peer)


# Both


@verb
def pairs(scene: Scene, peer: Peer, label: str) -> None:
    opens(scene, peer)
    opens(scene, scene.peer(label))
    meets(scene, peer, label)


@verb
def meets(scene: Scene, first: Peer, label: str) -> None:
    """Both get WAIT if they have not yet, then NAME and PLAY."""
    second = scene.peers[label]
    for peer in (first, second):
        _gets_wait_once(scene, peer)
    named = _await(scene, first, Frame("NAME", ("1", second.name)))
    others = [peer.name for peer in scene.peers.values() if peer not in (first, second)]
    if named.kind == "NAME" and named.fields[0] == "2" and named.fields[1] not in others:
        labels = {peer: label for label, peer in scene.peers.items()}
        scene.peers[labels[first]], scene.peers[label] = second, first
        first, second = second, first
    expect(scene, first, Frame("NAME", ("1", second.name)))
    expect(scene, second, Frame("NAME", ("2", first.name)))
    scene.games[first] = scene.games[second] = game = Game((first, second))
    for peer in game.players:
        expect(scene, peer, Frame("PLAY", ("1", game.board)))


def _gets_wait_once(scene: Scene, peer: Peer) -> None:
    if not peer.greeted:
        _await(scene, peer, WAIT)
        expect(scene, peer, WAIT)


def _await(scene: Scene, peer: Peer, wanted: Frame) -> Frame:
    return peek(scene, peer, scene.seconds) or stop(scene, peer, wanted.proper, wanted.kind)


@verb
def moves(scene: Scene, peer: Peer, numbers: str) -> None:
    """A legal move, as PILE COUNT, which both players are told of."""
    sends(scene, peer, f"<MOVE|({numbers})|>")
    moved(scene, peer, numbers)


@verb
def moved(scene: Scene, peer: Peer, numbers: str) -> None:
    """Both players are told of a move that has been sent."""
    game = scene.games[peer]
    pile, count = map(int, numbers.split())
    game.piles[pile] -= count
    if any(game.piles):
        told = Frame("PLAY", (str(2 - game.turn), game.board))
    else:
        told = Frame("OVER", (str(game.turn + 1), game.board, ""))
    expect(scene, peer, told)
    expect(scene, game.players[1 - game.turn], told)
    game.turn = 1 - game.turn


@verb
def wins(scene: Scene, peer: Peer) -> None:
    """Player 1 wins a new game in five moves."""
    game = scene.games[peer]
    for pile in reversed(range(5)):
        moves(scene, game.players[game.turn], f"{pile} {game.piles[pile]}")


@verb
def dawdles(scene: Scene, peer: Peer) -> None:
    """Player 1 wins a new game in which every move takes one stone."""
    game = scene.games[peer]
    for pile in range(5):
        while game.piles[pile]:
            moves(scene, game.players[game.turn], f"{pile} 1")


@verb
def reopens(scene: Scene, peer: Peer, name: str) -> None:
    """Opens with a name that has been given up, trying again for as long as it is refused."""
    deadline = time.monotonic() + NAME_TIMEOUTS * scene.seconds
    label, tries = peer.label, 1
    opens(scene, peer, name)
    while _is_taken(scene, peer) and time.monotonic() < deadline:
        scene.peers.pop(label).leave()
        scene.sleep(scene.seconds / 8)
        if (tries := tries + 1) == 4:
            _play_another_game(scene)
        opens(scene, peer := scene.peer(label), name)
    expect(scene, peer, WAIT)


def _play_another_game(scene: Scene) -> None:
    """Some servers collect a finished game's process only as they start another."""
    findings, topics = list(scene.findings), scene.topics
    with suppress(Stopped):
        play(scene, "y pairs z; y wins")
    for label in scene.peers.keys() & {"y", "z"}:
        scene.peers.pop(label).leave()
    scene.findings, scene.topics = findings, topics  # That game is no part of the case.


def _is_taken(scene: Scene, peer: Peer) -> bool:
    """Any slip in the refusal is left to the cases that are sure to be refused."""
    mute = {"late-wait", "no-wait"} & scene.habits.keys()
    if not mute:
        prompt(scene, peer)
    scene.listen([peer], scene.moment if mute else scene.seconds, lambda: peer.heard)
    return any(frame.code == "22" for frame in peer.heard)


@verb
def outlasts(scene: Scene, peer: Peer, label: str) -> None:
    """Having had WAIT, gets a game against `label`; or wins by forfeit against one who has left."""
    if peek(scene, peer, scene.seconds * max(scene.grace, 1 / 4)):
        prevails(scene, peer)
    else:
        opens(scene, scene.peer(label))
        got = peek(scene, peer, scene.seconds)
        gone = [other.name for other in scene.peers.values() if other.end is End.LEFT]
        if got and got.kind == "NAME" and got.fields[1] in gone:
            prevails(scene, peer)
        else:
            meets(scene, peer, label)


@verb
def prevails(scene: Scene, peer: Peer) -> None:
    """Gets OVER, after moving if that is what it takes for a departure to be noticed."""
    # The one who left may have sent a move, which a simple server reads only on that player's turn.
    moved_on: set[Frame] = set()
    while (got := peek(scene, peer, scene.seconds)) and got.kind in ("NAME", "PLAY"):
        peer.unread.popleft()
        name = peer.last("NAME")
        is_own_turn = got.kind == "PLAY" and name and got.fields[0] == name.fields[0]
        if is_own_turn and got not in moved_on and len(moved_on) < 2:
            moved_on.add(got)
            sends(scene, peer, "<MOVE|(4 1)|>")
    if not (got and got.kind == "OVER"):
        stop(scene, peer, "OVER, for a forfeit", "forfeit")
