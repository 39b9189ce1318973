"""One attempt at a case: run its steps, collect any crashes, and clean up."""

import re
import string
from collections.abc import Callable
from contextlib import suppress
from enum import Enum, auto

from nimd.course.check.findings import Finding, Source
from nimd.course.check.play.client import Client
from nimd.course.check.play.expecting import peek
from nimd.course.check.play.harness import Harness, Stopped, format_exchange
from nimd.course.check.play.verbs import opens, sends

#: How long to wait for an unresponsive server to exit, before deciding that it is alive.
EXIT_SECONDS = 0.1
#: The symptoms that a crash would account for.
_CRASH_SYMPTOMS = {
    "silence",
    "closed",
    "no-connection",
    "left-open",
    "copy-left-open",
    "worn-out",
    "stops-serving",
}
MAX_ROUNDS = 4


class ServerState(Enum):
    """The state in which an attempt leaves its server."""

    #: It paired two new clients after the case.
    SERVING = auto()
    #: It pairs nobody, and cannot be restarted.
    STUCK = auto()
    STOPPED = auto()


def attempt(
    harness: Harness, steps: Callable[[Harness], None], *, has_paired: bool
) -> tuple[list[Finding], ServerState]:
    """Run the steps and clean up. A server that `has_paired` before must still pair afterwards."""
    try:
        with suppress(Stopped):
            steps(harness)
        for client in harness.clients.values():
            peek(harness, client, 0)  # Unread frames may have quirks too.
        _add_incidents(harness)
        left = _clean_up(harness, has_paired)
        if left is ServerState.STOPPED:
            harness.server.stop()
        return harness.findings, left
    finally:
        harness.reset()


def _clean_up(harness: Harness, has_paired: bool) -> ServerState:
    can_restart = harness.server.can_restart
    # Starting a slow server again is quicker than playing its games out.
    slow = harness.latency > harness.timeout / 16
    if can_restart and (harness.failures or slow or not has_paired):
        return ServerState.STOPPED
    findings, exchange = list(harness.findings), format_exchange(harness.exchange)
    serving = _drain(harness)
    harness.findings = findings  # Findings from the cleanup do not count.
    if has_paired and not serving:
        said = ("After this, it no longer pairs players.",)
        findings.append(Finding("stops-serving", Source.TIMING, exchange=exchange, details=said))
    for client in harness.clients.values():
        harness.leave(client)
    _add_incidents(harness)
    # A thread that is left in a busy loop would disturb later cases, by chance.
    if can_restart and (not serving or harness.failures or harness.server.clock.spinning):
        return ServerState.STOPPED
    return ServerState.SERVING if serving else ServerState.STUCK


def _add_incidents(harness: Harness) -> None:
    """Record crashes and sanitizer reports. A crash replaces the silence or close it caused."""
    unresponsive = [seen for seen in harness.findings if seen.symptom in _CRASH_SYMPTOMS]
    if unresponsive and harness.server.can_restart and not harness.server.has_exited():
        harness.sleep(EXIT_SECONDS)
    incidents = harness.server.incidents(harness.sleep)
    fatal = next((incident for incident in incidents if incident.is_fatal), None)
    if unresponsive and fatal:
        # A crash during cleanup is not charged to a step of the case.
        own = [seen for seen in unresponsive if seen.symptom != "stops-serving"][-1:]
        harness.findings = [
            seen for seen in harness.findings if seen in own or seen not in unresponsive
        ]
        for seen in own:
            incidents.remove(fatal)
            harness.amend(seen, fatal.symptom, Source.BYTES, fatal.lines, **fatal.values)
    exchange = format_exchange(harness.exchange)
    harness.findings += [
        Finding(one.symptom, Source.PROCESS, "", (), one.values, exchange, one.lines)
        for one in incidents
        # A game's process that dies of writing to players who have both gone harms nobody.
        if one.symptom != "child-sigpipe"
    ]


def _drain(harness: Harness) -> bool:
    """Empty the server's queue, and return whether it can still pair two clients.

    Simple servers miss a waiting client's disconnect, and some crash on a player's. So waiting
    clients are given opponents, and games are played to the end.
    """
    labels = iter(string.ascii_uppercase)
    newcomers: list[Client] = []
    with suppress(Stopped):
        _finish_games(harness)
        for _ in range(MAX_ROUNDS):
            while len(_present(harness)) < 2 and len(newcomers) < 2 * MAX_ROUNDS:
                newcomers.append(harness.client(next(labels)))
                opens(harness, newcomers[-1])
            waiting = _present(harness)
            if _paired(harness, waiting):
                _finish_games(harness)
                if not _present(harness):
                    return True
            elif stale := [client for client in waiting if client not in newcomers]:
                for client in stale:
                    harness.leave(client)
            elif _present(harness) == waiting:
                break
    return False


def _present(harness: Harness) -> list[Client]:
    """The clients who may be waiting or playing. The others hang up."""
    for client in harness.clients.values():
        is_finished = any(frame.is_last for frame in client.received)
        if is_finished or not (client.opened or client.last("WAIT")):
            harness.leave(client)
    return [client for client in harness.clients.values() if not client.end]


def _paired(harness: Harness, clients: list[Client]) -> bool:
    def paired() -> bool:
        return any(client.last("NAME") for client in clients)

    harness.listen(clients, harness.timeout, lambda: paired() or any(c.end for c in clients))
    return paired()


def _finish_games(harness: Harness) -> None:
    #: For each player, how many frames had come when it last moved, and the stones that it saw.
    moved: dict[Client, tuple[int, int]] = {}

    def players() -> list[Client]:
        return [client for client in _present(harness) if client.last("NAME")]

    def refused() -> bool:
        return any(new.code for one, (count, _) in moved.items() for new in one.received[count:])

    def to_move() -> list[tuple[Client, list[int]]]:
        turns = ((client, _own_turn(client)) for client in players())
        return [(p, piles) for p, piles in turns if 0 < sum(piles) < moved.get(p, (0, 99))[1]]

    answered = True
    # This ends, because a player moves again only when fewer stones are left.
    while answered and players() and not refused():
        for client, piles in to_move():
            pile = max(pile for pile, size in enumerate(piles) if size)
            moved[client] = len(client.received), sum(piles)
            sends(harness, client, f"<MOVE|({pile} {piles[pile]})|>")
        clients, seconds = harness.clients.values(), max(harness.timeout / 4, harness.settle_time)
        answered = harness.listen(clients, seconds, lambda: to_move() or refused() or not players())
    for client in players():
        harness.leave(client)


def _own_turn(client: Client) -> list[int]:
    """The piles, if it is this player's turn."""
    play, name = client.last("PLAY"), client.last("NAME")
    if play and name and play.fields[0] == name.fields[0]:
        return [*map(int, re.findall("[0-9]", play.fields[1]))][:5]
    return []
