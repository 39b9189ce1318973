"""Game ids, handed out without waiting for the database."""

import itertools
import secrets
from collections.abc import Callable

from twisted.internet.defer import Deferred

#: How many are reserved at a time, and so about how many a crash skips.
BLOCK_SIZE = 1000


def fallback_id(number: int) -> int:
    """An id above 2**52, which counting never reaches and JavaScript still holds exactly."""
    return 2**52 + number % 2**51


class IdAllocator:
    """Takes ids from a block reserved in the database, and reserves the next block early.

    If the database fails for so long that the blocks run out, games get fallback ids.
    """

    def __init__(self, reserve: Callable[[], Deferred[range]]) -> None:
        self._reserve = reserve
        self._blocks: list[range] = []
        self._reserving = False
        self._fallback = itertools.count(fallback_id(secrets.randbits(64)))

    @property
    def unused(self) -> list[range]:
        """Latest first, the order in which they can be handed back."""
        return self._blocks[::-1]

    def add(self, block: range) -> None:
        self._blocks.append(block)

    def renew(self) -> None:
        """Replace the blocks after a change of file, since the new file may have used those ids."""

        def replace(block: range) -> None:
            self._blocks = [block]

        self._reserve().addCallback(replace).addBoth(self._reserved)

    def take(self) -> int:
        blocks = self._blocks
        if not self._reserving and sum(map(len, blocks)) < BLOCK_SIZE * 0.9:
            self._reserving = True
            self._reserve().addCallback(self.add).addBoth(self._reserved)
        if not blocks:
            return next(self._fallback)
        id, blocks[0] = blocks[0].start, blocks[0][1:]
        if not blocks[0]:
            del blocks[0]
        return id

    def _reserved(self, outcome: object) -> None:
        # A failure is not logged here: writing results logs the same failure.
        self._reserving = False
