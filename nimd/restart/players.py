"""Players in a snapshot: their names, their places in queues, and the names that are barred.

The clock's readings mean nothing to another process, so times are written as seconds left.
"""

from collections.abc import Mapping

from nimd.core.lobby import Lobby
from nimd.core.player import Player
from nimd.core.result import Unrated
from nimd.restart.snapshot import Plain, dump_terms, load_terms


def dump(lobby: Lobby) -> Plain:
    now, alone = lobby.clock.seconds(), lobby.alone
    return {
        "named": [_dump_player(player, now) for player in lobby.players.values()],
        "queues": [
            {
                "name": player.name,
                "terms": dump_terms(terms),
                "bot_seconds": alone.seconds_left(player) if alone else None,
            }
            for terms, player in lobby.queues.items()
        ],
        "bars": {name: until - now for name, until in lobby.names.bars.items()},
    }


def _dump_player(player: Player, now: float) -> Plain:
    return {
        "name": player.name,
        "key_hash": player.key_hash,
        "unrated": player.unrated,
        "cooldowns": [[*pair, until - now] for pair, until in player.cooldowns.items()],
    }


def load(lobby: Lobby, saved: Plain, arrived: Mapping[str, Player]) -> None:
    """Anyone who has not `arrived`, because their port is no longer served, is left out."""
    now = lobby.clock.seconds()
    for one in saved["named"]:
        if player := arrived.get(one["name"]):
            _load_player(player, one, now)
            lobby.players[player.name] = player
    owed_a_bot = {}
    for place in saved["queues"]:
        if player := lobby.players.get(place["name"]):
            player.waiting_for = terms = load_terms(place["terms"])
            lobby.queues[terms] = player
            owed_a_bot[player] = place["bot_seconds"]
    if lobby.alone is not None:
        lobby.alone.resume(owed_a_bot)
    lobby.names.bars = {name: now + seconds for name, seconds in saved["bars"].items()}


def _load_player(player: Player, saved: Plain, now: float) -> None:
    player.name = saved["name"]
    if saved["key_hash"]:
        player.key_hash = saved["key_hash"]
    if saved["unrated"]:
        player.unrated = Unrated(saved["unrated"])
    if saved["cooldowns"]:
        player.cooldowns = {(a, b): now + seconds for a, b, seconds in saved["cooldowns"]}
