"""`nimd tournament`: start, list, show, change and stop tournaments."""

import argparse
import json
import os
import sqlite3
import sys
from collections.abc import Callable
from typing import Any

from nimd.admin import commands
from nimd.admin.remote import daemons
from nimd.admin.remote.admin import RemoteAdmin
from nimd.admin.remote.holders import Holders
from nimd.console import output, tables
from nimd.console.arguments import Actions, Failed, Parser, WrongUsage, player_name, whole_number
from nimd.console.output import note, say
from nimd.core.names import BOTS, keys
from nimd.core.refusals import NotFound, Refusal
from nimd.course import gradebook, roster
from nimd.course.roster.players import explain
from nimd.records import command_line
from nimd.records.rows import Row
from nimd.tournaments import plan, printing, reports
from nimd.tournaments.formats import DEFAULT_FORMAT, FORMATS
from nimd.tournaments.formats.base import BadPlan
from nimd.tournaments.formats.round_robin import AWAY_MINUTES

LIST_FIELDS = ("id", "title", "format", "game", "state", "entrants", "games", "started", "ended")


def main(arguments: list[str]) -> int:
    _actions().run(arguments)
    return 0


def _actions() -> Actions:
    actions = Actions("tournament", "Run a round robin or an arena among the daemon's players.")
    start = actions.add("start", _start, "start a tournament, and print its id")
    _add_plan_options(start)
    every = actions.add("list", _list, "list tournaments, newest first")
    show = actions.add(
        "show", _show, "show the standings, a crosstable and who is holding things up"
    )
    stop = actions.add("stop", _stop, "end a tournament with the standings as they are")
    add = actions.add("add", _add, "add entrants, or take back those who forfeited or were dropped")
    drop = actions.add("drop", _drop, "take entrants out, so that their games count for nobody")
    for each in show, stop, add, drop:
        each.add_argument("id", metavar="ID", type=whole_number, help="as start or list gives it")
    for each in add, drop:
        each.add_argument("names", metavar="NAME", nargs="+", type=player_name, help="a player")
    for each in every, show:
        tables.add_format_options(each)
    roster.add_roster_options(show)
    gradebook.add_gradebook_options(show)
    daemons.add_daemon_options(actions.parser, start, every, show, stop, add, drop)
    return actions


def _add_plan_options(parser: Parser) -> None:
    add = parser.add_argument
    add("title", metavar="TITLE", type=player_name, help="as the standings and the page show it")
    add("--format", choices=list(FORMATS), default=DEFAULT_FORMAT, help="default: %(default)s")
    roster.add_roster_options(parser)
    add("--bot", choices=BOTS, action="append", default=[], help="enter a house bot as well")
    command_line.add_game_option(parser, "nim")
    add(
        "--openings",
        choices=plan.OPENINGS,
        default="standard",
        help="random draws five piles of 1 to 9 stones (default: standard)",
    )
    add(
        "--pairs",
        metavar="N",
        type=whole_number,
        help="round robin: how often any two play a pair of games (default: 1)",
    )
    add("--minutes", metavar="N", type=number, help="how long an arena lasts, or a round robin may")
    add(
        "--move-timeout",
        metavar="SECONDS",
        type=number,
        default=plan.MOVE_SECONDS,
        help=f"the time for a move (default: {plan.MOVE_SECONDS})",
    )
    add(
        "--away-minutes",
        metavar="N",
        type=number,
        help=f"round robin: this long away forfeits what is left"
        f" (default: --minutes, or else {AWAY_MINUTES})",
    )
    add(
        "--exclusive",
        action="store_true",
        help="refuse entrants who have no games left, instead of giving them ordinary games",
    )


def number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number") from None


