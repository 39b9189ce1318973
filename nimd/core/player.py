"""A player, whichever protocol they use, and every change of their state."""

from collections.abc import Collection, Mapping
from enum import StrEnum
from typing import NamedTuple, Self

from nimd.core.contest import Contest
from nimd.core.match import Match, Watcher
from nimd.core.refusals import NoMoreGames, NotNow
from nimd.core.result import Unrated
from nimd.games import GAMES, Position, restore_position
from nimd.runtime.json_types import Json


class State(StrEnum):
    """What a player is doing. `nimd admin who` and the API show these values."""

    UNNAMED = "unnamed"
    IDLE = "idle"
    #: In a queue (see `waiting_for`), or for a contest's next game (see `reserved_by`).
    WAITING = "waiting"
    PLAYING = "playing"
    GONE = "gone"


# Speed: a member is slow to look up through its class.
UNNAMED, IDLE, WAITING, PLAYING, GONE = State

#: The states that can follow each state.
TRANSITIONS = {
    UNNAMED: (IDLE, GONE),
    IDLE: (WAITING, PLAYING, GONE),
    WAITING: (IDLE,),
    PLAYING: (IDLE, GONE),
    GONE: (GONE,),
}


class Terms(NamedTuple):
    """What a player asks to play: a board, and the length of the series. Each has its own queue."""

    opening: Position
    best_of: int = 1

    def snapshot(self) -> Json:
        return [self.opening.snapshot(), self.best_of]

    @classmethod
    def restore(cls, saved: Json) -> Self:
        opening, best_of = saved
        return cls(restore_position(opening), best_of)


class Player(Watcher):
    """A connection, a browser's session or a house bot. A subclass overrides the events."""

    #: The protocol and the peer's address, for the log, the metrics and `nimd admin who`.
    label = address = ""
    #: The games that this player can be challenged to while idle.
    open_to: Collection[str] = ()
    plays_series = False
    #: Whether this player is only ever seated in a game that they asked for or accepted.
    needs_consent = False
    #: Why this player's games are not rated, if they are not.
    unrated: Unrated | None = None
    #: Until when one name may not challenge another; see `challenges`.
    cooldowns: Mapping[tuple[str, str], float] = {}
    #: Whether a bug in the server removed this player.
    expelled = False

    def __init__(self) -> None:
        # Only the transitions below change these. Speed: a default on the class would slow reads.
        self.state = UNNAMED
        self.name = ""
        #: The hash of the key that the player gave for the name, if they gave one.
        self.key_hash: str | None = None
        self.waiting_for: Terms | None = None
        self.reserved_by: Contest | None = None
        self.match: Match | None = None
        #: 0 for the first mover and 1 for the second, in the current or the last match.
        self.seat = 0

    # Transitions

    def _enter(self, state: State) -> None:
        assert state in TRANSITIONS[self.state], f"from {self.state} to {state}"
        self.state = state

    def take_name(self, name: str, key_hash: str | None = None) -> None:
        self._enter(IDLE)
        self.name = name
        if key_hash:
            self.key_hash = key_hash

    def wait_in_queue(self, terms: Terms) -> None:
        self._enter(WAITING)
        self.waiting_for = terms

    def wait_for_contest(self, contest: Contest) -> None:
        self._enter(WAITING)
        self.reserved_by = contest

    def stop_waiting(self) -> None:
        self._enter(IDLE)
        self.waiting_for = self.reserved_by = None

    def sit(self, match: Match, seat: int) -> None:
        self._enter(PLAYING)
        self.match, self.seat = match, seat
        match.audience += (self,)

    def release_match(self, match: Match) -> None:
        if match is self.match:
            self._enter(IDLE)
            self.match = None
        else:
            super().release_match(match)

    def mark_gone(self) -> None:
        self._enter(GONE)
        if self.match:
            self.match.drop(self)
            self.match = None

    @property
    def has_left(self) -> bool:
        return self.state is GONE

    def require_match(self) -> Match:
        if self.match is None:
            raise NotNow("You are not in a game.")
        return self.match

    def board_for(self, game: str) -> Position:
        """The board that this player asks for to enter a tournament of `game`.

        Only the page can name a variant. Every protocol enters one by asking for its base game.
        """
        return GAMES[game if self.needs_consent else GAMES[game].base_game]()

    # Events

    def check_presence(self) -> None:
        """The player is about to be paired. If their client has hung up, leave the lobby now."""

    def yield_name(self) -> None:
        """Another client has come with this player's key. To let it in, release the name now."""

    def queued(self) -> None:
        """The player is waiting, in a queue or for a contest. This may be called repeatedly."""

    def notify_no_game(self) -> bool:
        """A contest has no game for the player. Return False to put them in the open queue."""
        return False

    def seek_refused(self, refusal: NoMoreGames) -> None:
        """The player was waiting for a contest, and is not allowed in the open queue instead."""

    def started(self, match: Match) -> None:
        pass

    def stopping(self, seconds: float | None) -> None:
        """The lobby has closed, and a game in play has this long to finish, if that is known."""

    def kicked(self) -> None:
        """The admin has removed the player from the lobby, so disconnect them."""

    # Restarts

    #: Restoring the queues, contests and matches makes the transitions again.
    transient: tuple[str, ...] = (
        "state",
        "waiting_for",
        "reserved_by",
        "match",
        "seat",
        "expelled",
    )

    def snapshot_player(self, now: float) -> Json:
        return {
            "name": self.name,
            "key_hash": self.key_hash,
            "unrated": self.unrated,
            "cooldowns": [[*pair, until - now] for pair, until in self.cooldowns.items()],
        }

    def restore_player(self, saved: Json, now: float) -> None:
        self.take_name(saved["name"], saved["key_hash"])
        if saved["unrated"]:
            self.unrated = Unrated(saved["unrated"])
        if saved["cooldowns"]:
            self.cooldowns = {(a, b): now + seconds for a, b, seconds in saved["cooldowns"]}
