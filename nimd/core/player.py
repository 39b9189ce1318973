"""What the lobby needs from whoever plays, by whatever way they came in."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from nimd.core.contest import Contest
from nimd.core.match import Match, Watcher
from nimd.core.refusals import NotNow
from nimd.core.result import Unrated
from nimd.games import Position


class Terms(NamedTuple):
    """What is to be played. There is a queue for each."""

    opening: Position
    best_of: int = 1


class Player(Watcher):
    """A connection, a browser's session or a house bot. It overrides the events it can tell."""

    #: The protocol and the peer, as the log, the metrics and the host see them.
    label = address = ""
    #: The games that this player can be challenged to while neither playing nor waiting.
    open_to: Collection[str] = ()
    plays_series = False
    #: Why this player's games are not rated, if they are not.
    unrated: Unrated | None = None

    # The lobby keeps the rest. At most one of `waiting_for`, `reserved_by` and `match` is set.
    name = ""
    #: The hash of the key that the name was taken with, if it was.
    key_hash: str | None = None
    waiting_for: Terms | None = None
    reserved_by: Contest | None = None
    match: Match | None = None
    #: 0 for the first mover and 1 for the second, in the current or the last match.
    seat = 0
    has_left = False
    #: Whether it left because of a bug in the server.
    expelled = False
    #: Until when one name may not challenge another; see `challenges`.
    cooldowns: Mapping[tuple[str, str], float] = {}

    def sit(self, match: Match, seat: int) -> None:
        self.match, self.seat = match, seat
        match.audience += (self,)

    def release_match(self, match: Match) -> None:
        if match is self.match:
            self.match = None
        else:
            super().release_match(match)

    def require_match(self) -> Match:
        if self.match is None:
            raise NotNow("You are not in a game.")
        return self.match

    def busy_reason(self) -> str | None:
        """What keeps this player from any challenge or offer, in words that follow their name."""
        if self.match:
            return "is in a game"
        if self.reserved_by:
            return "is waiting for a tournament game"
        return None

    def challenge_refusal(self, game: str, best_of: int) -> str | None:
        """Why a challenge cannot seat this player, in words that follow their name."""
        if why := self.busy_reason():
            return why
        if game not in ((self.waiting_for.opening.game,) if self.waiting_for else self.open_to):
            return "is not here for this game"
        if best_of > 1 and not self.plays_series:
            return "can play only one game at a sitting"
        return None

    # Events

    def check_presence(self) -> None:
        """This player is about to be paired. One who turns out to have gone leaves now."""

    def queued(self) -> None:
        """This player is waiting, in a queue or for a contest. It may be told more than once."""

    def dismissed(self) -> bool:
        """A contest has no game for this player. One who cannot be told so joins the open queue."""
        return False

    def started(self, match: Match) -> None:
        pass

    def stopping(self, seconds: float | None) -> None:
        """The lobby has closed, and a game in play has this long to finish, if that is known."""

    def kicked(self) -> None:
        """The host has put this player out, and they have left the lobby."""
