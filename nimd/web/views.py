"""The lobby and its games as plain data, for the API and the page."""

from itertools import islice

from nimd.core.lobby import Lobby
from nimd.core.match import Match
from nimd.core.player import Terms
from nimd.core.result import Result
from nimd.core.series import series_of
from nimd.games import Nim, Position, TicTacToe
from nimd.records import rows
from nimd.records.rows import Row

#: What a browser can ask to play. The first is NGP's board, then HELLO's, then TTT's.
BOARDS: dict[str, Position] = {"nim": Nim(), "heaps": Nim((3, 4, 5)), "tictactoe": TicTacToe()}
_BOARD_NAMES = {opening: name for name, opening in BOARDS.items()}

MAX_GAMES_SHOWN = 24
MAX_IDLE_SHOWN = 24


def terms(wanted: Terms) -> Row:
    """`board` is null for an opening that `BOARDS` does not list."""
    return {"board": _BOARD_NAMES.get(wanted.opening), "best_of": wanted.best_of}


def live_row(match: Match) -> Row:
    return {
        "id": match.id,
        "game": match.opening.game,
        "players": list(match.names),
        "started": rows.timestamp(match.started),
        "position": rows.board(match.position),
        "turn": match.turn,
    }


def live_game(match: Match) -> Row:
    return live_row(match) | rows.course(match.opening, match.moves) | {"ended": None}


def game(match: Match, result: Result | None) -> Row:
    """A game as the page draws it. The result is shown only once it may be told."""
    series = series_of(match.contest)
    return (rows.replay_row(result) if result else live_game(match)) | {
        "offer": match.offer,
        "seconds_left": match.move_clock.seconds_left if match.move_clock else None,
        "series": series
        and {
            "best_of": series.best_of,
            "played": series.played,
            "wins": [series.wins[name] for name in match.names],
            "over": series.over,
            "winner": series.winner,
        },
    }


def lobby(lobby: Lobby) -> Row:
    idle = (
        {"name": name, "via": player.label, "games": list(player.open_to)}
        for name, player in lobby.players.items()
        if player.open_to and not (player.match or player.waiting_for)
    )
    return {
        "live": len(lobby.matches),
        "games": [*map(live_row, islice(lobby.matches.values(), MAX_GAMES_SHOWN))],
        "waiting": [
            {"name": player.name, "via": player.label, **terms(wanted)}
            for wanted, player in lobby.queues.items()
        ],
        "idle": [*islice(idle, MAX_IDLE_SHOWN)],
    }
