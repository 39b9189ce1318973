"""The state of the games that a NIM/3.0 user plays or observes.

The protocol has no request for the board of one's own game, so this parses the notifications.
"""

import re
from collections.abc import Iterator

from attrs import define

#: Beyond this many the oldest is dropped, in case the end of a game was missed.
MAX_GAMES = 64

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
class TrackedGame:
    """The last known state of one game."""

    players: tuple[str, str]
    picture: list[str]
    to_move: str

    def lines(self) -> list[str]:
        return [" vs. ".join(self.players), *self.picture, f"{self.to_move} is to move."]


class GameTracker:
    """The games in progress. A player is in one at a time, so they are looked up by name."""

    def __init__(self) -> None:
        self._games: list[TrackedGame] = []

    def __iter__(self) -> Iterator[TrackedGame]:
        return iter(self._games)

    def of(self, name: str) -> TrackedGame | None:
        return next((game for game in self._games if name in game.players), None)

    def forget(self, *names: str) -> None:
        self._games = [game for game in self._games if set(names).isdisjoint(game.players)]

    def read(self, text: str) -> None:
        """Update from the body of a response."""
        for news in _NEWS.finditer(text.replace("\r\n", "\n")):
            if news["title"]:
                first, second = players(news["title"])
                self.forget(first, second)
                picture = _picture(news["opening"], news["first_grid"])
                self._games = [*self._games, TrackedGame((first, second), picture, first)][
                    -MAX_GAMES:
                ]
            elif game := self.of(news["mover"]):
                game.picture = _picture(news["sizes"], news["grid"])
                game.to_move = game.players[game.players[0] == news["mover"]]
            elif game := self.of(news["next"]):
                game.to_move = news["next"]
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
