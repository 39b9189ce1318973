"""What the lobby needs from whoever plays or watches. A protocol overrides what it can tell."""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING, NamedTuple

from nimd.core.refusals import NotNow
from nimd.games import Move, Position

if TYPE_CHECKING:
    from nimd.core.match import Match
    from nimd.core.result import Result, Unrated


class Terms(NamedTuple):
    """What is to be played. There is a queue for each."""

    opening: Position
    best_of: int = 1


class Watcher:
    """Hears a match's events, each after the match has changed.

    An event may leave the lobby, but must not otherwise act on it before returning: the rest of
    the audience has yet to hear the same event.
    """

    #: The matches being observed. The lobby keeps this.
    observing: tuple[Match, ...] = ()

    def moved(self, match: Match, seat: int, move: Move) -> None:
        """A move was made. The move that ends the game is told by `ended` alone."""

    def draw_offered(self, match: Match, seat: int) -> None:
        pass

    def draw_declined(self, match: Match, seat: int) -> None:
        pass

    def decided(self, match: Match) -> None:
        """The game is over, but its result is not stored yet, so nobody may be told."""

    def ended(self, match: Match, result: Result) -> None:
        """The result may be told. This follows `decided` within a second."""

    def crashed(self) -> None:
        """One of these events raised, and the lobby has put this watcher out."""


class Player(Watcher):
    #: The way in, as the log, the metrics and the lobby page name it.
    label = ""
    #: The games that this player can be challenged to while neither playing nor waiting.
    open_to: Collection[str] = ()
    plays_series = False
    #: Why this player's games are not rated, if they are not.
    unrated: Unrated | None = None

    # The lobby keeps the rest.
    name = ""
    waiting_for: Terms | None = None
    match: Match | None = None
    #: 0 for the first mover and 1 for the second, in the current or the last match.
    seat = 0

    def require_match(self) -> Match:
        if self.match is None:
            raise NotNow("You are not in a game.")
        return self.match

    def check_presence(self) -> None:
        """This player is about to be paired. One who turns out to have gone leaves now."""

    def queued(self) -> None:
        """Nobody was waiting, so this player is."""

    def started(self, match: Match) -> None:
        pass
