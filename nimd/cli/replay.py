"""`nimd replay`: one game, move by move."""

import json
from collections.abc import Iterator
from datetime import datetime

from nimd.console.arguments import Failed, Parser, whole_number
from nimd.console.tables import percent
from nimd.core.names import printable
from nimd.core.result import Result
from nimd.games import Position, accuracy
from nimd.games.rules import WON
from nimd.games.strategy import replay
from nimd.records import command_line
from nimd.records.rows import replay_row
from nimd.records.tables import queries


def main(arguments: list[str]) -> int:
    parser = Parser("replay", "Draw each position of a game, and mark the blunders.")
    parser.add_argument("id", metavar="ID", type=whole_number, help="from nimd history")
    command_line.add_database_option(parser)
    parser.add_argument("--json", action="store_true", help="a JSON object, for programs")
    options = parser.parse_args(arguments)
    with command_line.database(options.db) as db:
        result = queries.result(db, options.id)
    if result is None:
        raise Failed(f"there is no game {options.id} in {options.db}; nimd history lists them")
    print(
        json.dumps(replay_row(result))
        if options.json
        else "\n".join(map(printable, _lines(result)))
    )
    return 0


def _lines(result: Result) -> Iterator[str]:
    first, second = result.players
    began = datetime.fromtimestamp(result.started)
    yield f"Game {result.id}, {result.opening.game}: {first} vs. {second}, {began:%Y-%m-%d %H:%M}"
    yield from _picture(result.opening)
    for index, step in enumerate(replay(result.opening, result.moves)):
        line = f"{index + 1}. {result.players[index % 2]} {step.before.describe(step.move)}"
        if step.blunder:
            line += f"  <-- throws away a {'won' if step.before.value == WON else 'drawn'} game"
        yield line
        yield from _picture(step.after)
    tallies = accuracy.tally(result.opening, result.moves)
    for name, (decisions, correct) in zip(result.players, tallies, strict=True):
        share = percent(accuracy.share(decisions, correct))
        figure = f"{share} ({correct} right of {decisions})" if decisions else "no decision to make"
        yield f"Accuracy of {name}: {figure}"
    yield result.summary() + (f"; unrated ({result.unrated})" if result.unrated else "")


def _picture(position: Position) -> list[str]:
    return ["", *(f"    {line}" for line in position.picture()), ""]
