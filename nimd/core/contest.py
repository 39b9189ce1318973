"""The base of series, challenges and tournaments."""

from nimd.core.result import Result


class Contest:
    """Arranges several games: it calls `Lobby.start` for each, and is told how each one ends."""

    #: The id to store with its games, if it is a tournament.
    tournament: int | None = None
    #: Seconds for a move, if not the lobby's.
    move_timeout: float | None = None

    def requested_by(self, name: str) -> bool:
        """Whether this player asked to play, rather than being seated by someone else."""
        return True

    def seed(self, names: tuple[str, str]) -> str | None:
        """What fixes a house bot's replies in a game between these two, if they are fixed."""
        return None

    def record_result(self, result: Result, *, interrupted: bool) -> None:
        """Update the score. Start no game yet, because the players have not heard this result.

        `interrupted` means that no game may follow: the lobby is closing, or aborted the match.
        """

    def start_next(self, result: Result) -> None:
        """Everyone has heard the result, so the next game may start."""

    def release(self, name: str) -> None:
        """A player whom this contest had reserved has stopped waiting, or has been seated."""

    def record_refusal(self, name: str, text: str) -> None:
        """The server has refused a message from a player who is waiting or playing here."""

    def summary(self) -> str:
        """A line for the players at the start and the end of each game, if there is one."""
        return ""