def _start(options: argparse.Namespace) -> None:
    listed = roster.read_roster(options, keys.accept_listed)
    holders, players = None, {}
    if listed:
        holders = Holders(options)
        claimed = [name for name, _ in RemoteAdmin(options).claims()]
        players = holders.enrol(listed.people, claimed)
    given = vars(options) | {
        "roster": None if options.roster is None else [*players],
        "bots": options.bot,
    }
    asked = plan.Plan(**{field: given[field] for field in plan.Plan._fields})
    try:
        asked.check()
    except Refusal as refusal:
        raise (WrongUsage if isinstance(refusal, BadPlan) else Failed)(refusal) from None
    report = daemons.ask(options, commands.StartTournament, plan=asked._asdict())["report"]
    say(f"{report['id']} is the id of {report['title']}, which has started.")
    for line in printing.advice(report):
        print(line, file=sys.stderr)
    roster.tell([*explain(players)])
    if holders:
        holders.save()


def _stop(options: argparse.Namespace) -> None:
    daemons.ask(options, commands.StopTournament, id=options.id)
    say(f"Stopped tournament {options.id}. nimd tournament show {options.id} has its standings.")


def _add(options: argparse.Namespace) -> None:
    _change_entrants(options, commands.AddEntrants)


def _drop(options: argparse.Namespace) -> None:
    _change_entrants(options, commands.DropEntrants)


def _change_entrants(options: argparse.Namespace, command: type[commands.Command]) -> None:
    for line in daemons.ask(options, command, id=options.id, names=options.names)["lines"]:
        say(line)


def _list(options: argparse.Namespace) -> None:
    rows, _ = _fetch(options, commands.ListTournaments, lambda db: reports.listing(db, 0))
    tables.show(
        options,
        rows,
        fields=LIST_FIELDS,
        headings=(">Id", "Title", "Format", "Game", "State", ">Entrants", ">Games", "Started"),
        cells=lambda row: [
            *(str(row[field]) for field in LIST_FIELDS[:-2]),
            tables.local_time(row["started"]),
        ],
        nothing="No tournaments yet. nimd tournament start --help says how to start one.",
    )


def _show(options: argparse.Namespace) -> None:
    if options.roster and not options.gradebook:
        raise WrongUsage("--roster needs --gradebook FILE, to save it with the points in it")
    if options.gradebook and os.path.realpath(options.gradebook) == os.path.realpath(
        options.output or os.curdir
    ):
        raise WrongUsage("give --gradebook a file of its own")
    for_spreadsheet = bool(options.csv or options.output)
    report, is_live = _fetch(
        options,
        commands.ShowTournament,
        lambda db: reports.report(db, options.id, crosstable=not for_spreadsheet, private=True),
        id=options.id,
        crosstable=not for_spreadsheet,
    )
    if "dropped" not in report:
        raise Failed("the daemon is an earlier version of nimd; restart it")
    listed = roster.read_roster(options)
    book = gradebook.open_gradebook(options, listed, report["title"])
    if listed and book:
        _save_marks(book, Holders(options), listed, report)
    if for_spreadsheet:
        printing.show_standings(options, report)
    elif options.json:
        print(json.dumps(report))
    elif not book:
        printing.show_report(options, report, is_live)
    if book or not options.json:
        printing.warn_of_unearned_points(report)


def _save_marks(
    book: gradebook.Gradebook, holders: Holders, listed: roster.Roster, report: Row
) -> None:
    points = {row["name"]: row["points"] for row in report["standings"] if row["name"] not in BOTS}
    players = holders.among(listed.people, points)
    if not players:
        raise Failed(f"nobody on the roster is in tournament {report['id']}; check --column")
    marks = {person: points[name] for name, person in players.items()}
    book.save(marks, printing.most_points(report))
    if dropped := report["dropped"]:
        note(f"Dropped from the tournament, and so given no mark: {output.listed(dropped)}.")
    if others := [name for name in points if name not in players]:
        note(f"In the tournament, but not matched to the roster: {output.listed(others)}.")
    if report["state"] == "running":
        note("The tournament is still running, so these points may change.")


def _fetch(
    options: argparse.Namespace,
    command: type[commands.Command],
    query: Callable[[sqlite3.Connection], Any],
    **arguments: object,
) -> tuple[Any, bool]:
    """Return a report, and whether it came from a running daemon rather than the file."""
    if answer := daemons.ask_if_running(options, command, **arguments):
        return answer["report"], True
    with command_line.database(options.db) as db:
        try:
            return query(db), False
        except NotFound as refusal:
            raise Failed(refusal) from None
