"""Finding the series that a finished game was part of, which the results file does not say."""

from typing import NamedTuple

from nimd.core.lobby import Lobby
from nimd.core.match import Match
from nimd.core.names import BOTS
from nimd.core.result import Result
from nimd.core.series import LENGTHS, series_of
from nimd.records.rows import Row
from nimd.records.store import Store
from nimd.records.tables import queries

MAX_SERIES_REMEMBERED = 1000


class Score(NamedTuple):
    """A series as it stands at its latest game."""

    best_of: int
    #: Which game of the series that is, from 1.
    number: int
    wins: dict[str, int]
    over: bool
    winner: str | None


def _score(match: Match) -> Score | None:
    series = series_of(match.contest)
    if series is None:
        return None
    number = series.played if series.over else series.played + 1
    return Score(series.best_of, number, series.wins, series.over, series.winner)


class SeriesFinder:
    """Knows the series that are being played, and those that ended most recently.

    Nobody plays another game during a series. So if game 3 of a series is a player's latest, their
    two games before it were part of it too, even if the daemon has been restarted since.
    """

    def __init__(self, lobby: Lobby, store: Store) -> None:
        self._lobby = lobby
        self._store = store
        #: By the id of the last game, oldest first.
        self._ended: dict[int, Score] = {}
        lobby.scored = self._remember
        lobby.on_forget.append(self._forget)

    def _remember(self, match: Match) -> None:
        if (score := _score(match)) and score.over:
            self._ended[match.id] = score
            if len(self._ended) > MAX_SERIES_REMEMBERED:
                del self._ended[next(iter(self._ended))]

    def _forget(self, name: str) -> None:
        self._ended = {id: score for id, score in self._ended.items() if name not in score.wins}

    async def find(self, result: Result) -> Row | None:
        """The series' score now, in the order of this game's seats. Raises `RecordsUnavailable`."""
        # A house bot plays many games at once, so follow its opponent.
        name = result.players[result.players[0] in BOTS]
        ids = await self._store.read(lambda db: queries.ids_from(db, result, name, LENGTHS[-1]))
        player = self._lobby.players.get(name)
        if player and player.match:
            ids.append(player.match.id)
        for games_later, id in enumerate(ids):
            match = self._lobby.matches.get(id)
            score = _score(match) if match else self._ended.get(id)
            if score and games_later < score.number and {*score.wins} == {*result.players}:
                return {
                    "best_of": score.best_of,
                    "played": score.number - games_later,
                    "wins": [score.wins[each] for each in result.players],
                    "over": score.over,
                    "winner": score.winner,
                    "latest": id,
                }
        return None
