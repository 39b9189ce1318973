"""The lobby and its games as plain data, for the API and the page."""

from collections.abc import Iterator
from itertools import islice

from nimd.core.lobby import Lobby
from nimd.core.match import Match
from nimd.core.names import BOTS
from nimd.core.player import IDLE, Player, Terms
from nimd.core.result import Result, Unrated
from nimd.core.series import LENGTHS, series_of
from nimd.games import BOARDS, GAMES, Position
from nimd.games.strategy import replay
from nimd.records import rows
from nimd.records.rows import Row
from nimd.tournaments.formats import FORMATS

MAX_GAMES_SHOWN = 24
MAX_ONLINE_SHOWN = 8


_WHY_UNRATED = {
    Unrated.ABORTED: "it was cut short",
    Unrated.HOUSE_BOT: "a house bot played",
    Unrated.SANITIZED_NAME: "one player was a guest, or had to take another name",
    Unrated.ABANDONED: "it ended before both had moved",
}


def tables() -> Row:
    """The constants that the page imports from games.js."""
    return {
        "GAMES": games(),
        "BOARDS": boards(),
        "BOTS": {name: level.title() for name, level in BOTS.items()},
        "FORMATS": {id: {"title": f.title, "pairing": f.pairing} for id, f in FORMATS.items()},
        "LENGTHS": LENGTHS,
        "UNRATED": _WHY_UNRATED,
    }


def games() -> Row:
    return {
        id: {
            "title": kind.title,
            "rule": kind.rule,
            "difference": kind.difference,
            "can_be_drawn": kind.can_be_drawn,
            "opening": rows.board(kind()),
        }
        for id, kind in GAMES.items()
    }


def boards() -> Row:
    return {
        id: {"title": title, "game": opening.game, "opening": rows.board(opening)}
        for id, (title, opening) in BOARDS.items()
    }


def _board_id(opening: Position) -> str | None:
    return next((id for id, (_, listed) in BOARDS.items() if listed == opening), None)


def terms(wanted: Terms) -> Row:
    """`board` is null for an opening that `BOARDS` does not list."""
    return {"board": _board_id(wanted.opening), "best_of": wanted.best_of}


# Games


def live_row(lobby: Lobby, match: Match) -> Row:
    return {
        "id": match.id,
        "game": match.opening.game,
        "players": list(match.names),
        "started": rows.timestamp(match.started),
        "position": rows.board(match.position),
        "turn": match.turn,
        "claimed": [lobby.names.is_claimed(name) for name in match.names],
        "tournament": match.contest.tournament if match.contest else None,
    }


def live_game(lobby: Lobby, match: Match) -> Row:
    return live_row(lobby, match) | rows.moves_row(match.opening, match.moves) | {"ended": None}


def finished_game(lobby: Lobby, result: Result) -> Row:
    claimed = [lobby.names.is_claimed(name) for name in result.players]
    # By seat as well as by name, since both players may be named "[forgotten]".
    return rows.replay_row(result) | {"claimed": claimed, "winner_seat": result.winner}


def analysis(result: Result) -> list[Row]:
    """For the opening and after each move: the value to the player to move, and a best move."""
    positions = [result.opening, *(step.after for step in replay(result.opening, result.moves))]
    return [{"value": position.value, "best": _best_move(position)} for position in positions]


def _best_move(position: Position) -> Row | None:
    if position.ending:
        return None
    move = max(position.best_moves(), key=lambda move: position.play(move).ending is not None)
    after = rows.board(position.play(move))
    return {"move": list(move), "words": position.describe(move), "position": after}


def game(lobby: Lobby, match: Match, result: Result | None) -> Row:
    """A game as the page draws it. Pass `result` only once it has been stored."""
    series = series_of(match.contest)
    return (finished_game(lobby, result) if result else live_game(lobby, match)) | {
        "board": _board_id(match.opening),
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


# Players


def online(lobby: Lobby) -> Iterator[Player]:
    """Everyone: first those in a queue, then the others who are not playing, then the rest."""
    players = lobby.players.values()
    yield from lobby.queues.values()
    yield from (player for player in players if not (player.match or player.waiting_for))
    yield from (player for player in players if player.match)


def online_row(lobby: Lobby, player: Player) -> Row:
    return {
        "name": player.name,
        "protocol": player.label,
        "claimed": lobby.names.is_claimed(player.name),
        "state": player.state,
        "playing": player.match and player.match.id,
        "waiting_for": player.waiting_for and terms(player.waiting_for),
        "tournament": player.reserved_by and player.reserved_by.tournament,
        "open_to": _open_to(player),
    }


def _open_to(player: Player) -> list[str]:
    """The games that a page can challenge an idle player to. For a browser, all of them."""
    if player.state is not IDLE:
        return []
    return list(GAMES if player.needs_consent else player.open_to)


def lobby(lobby: Lobby) -> Row:
    matches = islice(lobby.matches.values(), MAX_GAMES_SHOWN)
    return {
        "ports": lobby.stats.ports,
        "private": lobby.names.require_keys,
        "live": len(lobby.matches),
        "games": [live_row(lobby, match) for match in matches],
        "waiting": [
            {"name": player.name, **terms(wanted)} for wanted, player in lobby.queues.items()
        ],
        "here": len(lobby.players),
        "online": [online_row(lobby, player) for player in islice(online(lobby), MAX_ONLINE_SHOWN)],
    }
