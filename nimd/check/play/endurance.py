"""The verbs whose subject is the server: it must last, leak nothing, and rest when it is idle."""

import time
from collections import Counter
from contextlib import suppress

from attrs import evolve

from nimd.check.findings import Source
from nimd.check.play.scene import Scene, Stopped
from nimd.check.play.verbs import Verb, play

#: A slow server gets through fewer rounds: none begins after this many timeouts.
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
    "after a game": "a leaves; b pauses; b leaves",
    "after a waiting client has left": "c opens; c leaves",
}


class _Rounds:
    """Games one after another, of every kind that the server can play at all."""

    def __init__(self, scene: Scene, endings: tuple[str, ...]) -> None:
        self._scene = scene
        self._deadline = time.monotonic() + TIMEOUTS * scene.seconds
        self.games = 0
        self._endings = [steps for steps in endings if self._works(steps, steps is endings[0])]

    def _works(self, steps: str, needed: bool) -> bool:
        """An ending that fails the first time is left out, since other cases report it."""
        try:
            self._play(steps)
        except Stopped:
            if needed:
                raise
            self._scene.findings.clear()
            self._scene.clear()
            self._scene.server.stop()
            self.games = 0
            return False
        return True

    def _play(self, steps: str) -> None:
        play(self._scene, steps)
        # Hanging up on a server that is still writing would be another test.
        self._scene.listen(self._scene.peers.values(), LAST_WORDS_SECONDS, bool)
        self._scene.findings.clear()
        self._scene.clear()
        self.games += "pairs" in steps

    def another(self) -> bool:
        """Play a round, if there is time."""
        if time.monotonic() > self._deadline:
            return False
        # At full speed, games that linger for a second would seem to be running all at once.
        self._scene.sleep(self._scene.seconds / 16)
        for steps in self._endings:
            self._play(steps)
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


def releases(scene: Scene, rounds: str) -> None:
    """It holds no more of anything after so many rounds than after the first."""
    if not scene.server.is_watched:
        play(scene, ENDINGS[0])
        return
    playing = _Rounds(scene, (*ENDINGS, _DEPARTURE))
    scene.sleep(scene.moment)
    before, games, played = scene.server.census(), playing.games, 0
    with suppress(Stopped):  # A server that does not last fails another case.
        while played < int(rounds) and playing.another():
            played += 1
    scene.findings.clear()
    scene.clear()
    if played >= MIN_ROUNDS:
        for what, count in _kept(scene, before, played).items():
            said = f"{count} more after {playing.games - games} games"
            scene.note(f"keeps-{what}", Source.TIMING, [f"The server has {said}."], count=said)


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


VERBS: dict[str, Verb] = {"lasts": lasts, "releases": releases, "rests": rests}
