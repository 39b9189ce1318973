"""`nimd admin`: who is connected, kicks, keys, forgetting a name, and new seasons."""

import argparse
import math
from contextlib import suppress

from nimd.admin import commands
from nimd.admin.actions import MAX_BAR_MINUTES
from nimd.admin.remote import daemons, key_file, season
from nimd.admin.remote.admin import RemoteAdmin
from nimd.admin.remote.holders import Holders
from nimd.console import output, tables
from nimd.console.arguments import Actions, Failed, WrongUsage, file_name, player_name
from nimd.console.output import note, say
from nimd.core import names
from nimd.core.names import keys
from nimd.core.refusals import Refusal
from nimd.course import roster
from nimd.course.roster.players import explain
from nimd.runtime.plurals import plural

WHO_FIELDS = ("name", "protocol", "address", "state", "claimed")


def main(arguments: list[str]) -> int:
    actions = Actions("admin", "Manage a daemon's players, their names and its results.")
    who = actions.add("who", _who, "list who is connected")
    tables.add_format_options(who)

    kick = actions.add("kick", _kick, "disconnect a player, who forfeits any game")
    kick.add_argument("name", metavar="NAME", type=_name)
    kick.add_argument(
        "--minutes", metavar="N", type=_minutes, help="bar the name for this long; 0 lifts a bar"
    )

    claim = actions.add("keys", _keys, "claim names, and print their keys as CSV")
    claim.add_argument("names", metavar="NAME", type=_name, nargs="*", help="a name to claim")
    roster.add_roster_options(claim)
    claim.add_argument(
        "--replace", action="store_true", help="give new keys to names that have one already"
    )
    tables.add_output_option(claim)

    release = actions.add("release", _release, "give up a claim, so that anyone may take the name")
    release.add_argument("names", metavar="NAME", type=_name, nargs="*", help="a claimed name")
    roster.add_roster_options(release)
    release.add_argument("--all", action="store_true", help="give up every claim")

    forget = actions.add("forget", _forget, "take a name out of the records, for good")
    forget.add_argument("name", metavar="NAME", type=_name)

    aside = actions.add("season", _season, "put the results aside as FILE, and go on afresh")
    aside.add_argument("file", metavar="FILE", type=file_name, help="a new file for the results")

    daemons.add_daemon_options(actions.parser, who, kick, claim, release, forget, aside)
    actions.run(arguments)
    return 0


def _name(text: str) -> str:
    name = player_name(text)
    if not 0 < len(name) <= 2 * names.MAX_BYTES:
        raise argparse.ArgumentTypeError(f"a name is 1 to {names.MAX_BYTES} bytes")
    return name


def _minutes(text: str) -> float:
    minutes = math.nan
    with suppress(ValueError):
        minutes = float(text)
    if not 0 <= minutes <= MAX_BAR_MINUTES:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of minutes, up to a year")
    return minutes


def _who(options: argparse.Namespace) -> None:
    answer = daemons.ask(options, commands.Who)
    tables.show(
        options,
        sorted(answer["players"], key=lambda row: (row["name"].casefold(), row["name"])),
        fields=WHO_FIELDS,
        headings=[field.capitalize() for field in WHO_FIELDS],
        cells=lambda row: [*map(row.get, WHO_FIELDS[:-1]), "yes" if row["claimed"] else ""],
        nothing="No player is connected.",
    )
    if answer["unnamed"] and not (options.json or options.csv or options.output):
        say(f"Connections that have given no name: {answer['unnamed']:,}")


def _kick(options: argparse.Namespace) -> None:
    say(daemons.ask(options, commands.Kick, name=options.name, minutes=options.minutes)["report"])


def _keys(options: argparse.Namespace) -> None:
    if not options.names and options.roster is None:
        raise WrongUsage("give a NAME or --roster FILE (see nimd admin keys --help)")
    if options.roster and options.output:
        key_file.check_output(options.output, options.roster)
    given = [*map(_claimable, options.names)]
    listed = roster.read_roster(options, keys.accept_claimed)
    with RemoteAdmin(options) as admin:
        holders = Holders(options)
        claimed = [name for name, _ in admin.claims()] if listed or options.output else []
        holders.recover(key_file.saved_people(options.output), claimed)
        players = holders.enrol(listed.people, claimed) if listed else {}
        wanted: dict[str, str] = {}
        for name in *given, *players:
            if (other := wanted.setdefault(names.fold(name), name)) != name:
                raise Failed(f"{name} could pass for {other}, so nothing was claimed")
        left = holders.replace_roster(players, claimed)
        key_file.issue_keys(
            admin,
            [*wanted.values()],
            options.output,
            replace=options.replace,
            holders=holders.people,
            on_claimed=holders.save,
        )
    roster.tell([*explain(players)])
    if left:
        note(
            f"On the last roster but not on this one: {output.listed(left)}."
            " Their keys work until nimd admin release NAME."
        )


def _claimable(text: str) -> str:
    try:
        return keys.accept_claimed(text)
    except Refusal as refusal:
        raise Failed(f'cannot claim "{text}". {refusal}') from None


def _release(options: argparse.Namespace) -> None:
    if options.all == bool(options.names or options.roster):
        raise WrongUsage(
            "give NAME or --roster FILE, or else --all (see nimd admin release --help)"
        )
    leaving = roster.read_roster(options, keys.accept_listed, everyone=True)
    with RemoteAdmin(options) as admin:
        holders = Holders(options)
        claimed = [name for name, _ in admin.claims()] if options.all or leaving else []
        listed = {*map(names.fold, holders.name(leaving.people, claimed) if leaving else ())}
        found = [name for name in claimed if options.all or names.fold(name) in listed]
        released = admin.release([*options.names, *found])
    holders.remove(released)
    if not released and listed:
        raise Failed("no name on the roster is claimed; check --db and --column")
    for name in released:
        say(f"Released {name}: its key no longer works, and it keeps its games.")
    if not released:
        say("No name is claimed.")
    if len(listed) > len(found):
        note(f"Names on the roster that were not claimed: {len(listed) - len(found):,}.")


def _forget(options: argparse.Namespace) -> None:
    with RemoteAdmin(options) as admin:
        holders = Holders(options)
        say(admin.forget(options.name))
    holders.remove([options.name])


def _season(options: argparse.Namespace) -> None:
    games = season.start_season(RemoteAdmin(options), options.file)
    say(f"Put {plural(games, 'game')} aside in {options.file}. Keys and running tournaments go on.")
