"""What arranges more than a queue can: a series, a challenge or a tournament."""

from nimd.core.result import Result


class Contest:
    """Has the lobby `start` its games, and is told how each one ends."""

    #: The id to store with its games, if it is a tournament.
    tournament: int | None = None
    #: Seconds for a move, if not the lobby's.
    move_timeout: float | None = None

    def asked(self, name: str) -> bool:
        """Whether this player asked to play, rather than being seated by someone else."""
        return True

    def count(self, result: Result, *, cut_short: bool) -> None:
        """Keep the score, and start nothing: the players have yet to hear this result.

        `cut_short` says that no game can follow: the lobby is closing, or has called it off.
        """

    def start_next(self, result: Result) -> None:
        """Everyone has heard the result, so the next game may start."""

    def release(self, name: str) -> None:
        """A player whom this contest had reserved has stopped waiting, or has been seated."""

    def summary(self) -> str:
        """A line for the players at the start and the end of each game, if there is one."""
        return ""
