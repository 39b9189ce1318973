"""The tournaments' target for `tests.fuzz`: the state machine, with the input for its choices."""

import tempfile
from random import Random

from tests.tournaments import test_machine
from tests.tournaments.world import TournamentWorld


class Scripted(Random):
    """Each choice is the next byte, until they run out."""

    def __init__(self, data):
        super().__init__(1)
        self._bytes = iter(data)

    def random(self):
        byte = next(self._bytes, None)
        return super().random() if byte is None else byte / 256


def run(data):
    play = test_machine.play_arena if data[:1] > b"\x7f" else test_machine.play_round_robin
    with tempfile.TemporaryDirectory() as folder:
        world = TournamentWorld(f"{folder}/nimd.db", bot_after=2)
        play(world, Scripted(data[2:]), variant=sum(data[1:2]), steps=len(data) // 2)
        world.finish()


TARGETS = {"tournaments": run}
SEEDS = {"tournaments": Random(1).randbytes(600)}
