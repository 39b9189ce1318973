"""The text of NIM/3.0's bodies. Programs read the first lines, so their shape is fixed."""

from collections import deque
from collections.abc import Iterable

from nimd.core.match import Match
from nimd.core.recorder import Standing
from nimd.core.result import Result
from nimd.games import Move, Nim, Reason

#: The original client exits on a packet of more than 4,096 bytes. This leaves room for the head
#: and for a closing sentence.
MAX_BODY_BYTES = 3900
MAX_NEWS = 256

_GIVING_UP = {
    Reason.FORFEIT: "has quit",
    Reason.RESIGNED: "has resigned",
    Reason.TIMEOUT: "has run out of time",
}


def state(match: Match) -> str:
    lines = [f"{match.names[0]} vs. {match.names[1]}"]
    if isinstance(match.position, Nim):
        piles = match.position.piles
        lines += ["set " + _columns(range(1, len(piles) + 1)), "size" + _columns(piles)]
    else:
        lines += match.position.picture()
    lines.append(f"{match.names[match.turn]} is to move.")
    if match.opening.difference:
        lines.append(f"This game is {match.opening.game}: {match.opening.difference}.")
    return "\n".join(lines)


def move(match: Match, seat: int, move: Move) -> str:
    name = match.names[seat]
    if isinstance(match.position, Nim):
        piles = match.position.piles
        return f"{name} takes {move[1]} from set {move[0] + 1}\n    {_columns(piles)}"
    words = f"{name} marks row {move[0] + 1}, column {move[1] + 1}"
    return "\n".join([words, *match.position.picture()])


def ending(match: Match, result: Result) -> str:
    lines = []
    if match.position.ending:
        lines.append(move(match, 1 - match.turn, result.moves[-1]))
    if result.winner is not None:
        if result.reason in _GIVING_UP:
            lines.append(f"{result.players[1 - result.winner]} {_GIVING_UP[result.reason]}.")
        lines.append(f"{result.winner_name} wins.")
    elif result.reason is Reason.ABORTED:
        lines.append(f"Game {result.id} was aborted, and nobody has lost.")
    else:
        lines.append(f"{result.players[0]} and {result.players[1]} draw.")
    return "\n".join([*lines, *score(match)])


def score(match: Match) -> list[str]:
    """The line, if there is one, that says how a series or a tournament stands."""
    summary = match.contest and match.contest.summary()
    return [summary] if summary else []


def listing(lines: Iterable[str], total: int) -> str:
    """As many of `total` lines as fit in a packet, then one that counts the rest."""
    kept: list[str] = []
    room = MAX_BODY_BYTES
    for line in lines:
        room -= len(line.encode()) + 1
        if room < 0:
            kept.append(f"... and {total - len(kept)} more")
            break
        kept.append(line)
    return "\n".join(kept)


def leaderboard(standings: Iterable[Standing]) -> str:
    return (
        "\n".join(
            f"{rank}. {row.name}: rating {row.rating:.1f}, {row.wins} won, {row.losses} lost"
            for rank, row in enumerate(standings, 1)
        )
        or "No rated games have been played yet."
    )


def _columns(numbers: Iterable[int]) -> str:
    return "".join(f"  {number}" for number in numbers)


class News:
    """Messages waiting for a user to ask. A reader who falls behind loses the oldest."""

    def __init__(self, items: Iterable[str] = (), lost: int = 0) -> None:
        self.items = deque(items, MAX_NEWS)
        self.lost = lost

    def __bool__(self) -> bool:
        return bool(self.items)

    def add(self, item: str) -> None:
        self.lost += len(self.items) == MAX_NEWS
        self.items.append(item)

    def take(self) -> str:
        """As much as fits in a packet."""
        taken = [f"You fell behind and missed {self.lost} older messages."] if self.lost else []
        self.lost = 0
        room = MAX_BODY_BYTES
        while self.items and (room := room - len(self.items[0].encode()) - 1) >= 0:
            taken.append(self.items.popleft())
        return "\n".join(taken)

    def take_latest(self) -> str:
        """The newest that fits in a packet, for a reader who will not ask again."""
        size = sum(len(item.encode()) + 1 for item in self.items)
        while size > MAX_BODY_BYTES:
            size -= len(self.items.popleft().encode()) + 1
            self.lost += 1
        return self.take()
