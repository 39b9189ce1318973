"""The verbs that a case's steps are written in. Each takes the harness and the client who acts."""

import os
import re
import socket
import string
from collections.abc import Callable, Mapping
from contextlib import suppress

from nimd.course.check.findings import Source
from nimd.course.check.play.client import Client, End, reset_together
from nimd.course.check.play.expecting import ANY_FAIL, WAIT, expect, peek, stop, wake_with_spare
from nimd.course.check.play.frames import Frame
from nimd.course.check.play.harness import Game, Harness, Stopped

#: The definition sets no deadline for freeing a name, so it gets this many timeouts.
NAME_TIMEOUTS = 2.5

Verb = Callable[..., None]
VERBS: dict[str, Verb] = {}


def verb(function: Verb) -> Verb:
    VERBS[function.__name__] = function
    return function


def play(harness: Harness, steps: str, more: Mapping[str, Verb] | None = None) -> None:
    """Raises `Stopped` if they cannot be played to their end. `more` has the server's verbs."""
    for step in re.split("[;\n]", steps.strip()):
        subject, word, *rest = step.split(maxsplit=2)
        if subject == "about":
            harness.topics = (word, *" ".join(rest).split())
        elif subject == "server" and more:
            more[word](harness, *rest)
        else:
            names = {label: harness.name(label) for label in string.ascii_lowercase}
            VERBS[word](harness, harness.client(subject), *(text.format(**names) for text in rest))


# Doing


@verb
def connects(harness: Harness, client: Client) -> None:
    harness.exchange.append((client.label, "connected", ""))


@verb
def opens(harness: Harness, client: Client, name: str = "") -> None:
    client.name, client.opened = name or client.name, True
    harness.send(client, f"<OPEN|{client.name}|>")


@verb
def sends(harness: Harness, client: Client, text: str, gap: float = 0) -> None:
    """In `text`, (PILE COUNT) is a move's two fields."""
    text = re.sub(r"\((-?\d+) (-?\d+)\)", lambda at: harness.move(int(at[1]), int(at[2])), text)
    harness.send(client, text, gap)


@verb
def dribbles(harness: Harness, client: Client, text: str) -> None:
    sends(harness, client, text, min(harness.timeout / 100, 0.02))


@verb
def leaves(harness: Harness, client: Client, *, reset: bool = False) -> None:
    harness.leave(client, reset=reset)


@verb
def sends_and_leaves(harness: Harness, client: Client, text: str) -> None:
    """Sends and leaves in one packet, so that the server cannot answer in between."""
    # Closing with bytes unread would reset the connection, and lose what is sent here.
    harness.listen([client], harness.settle_time, bool)
    client.cork()
    sends(harness, client, text)
    # A close sends nothing while a server that is being started still has a copy of the socket.
    with suppress(OSError), socket.socket(fileno=os.dup(client.fileno())) as connection:
        connection.shutdown(socket.SHUT_RDWR)
    harness.leave(client)


@verb
def resets(harness: Harness, client: Client) -> None:
    leaves(harness, client, reset=True)


@verb
def resets_with(harness: Harness, client: Client, label: str) -> None:
    reset_together([client, harness.clients[label]])
    harness.catch_up()


@verb
def pauses(harness: Harness, client: Client) -> None:
    harness.sleep(max(harness.settle_time, harness.timeout * harness.grace))


# Expecting


@verb
def gets(harness: Harness, client: Client, text: str) -> None:
    expect(harness, client, Frame.of(text.strip("<>")))


@verb
def waits_unless(harness: Harness, client: Client, text: str) -> None:
    """Gets WAIT, unless this frame comes first."""
    expect(harness, client, WAIT, unless=Frame.of(text.strip("<>")))


@verb
def hears(harness: Harness, client: Client) -> None:
    """Gets an answer to its OPEN, which is left for a later step to judge."""
    _await(harness, client, WAIT)


@verb
def refused(harness: Harness, client: Client) -> None:
    """Gets any FAIL."""
    expect(harness, client, ANY_FAIL)


@verb
def answered(harness: Harness, client: Client) -> None:
    """Gets WAIT or any FAIL, as the server likes."""
    wake_with_spare(harness, client)
    got = peek(harness, client, harness.timeout)
    if not (got and got.kind == "FAIL"):
        expect(harness, client, ANY_FAIL if client.end else WAIT)


@verb
def quiet(harness: Harness, client: Client) -> None:
    if peek(harness, client, harness.settle_time) or client.end:
        stop(harness, client, "nothing", "nothing")


@verb
def closed(harness: Harness, client: Client) -> None:
    is_over = client.last("OVER") or not client.last("FAIL")
    after = "after OVER" if is_over else f"after a FAIL {harness.where(client)}"
    got = peek(harness, client, harness.timeout)
    if got and got.kind == "OVER" and after != "after OVER":
        client.unread.popleft()  # One who forfeits by an error may be told so.
        got = peek(harness, client, harness.timeout)
    if got or client.end is End.FLOOD:
        stop(harness, client, "a close", "close")
    if client.partial:
        harness.record_mismatch(client, "stray-bytes", Source.PROOF, "a close", None)
    if not client.end:
        seen = harness.record_mismatch(client, "left-open", Source.TIMING, "a close", None, "close")
        symptom = tree.why_open(client.port) if (tree := harness.server.tree) else "left-open"
        harness.amend(seen, symptom, Source.TIMING, [], after=after)
        harness.leave(client)


@verb
def invalid(harness: Harness, client: Client) -> None:
    gets(harness, client, "<FAIL|10 Invalid|>")
    closed(harness, client)


# Both


