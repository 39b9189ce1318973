"""The ways in which the lobby or a match says no. Each protocol has its own words for them."""

from collections.abc import Mapping
from typing import TypeVar

T = TypeVar("T")


class Refusal(Exception):
    """Nothing has changed. The text is a sentence for the player."""


class NameNotAllowed(Refusal):
    """The name is empty, or has a character that no name may have."""


class NameTooLong(Refusal):
    """The name has too many bytes."""


class NameTaken(Refusal):
    """The name is not available now."""


class KeyNeeded(NameTaken):
    """The name is claimed, the key is wrong, or the server takes nobody without one."""


class NameBarred(NameTaken):
    """The admin has barred this name for a while."""


class NotNow(Refusal):
    """The request does not fit the player's state: no name yet, in a game, or not in one."""


class NotYourTurn(NotNow):
    """The other seat is to move, or the game is over."""


class ShuttingDown(NotNow):
    """No more games are started."""


class NotFound(Refusal):
    """There is no such player or live game."""


class Yourself(Refusal):
    """Nobody challenges themselves, or observes their own game."""


class Impossible(Refusal):
    """The other player or the game is in the wrong state for this."""


class NoMoreGames(Impossible):
    """An exclusive tournament has no games left for its entrant, who may not queue for others."""


def translate(refusal: Exception, answers: Mapping[type[Exception], T], default: T) -> T:
    """A protocol's answer for the refusal's class, or else for its nearest base class."""
    return next((answers[kind] for kind in type(refusal).__mro__ if kind in answers), default)
