"""Games in a snapshot: their moves, offers and clocks, and the contests that they belong to."""

from nimd.core.bots import HouseBot
from nimd.core.challenges import Challenge
from nimd.core.lobby import Lobby
from nimd.core.match import Match, step
from nimd.core.names import BOTS
from nimd.core.player import Player, Terms
from nimd.core.result import Unrated
from nimd.core.series import Series
from nimd.restart.pause import Pause
from nimd.restart.snapshot import Plain, dump_position, load_position


def dump(match: Match, pause: Pause) -> Plain:
    clock = match.move_clock
    return {
        "id": match.id,
        "opening": dump_position(match.opening),
        "names": match.names,
        "unrated": match.unrated,
        "started": match.started,
        "moves": match.moves,
        "offer": match.offer,
        "offers": [[*when, count] for when, count in match.offers.items()],
        "clock": clock
        and {"seconds": clock.seconds, "left": pause.seconds_left(match), "banked": clock.banked},
        "series": _dump_series(match.contest) if isinstance(match.contest, Series) else None,
        "tournament": match.contest and match.contest.tournament,
    }


def _dump_series(series: Series) -> Plain:
    saved = {"best_of": series.best_of, "played": series.played, "wins": [*series.wins.items()]}
    if isinstance(series, Challenge):
        seat = series.players.index(series.challenger)
        return saved | {"challenge": {"seat": seat, "was_waiting": series.was_waiting}}
    return saved


def freeze(match: Match) -> None:
    """The game is the next process's now, so nothing here may move in it or end it."""
    match.decided = True
    for watcher in match.audience:
        if isinstance(watcher, HouseBot):
            watcher.decided(match)


def load(lobby: Lobby, saved: Plain) -> Match:
    """Put a game back as it stood, and tell nobody. Its clock runs once `resume` is called."""
    first, second = saved["names"]
    players = {name: _player(lobby, name) for name in (first, second)}
    opening, clock = load_position(saved["opening"]), saved["clock"]
    match = Match(
        saved["id"],
        opening,
        (first, second),
        referee=lobby,
        move_timeout=clock and clock["seconds"],
        unrated=saved["unrated"] and Unrated(saved["unrated"]),
    )
    lobby.matches[match.id] = match
    for seat, player in enumerate(players.values()):
        if not player.has_left:
            player.sit(match, seat)
    if series := saved["series"]:
        match.contest = _load_series(lobby, series, players, Terms(opening, series["best_of"]))
    match.started, match.offer = saved["started"], saved["offer"]
    if saved["offers"]:
        match.offers = {(moves, seat): count for moves, seat, count in saved["offers"]}
    for a, b in saved["moves"]:
        match.advance((a, b), step(match.position, (a, b))[0])
    return match


def resume(match: Match, saved: Plain) -> None:
    """Start the clock and the house bots, or abort a game whose player could not be carried."""
    if match.move_clock:
        match.move_clock.allow(saved["clock"]["left"])
        match.move_clock.banked = saved["clock"]["banked"]
    seated = [one for one in match.audience if isinstance(one, Player) and one.match is match]
    if len(seated) < len(match.names):
        match.abort()
        return
    for player in seated:
        if isinstance(player, HouseBot):
            player.started(match)


def _player(lobby: Lobby, name: str) -> Player:
    if name in BOTS:
        return lobby.bot(name)
    if name in lobby.players:
        return lobby.players[name]
    absent = Player()
    absent.name, absent.has_left = name, True
    return absent


def _load_series(lobby: Lobby, saved: Plain, by_name: dict[str, Player], terms: Terms) -> Series:
    first, second = (by_name[name] for name, _ in saved["wins"])
    if challenge := saved.get("challenge"):
        series: Series = Challenge(
            lobby, (first, second), terms, challenge["seat"], challenge["was_waiting"]
        )
    else:
        series = Series((first, second), terms, lobby.start)
    series.wins, series.played = dict(saved["wins"]), saved["played"]
    return series
