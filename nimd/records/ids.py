"""Game ids, handed out without waiting for the database."""

import itertools
import secrets
from collections.abc import Callable

from twisted.internet.defer import Deferred

#: How many are reserved at a time, and so about how many a crash skips.
BLOCK = 1000


def spare(number: int) -> int:
    """An id above 2**52: out of reach of counting, and still exact in JavaScript."""
    return 2**52 + number % 2**51


class Ids:
    """Takes ids from a block reserved in the database, and asks for the next in good time.

    If the database fails for so long that they run out, play goes on with spare ones.
    """

    def __init__(self, reserve: Callable[[], Deferred[range]]) -> None:
        self._reserve = reserve
        self._blocks: list[range] = []
        self._asking = False
        self._spare = itertools.count(spare(secrets.randbits(64)))

    @property
    def unused(self) -> list[range]:
        """Latest first, the order in which they can be handed back."""
        return self._blocks[::-1]

    def add(self, block: range) -> None:
        self._blocks.append(block)

    def renew(self) -> None:
        """Change to ids from another file, in which the ones at hand may be taken."""

        def replace(block: range) -> None:
            self._blocks = [block]

        self._reserve().addCallback(replace).addBoth(self._answered)

    def take(self) -> int:
        blocks = self._blocks
        if not self._asking and sum(map(len, blocks)) < BLOCK * 0.9:
            self._asking = True
            self._reserve().addCallback(self.add).addBoth(self._answered)
        if not blocks:
            return next(self._spare)
        id, blocks[0] = blocks[0].start, blocks[0][1:]
        if not blocks[0]:
            del blocks[0]
        return id

    def _answered(self, outcome: object) -> None:
        # A failure is not logged here: writing results reports the same trouble.
        self._asking = False
