"""What the server can say of itself, in its metrics and on its page."""

from collections import Counter

from nimd.games import Reason


class Stats:
    """Counters that only go up, and where the server listens."""

    def __init__(self) -> None:
        self.results: Counter[Reason] = Counter()
        #: By protocol and code.
        self.refusals: Counter[tuple[str, str]] = Counter()
        #: A cache of stored names is dropped when this changes.
        self.names_forgotten = 0
        #: By protocol.
        self.ports: dict[str, int] = {}