@verb
def pairs(harness: Harness, client: Client, label: str) -> None:
    opens(harness, client)
    opens(harness, harness.client(label))
    meets(harness, client, label)


@verb
def meets(harness: Harness, first: Client, label: str) -> None:
    """Both get WAIT if they have not yet, then NAME and PLAY."""
    second = harness.clients[label]
    for client in (first, second):
        if not client.greeted:
            _await(harness, client, WAIT)
            expect(harness, client, WAIT)
    named = _await(harness, first, Frame("NAME", ("1", second.name)))
    others = [client.name for client in harness.clients.values() if client not in (first, second)]
    if named.kind == "NAME" and named.fields[0] == "2" and named.fields[1] not in others:
        labels = {client: label for label, client in harness.clients.items()}
        harness.clients[labels[first]], harness.clients[label] = second, first
        first, second = second, first
    expect(harness, first, Frame("NAME", ("1", second.name)))
    expect(harness, second, Frame("NAME", ("2", first.name)))
    harness.games[first] = harness.games[second] = game = Game((first, second))
    for client in game.players:
        expect(harness, client, Frame("PLAY", ("1", game.board)))


def _await(harness: Harness, client: Client, wanted: Frame) -> Frame:
    got = peek(harness, client, harness.timeout)
    return got or stop(harness, client, wanted.proper, wanted.kind)


@verb
def moves(harness: Harness, client: Client, numbers: str) -> None:
    """A legal move, as PILE COUNT, which both players are told of."""
    sends(harness, client, f"<MOVE|({numbers})|>")
    moved(harness, client, numbers)


@verb
def moved(harness: Harness, client: Client, numbers: str) -> None:
    """Both players are told of a move that has been sent."""
    game = harness.games[client]
    pile, count = map(int, numbers.split())
    game.piles[pile] -= count
    if any(game.piles):
        told = Frame("PLAY", (str(2 - game.turn), game.board))
    else:
        told = Frame("OVER", (str(game.turn + 1), game.board, ""))
    expect(harness, client, told)
    expect(harness, game.players[1 - game.turn], told)
    game.turn = 1 - game.turn


@verb
def wins(harness: Harness, client: Client) -> None:
    """Player 1 wins a new game in five moves."""
    game = harness.games[client]
    for pile in reversed(range(5)):
        moves(harness, game.players[game.turn], f"{pile} {game.piles[pile]}")


@verb
def wins_slowly(harness: Harness, client: Client) -> None:
    """Player 1 wins a new game in which every move takes one stone."""
    game = harness.games[client]
    for pile in range(5):
        while game.piles[pile]:
            moves(harness, game.players[game.turn], f"{pile} 1")


@verb
def reopens(harness: Harness, client: Client, name: str) -> None:
    """Opens with a name that has been given up, trying again for as long as it is refused."""
    deadline = harness.waited + NAME_TIMEOUTS * harness.timeout
    label, tries = client.label, 1
    has_played = any(player.name == name for player in harness.games)
    opens(harness, client, name)
    while _is_taken(harness, client) and harness.waited < deadline:
        harness.leave(harness.clients.pop(label))
        harness.sleep(harness.timeout / 8)
        if (tries := tries + 1) in (4, 8) and has_played:
            _play_another_game(harness)
        opens(harness, client := harness.client(label), name)
    expect(harness, client, WAIT)


def _play_another_game(harness: Harness) -> None:
    """Some servers collect a finished game's process only as they start another."""
    findings, topics = list(harness.findings), harness.topics
    with suppress(Stopped):
        play(harness, "y pairs z; y wins")
    for label in harness.clients.keys() & {"y", "z"}:
        harness.leave(harness.clients.pop(label))
    harness.findings, harness.topics = findings, topics  # That game is no part of the case.


def _is_taken(harness: Harness, client: Client) -> bool:
    """Whether the name got FAIL 22. Other cases check the format of that frame."""
    mute = {"late-wait", "no-wait"} & harness.quirks.keys()
    if not mute:
        wake_with_spare(harness, client)
    seconds = harness.settle_time if mute else harness.timeout
    harness.listen([client], seconds, lambda: client.received)
    return any(frame.code == "22" for frame in client.received)


@verb
def meets_or_wins(harness: Harness, client: Client, label: str) -> None:
    """After WAIT, is paired with `label`, or wins by forfeit against a client that has left."""
    if peek(harness, client, harness.timeout * max(harness.grace, 1 / 4)):
        wins_by_forfeit(harness, client)
    else:
        opens(harness, harness.client(label))
        got = peek(harness, client, harness.timeout)
        gone = [other.name for other in harness.clients.values() if other.end is End.LEFT]
        if got and got.kind == "NAME" and got.fields[1] in gone:
            wins_by_forfeit(harness, client)
        else:
            meets(harness, client, label)


@verb
def wins_by_forfeit(harness: Harness, client: Client) -> None:
    """Gets OVER, after moving if that is what it takes for a departure to be noticed."""
    # The one who left may have sent a move, which a simple server reads only on that player's turn.
    moved_on: set[Frame] = set()
    while (got := peek(harness, client, harness.timeout)) and got.kind in ("NAME", "PLAY"):
        client.unread.popleft()
        name = client.last("NAME")
        is_own_turn = got.kind == "PLAY" and name and got.fields[0] == name.fields[0]
        if is_own_turn and got not in moved_on and len(moved_on) < 2:
            moved_on.add(got)
            sends(harness, client, "<MOVE|(4 1)|>")
    if not (got and got.kind == "OVER"):
        stop(harness, client, "OVER, for a forfeit", "forfeit")
