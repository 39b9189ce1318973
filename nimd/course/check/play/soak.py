"""The `server` steps: soak tests for wear, capacity, leaks and busy loops."""

from collections import Counter
from contextlib import suppress

from attrs import evolve

from nimd.course.check.findings import Source
from nimd.course.check.play.harness import Harness, Stopped
from nimd.course.check.play.verbs import Verb, play
from nimd.runtime.plurals import plural

#: A busy loop that prints blocks on its output, so it is detected by its output rate.
BUSY_BYTES_A_SECOND = 20_000
#: It takes this many rounds to tell a leak from a pool that is filling.
MIN_ROUNDS = 3
DRAIN_SECONDS = 0.02
#: The ways in which a connection can end. A round plays each once.
ENDINGS = (
    "a pairs b; a wins",
    "a pairs b; a leaves; b gets <OVER|2|1 3 5 7 9|Forfeit|>",
    "a sends <JUMP|{a}|>; a refused",
    "a pairs b; a sends <OPEN|{a}|>; a refused; a leaves; b gets <OVER|2|1 3 5 7 9|Forfeit|>",
)
_DEPARTURE = "c opens; c gets <WAIT|>; c leaves; c pauses; a pairs b; a wins"
_IDLE_STATES = {
    "while a client waits": "a opens; a gets <WAIT|>",
    "during a game": "b opens; a meets b",
    "after a game": "a wins; a pauses; a leaves; b leaves",
    "after a forfeit": "c pairs d; c leaves; d pauses; d leaves",
    "after a waiting client has left": "e opens; e gets <WAIT|>; e leaves",
}


class _Rounds:
    """Games one after another, of every kind that the server can play at all."""

    def __init__(self, harness: Harness, endings: tuple[str, ...]) -> None:
        self._harness = harness
        self.games = 0
        self._play(endings[0])
        self._endings = [endings[0], *filter(self._works, endings[1:])]
        if not self.games:
            self._play(endings[0])  # The server was restarted, and must be running to be measured.
        self.played = 0

    def _works(self, steps: str) -> bool:
        """An ending that fails the first time is left out, since other cases report it."""
        harness, seconds = self._harness, self._harness.timeout
        # A crash may be a race, which the rounds are the best chance to see again.
        for _ in range(2):
            harness.timeout = max(seconds / 2, 2 * harness.settle_time)
            with suppress(Stopped):
                self._play(steps)
                harness.timeout = seconds
                return True
            harness.timeout, self.games = seconds, 0
            has_crashed = harness.server.has_exited()
            harness.reset()
            harness.server.stop()
            if not has_crashed:
                break
        return False

    def _play(self, steps: str) -> None:
        play(self._harness, steps)
        # Let the server finish writing: other cases test an early disconnect.
        self._harness.listen(self._harness.clients.values(), DRAIN_SECONDS, bool)
        for client in self._harness.clients.values():
            self._harness.leave(client)
        self._harness.reset()
        self.games += "pairs" in steps

    def play_round(self) -> None:
        # At full speed, games that linger for a second would seem to be running all at once.
        self._harness.sleep(self._harness.timeout / 16)
        for steps in self._endings:
            self._play(steps)
        self.played += 1


def survives(harness: Harness, games: str) -> None:
    rounds = _Rounds(harness, ENDINGS)
    try:
        while rounds.games < int(games):
            rounds.play_round()
    except Stopped:
        said = f"This was after {plural(rounds.games, 'game')} that went well."
        worn = {"games": str(rounds.games)}
        harness.findings = [
            evolve(
                seen, symptom="worn-out", expected="", values=worn, details=(*seen.details, said)
            )
            for seen in harness.failures[-1:]
        ]
        raise


def hosts(harness: Harness, games: str) -> None:
    """Start games, and finish none, until this many are running."""
    if _found_busy(harness, "during a game"):
        # Dozens of busy loops would starve the other cases.
        harness.give_up("has a busy loop, so no crowd was tried")
    while (on := len(harness.games) // 2) < int(games):
        try:
            play(harness, f"a{on + 1} pairs b{on + 1}")
        except Stopped:
            for seen in harness.failures[-1:]:
                count = plural(on, "game")
                said = f"This was with {count} on."
                harness.amend(seen, seen.symptom, seen.source, [said], count=count)
            raise


def leaks_nothing(harness: Harness, rounds: str) -> None:
    """The server holds no more resources after these rounds than after the first."""
    if not harness.server.is_watched:
        play(harness, ENDINGS[0])
        return
    playing = _Rounds(harness, (*ENDINGS, _DEPARTURE))
    harness.sleep(harness.settle_time)
    before, games = _count_resources(harness), playing.games
    with suppress(Stopped):  # A server that does not last fails another case.
        while playing.played < int(rounds):
            playing.play_round()
    harness.reset()
    if playing.played < MIN_ROUNDS:
        harness.give_up("did not last long enough for leaks to be counted")
    for what, count in _leaked(harness, before, playing.played).items():
        said = f"{count} more after {playing.games - games} games"
        harness.record(f"keeps-{what}", Source.PROOF, [f"The server has {said}."], count=said)


def _leaked(harness: Harness, before: Counter[str], rounds: int) -> dict[str, int]:
    """The resources that grew by about one a round, and are not freed within two timeouts."""
    least = max(rounds - 2, MIN_ROUNDS)
    for _ in range(16):
        grown = _count_resources(harness) - before
        if not (kept := {what: count for what, count in grown.items() if count >= least}):
            break
        harness.sleep(harness.timeout / 8)
        # Some servers clean up only when they are woken.
        with suppress(Stopped):
            play(harness, "a leaves; b leaves")
        harness.reset()
    return kept


def idles(harness: Harness) -> None:
    """It uses no processor while it has nothing to do."""
    for state, steps in _IDLE_STATES.items():
        play(harness, steps)
        if _found_busy(harness, state):
            return


def _found_busy(harness: Harness, state: str) -> bool:
    if not all(_is_busy(harness, harness.timeout / 8) for _ in range(4)):
        return False
    said = f"The server kept a processor busy {state}, with nothing to read."
    if state == "after a game" and _polls_closed_sockets(harness):
        then = "That thread then began to poll the connections of new clients."
        harness.findings = [seen for seen in harness.findings if not seen.needs_retry]
        harness.record("stale-descriptors", Source.PROOF, [said, then])
    else:
        harness.record("busy", Source.TIMING, [said], state=state)
    return True


def _polls_closed_sockets(harness: Harness) -> bool:
    """Whether a spinning thread rests, or interferes, once newcomers have its descriptors."""
    if _count_resources(harness)["threads"] < 2:
        return False
    try:
        # It takes two pairs: a blocked accept has already set the next number aside.
        play(harness, "w pairs x; y pairs z; y pauses")
    except Stopped:
        return any(seen.symptom == "refused" for seen in harness.findings)
    return not any(_is_busy(harness, harness.timeout / 8) for _ in range(2))


def _is_busy(harness: Harness, seconds: float) -> bool:
    if (tree := harness.server.tree) is None:
        return False
    tree.process.read_output()
    written = tree.process.written
    harness.sleep(seconds)
    tree.process.read_output()
    is_flooding = tree.process.written - written > BUSY_BYTES_A_SECOND * seconds
    return is_flooding or bool(harness.server.clock.spinning)


def _count_resources(harness: Harness) -> Counter[str]:
    return tree.count_resources() if (tree := harness.server.tree) else Counter()


VERBS: dict[str, Verb] = {verb.__name__: verb for verb in (survives, hosts, leaks_nothing, idles)}
