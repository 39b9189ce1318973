"""The verbs whose subject is the server: it must last, make room, leak nothing, and rest."""

import time
from collections import Counter
from contextlib import suppress

from attrs import evolve

from nimd.course.check.findings import Source
from nimd.course.check.play.scene import Scene, Stopped
from nimd.course.check.play.verbs import Verb, play

#: A slow server gets through fewer rounds: none begins after this many timeouts, or twice as
#: many for the first few.
TIMEOUTS = 5
#: So many rounds are needed to tell a leak from a pool that is filling.
MIN_ROUNDS = 3
LAST_WORDS_SECONDS = 0.02
#: The ways in which a client's stay can end. A round has one of each.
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

    def __init__(self, scene: Scene, endings: tuple[str, ...]) -> None:
        self._scene = scene
        self.games = 0
        self._play(endings[0])
        self._endings = [endings[0], *filter(self._works, endings[1:])]
        if not self.games:
            self._play(endings[0])  # The server was restarted, and must be running to be measured.
        self._began = time.monotonic()
        self.played = 0

    def _works(self, steps: str) -> bool:
        """An ending that fails the first time is left out, since other cases report it."""
        scene, seconds = self._scene, self._scene.seconds
        scene.seconds = max(seconds / 2, 2 * scene.moment)
        with suppress(Stopped):
            self._play(steps)
            scene.seconds = seconds
            return True
        scene.seconds, self.games = seconds, 0
        scene.findings.clear()
        scene.clear()
        scene.server.stop()
        return False

    def _play(self, steps: str) -> None:
        play(self._scene, steps)
        # Hanging up on a server that is still writing would be another test.
        self._scene.listen(self._scene.peers.values(), LAST_WORDS_SECONDS, bool)
        self._scene.findings.clear()
        self._scene.clear()
        self.games += "pairs" in steps

    def another(self) -> bool:
        """Play a round, if there is time."""
        timeouts = TIMEOUTS if self.played > MIN_ROUNDS else 2 * TIMEOUTS
        if time.monotonic() - self._began > timeouts * self._scene.seconds:
            return False
        # At full speed, games that linger for a second would seem to be running all at once.
        self._scene.sleep(self._scene.seconds / 16)
        for steps in self._endings:
            self._play(steps)
        self.played += 1
        return True


def lasts(scene: Scene, games: str) -> None:
    rounds = _Rounds(scene, ENDINGS)
    try:
        while rounds.games < int(games) and rounds.another():
            pass
    except Stopped:
        said = f"This was after {rounds.games} games that went well."
        worn = {"games": str(rounds.games)}
        scene.findings[:] = [
            evolve(seen, symptom="worn-out", due="", values=worn, details=(*seen.details, said))
            for seen in scene.findings
            if seen.is_doubtful
        ][-1:]
        raise


def hosts(scene: Scene, games: str) -> None:
    """More games begin, and none ends, until so many are on."""
    # Dozens of busy loops would starve the other cases.
    if scene.server.is_busy(scene.moment):
        return
    enough = time.monotonic() + TIMEOUTS * scene.seconds
    while (on := len(scene.games) // 2) < int(games) and time.monotonic() < enough:
        try:
            play(scene, f"a{on + 1} pairs b{on + 1}")
        except Stopped:
            for seen in [seen for seen in scene.findings if seen.is_doubtful][-1:]:
                said = f"This was with {on} games on."
                scene.amend(seen, seen.symptom, seen.source, [said], count=f"{on} games")
            raise


def releases(scene: Scene, rounds: str) -> None:
    """It holds no more of anything after so many rounds than after the first."""
    if not scene.server.is_watched:
        play(scene, ENDINGS[0])
        return
    playing = _Rounds(scene, (*ENDINGS, _DEPARTURE))
    scene.sleep(scene.moment)
    before, games = scene.server.census(), playing.games
    with suppress(Stopped):  # A server that does not last fails another case.
        while playing.played < int(rounds) and playing.another():
            pass
    scene.findings.clear()
    scene.clear()
    if playing.played >= MIN_ROUNDS:
        for what, count in _kept(scene, before, playing.played).items():
            said = f"{count} more after {playing.games - games} games"
            scene.note(f"keeps-{what}", Source.PROOF, [f"The server has {said}."], count=said)


def _kept(scene: Scene, before: Counter[str], rounds: int) -> dict[str, int]:
    """What has grown by about one a round or more, and stays so for two timeouts."""
    least = max(rounds - 2, MIN_ROUNDS)
    for _ in range(16):
        grown = scene.server.census() - before
        if not (kept := {what: count for what, count in grown.items() if count >= least}):
            break
        scene.sleep(scene.seconds / 8)
        # Some servers tidy up only when they are woken.
        with suppress(Stopped):
            play(scene, "a leaves; b leaves")
        scene.findings.clear()
        scene.clear()
    return kept


def rests(scene: Scene) -> None:
    """It uses no processor while it has nothing to do."""
    for state, steps in _IDLE_STATES.items():
        play(scene, steps)
        if all(scene.server.is_busy(scene.seconds / 8) for _ in range(4)):
            said = f"The server kept a processor busy {state}, with nothing to read."
            scene.note("busy", Source.TIMING, [said], state=state)
            return


VERBS: dict[str, Verb] = {"lasts": lasts, "hosts": hosts, "releases": releases, "rests": rests}
