"""A tournament's report, laid out for a terminal or a gradebook."""

import argparse
from collections.abc import Iterator

from nimd.console import tables
from nimd.console.output import note, say
from nimd.core.names import BOTS
from nimd.games import GAMES
from nimd.records.rows import Row
from nimd.runtime.plurals import plural
from nimd.tournaments.formats import format_named
from nimd.tournaments.formats.base import duration

FIELDS = (
    *("rank", "name", "points", "games", "accuracy", "wins", "draws", "losses"),
    *("won_by_forfeit", "lost_by_forfeit", "games_left", "status", "claimed"),
    *("forfeit_losses", "timeout_losses", "last_refusal"),
)
MAX_CROSSTABLE = 40
MAX_HOLDING_UP = 10

_COUNTS_NOTED = {
    "won_by_forfeit": "won by forfeit",
    "forfeit_losses": "lost by forfeit",
    "timeout_losses": "lost on time",
}


def show_report(options: argparse.Namespace, report: Row, is_live: bool) -> None:
    say(f"Tournament {report['id']}: {report['title']}", "bold")
    say(_rules(report))
    say(_progress(report))
    if report["state"] == "running" and not is_live:
        say("No daemon has answered, so who is here is not known.", "yellow")
    say()
    show_standings(options, report)
    if report["dropped"]:
        say(f"Dropped, with their games: {'; '.join(report['dropped'])}.")
    if report["standings"]:
        say()
        _show_crosstable(report)
    if report["holding_up"]:
        say()
        _show_holding_up(report["holding_up"])
    if refused := [row for row in report["standings"] if row["last_refusal"]]:
        say()
        cells = ([row["name"], row["last_refusal"]] for row in refused)
        tables.print_table(cells, ["Name", "Last refusal"])


def show_standings(options: argparse.Namespace, report: Row) -> None:
    tables.show(
        options,
        report["standings"],
        fields=FIELDS,
        headings=(">#", "Name", ">Points", ">Games", ">Won", ">Drawn", ">Lost", ">Accuracy", ""),
        cells=lambda row: [
            *(str(row[key]) for key in ("rank", "name", "points", "games")),
            *(str(row[key]) for key in ("wins", "draws", "losses")),
            tables.percent(row["accuracy"]),
            ", ".join(_notes(row)),
        ],
        nothing="Nobody has joined.",
    )


def advice(report: Row) -> Iterator[str]:
    """Lines for the admin who has just started the tournament."""
    yield _rules(report)
    yield from format_named(report["format"]).advice(report)
    if (game := GAMES[report["game"]]).base_game != game.game:
        who = "Every client" if report["open"] else "An entrant's client"
        yield (
            f"{who} that asks for {GAMES[game.base_game].title} will be given {game.title}"
            " until the end, and NGP cannot tell it so. Tell the players, and give nimd bot"
            f" --game {game.game}."
        )
    if keyless := sum(not (row["claimed"] or row["name"] in BOTS) for row in report["standings"]):
        yield (
            f"Names with no key: {keyless:,}. Anyone can play under those, or with --require-keys,"
            " nobody. See nimd admin keys."
        )


def warn_of_unearned_points(report: Row) -> None:
    """Others' forfeits give points even to an entrant whose client cannot play."""
    rows = (row for row in report["standings"] if row["name"] not in BOTS)
    if names := [row["name"] for row in rows if row["points"] and row["accuracy"] is None]:
        note(f"Check these, who have points but made no move that mattered: {'; '.join(names)}.")


def most_points(report: Row) -> int | None:
    """What winning every game would score. None if the format does not fix the number of games."""
    return 2 * report["pairs"] * (report["entrants"] - 1) if report["pairs"] else None


def _rules(report: Row) -> str:
    kind = format_named(report["format"]).describe(report)
    openings = ", random openings" if report["openings"] == "random" else ""
    exclusive = ", exclusive" if report["exclusive"] else ""
    return f"{kind}, {report['game']}{openings}, {report['move_timeout']:g} s a move{exclusive}."


def _progress(report: Row) -> str:
    played = f"{plural(report['games'], 'game')} played"
    if report["state"] != "running":
        ended = tables.local_time(report["ended"])
        return f"{report['state'].capitalize()} at {ended}, with {played}."
    return f"Running: {played}{format_named(report['format']).describe_progress(report)}"


def _notes(row: Row) -> Iterator[str]:
    if row["lost_by_forfeit"]:
        yield f"forfeited {plural(row['lost_by_forfeit'], 'game')}"
    elif row["status"] != "finished":
        yield row["status"]
        if row["games_left"]:
            yield f"{row['games_left']:,} to play"
    elif row["games_left"]:
        yield f"{row['games_left']:,} not played"
    for key, words in _COUNTS_NOTED.items():
        if row[key]:
            yield f"{row[key]:,} {words}"


def _show_crosstable(report: Row) -> None:
    names = [row["name"] for row in report["standings"]]
    if len(names) > MAX_CROSSTABLE:
        say(f"With more than {MAX_CROSSTABLE} entrants, the crosstable is only in --json.")
        return
    places = range(1, len(names) + 1)
    rows = [
        [str(place), name, *("." if points is None else str(points) for points in cells)]
        for place, name, cells in zip(places, names, report["crosstable"], strict=True)
    ]
    for place, row in zip(places, rows, strict=True):
        row[place + 1] = "x"
    tables.print_table(rows, [">", "Points against", *(f">{place}" for place in places)])


def _show_holding_up(rows: list[Row]) -> None:
    cells = (
        [
            row["name"],
            duration(row["away_seconds"]),
            str(row["keeps_waiting"]),
            "-" if row["forfeits_in"] is None else duration(row["forfeits_in"]),
        ]
        for row in rows[:MAX_HOLDING_UP]
    )
    tables.print_table(cells, ["Holding things up", ">Away for", ">Keeps waiting", ">Forfeits in"])
    if len(rows) > MAX_HOLDING_UP:
        say(f"and {len(rows) - MAX_HOLDING_UP:,} more")
