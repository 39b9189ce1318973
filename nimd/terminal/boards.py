"""The games that a NIM/3.0 user plays and observes, pieced together from what they are told.

The protocol has no request for the board of one's own game, but the shape of its news is fixed.
"""

import re
from collections.abc import Iterator

from attrs import define

#: The oldest board is forgotten beyond this many, as when a reader misses the news of an ending.
MAX_BOARDS = 64

_SIZES = r"(?:[ \t]+[0-9]+)+"
_GRID = r" +1 2 3(?:\n[123] .*){3}"
_KINDS_OF_NEWS = (
    rf"(?P<title>.+ vs\. .+)\n(?:set.*\nsize(?P<opening>{_SIZES})|(?P<first_grid>{_GRID}))",
    rf"(?P<mover>.+) (?:takes .*\n(?P<sizes>{_SIZES})|marks row .*\n(?P<grid>{_GRID}))",
    r"(?P<next>.+) is to move\.",
    r"(?P<finisher>.+) (?:wins|has quit)\.",
    r"(?P<drawn>.+ and .+) draw\.",
)
_NEWS = re.compile(rf"(?m)^(?:{'|'.join(_KINDS_OF_NEWS)})[ \t]*$")


@define
class Board:
    """One game, as it was last heard of."""

    players: tuple[str, str]
    picture: list[str]
    to_move: str

    def lines(self) -> list[str]:
        return [" vs. ".join(self.players), *self.picture, f"{self.to_move} is to move."]


class Boards:
    """The games in progress. A name is in one at a time, so a player's name finds theirs."""

    def __init__(self) -> None:
        self._boards: list[Board] = []

    def __iter__(self) -> Iterator[Board]:
        return iter(self._boards)

    def of(self, name: str) -> Board | None:
        return next((board for board in self._boards if name in board.players), None)

    def forget(self, *names: str) -> None:
        self._boards = [board for board in self._boards if set(names).isdisjoint(board.players)]

    def read(self, text: str) -> None:
        """Take in the body of a response."""
        for news in _NEWS.finditer(text.replace("\r\n", "\n")):
            if news["title"]:
                first, second = players(news["title"])
                self.forget(first, second)
                picture = _picture(news["opening"], news["first_grid"])
                self._boards = [*self._boards, Board((first, second), picture, first)][-MAX_BOARDS:]
            elif board := self.of(news["mover"]):
                board.picture = _picture(news["sizes"], news["grid"])
                board.to_move = board.players[board.players[0] == news["mover"]]
            elif board := self.of(news["next"]):
                board.to_move = news["next"]
            elif news["finisher"]:
                self.forget(news["finisher"])
            elif news["drawn"]:
                self.forget(*news["drawn"].split(" and "))


def players(state: str) -> tuple[str, str]:
    """The names in the first line of a game's state."""
    first, _, second = state.partition("\n")[0].rstrip("\r").partition(" vs. ")
    return first, second


def _picture(sizes: str | None, grid: str) -> list[str]:
    if sizes is None:
        return grid.split("\n")
    columns = list(enumerate(sizes.split(), 1))
    return [
        "set " + "".join(f"  {number:>{len(size)}}" for number, size in columns),
        "size" + "".join(f"  {size}" for _, size in columns),
    ]
