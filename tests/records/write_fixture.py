"""Writes the fixture for the latest format: `python -m tests.records.write_fixture`.

Run it only while that format is unreleased. A released format's fixture never changes.
"""

import json
import shutil
from contextlib import closing
from pathlib import Path
from random import Random

from nimd.games import GAMES, Reason
from nimd.records import rows
from nimd.records.sqlite import files, schema
from nimd.records.tables import claims, queries, tournaments, writing
from nimd.records.tables.tournaments import Progress
from nimd.tournaments import reports
from nimd.tournaments.plan import Plan
from tests.records.helpers import result

FIXTURES = Path(__file__).with_name("fixtures")


def fill(db):
    """Add to the fixture of version 2 something of every kind that it could not hold."""
    first, second, third = writing.reserve_ids(db, 3)
    plan = Plan("Weekend", roster=["Cy", "Di", "Ed"], minutes=2880, exclusive=True)
    id = tournaments.create(db, plan.rules(Random(1)), plan.entrants())
    tournaments.add(db, id, ["Late"])
    results = [
        result(first, "Cy", "Di")._replace(reason=Reason.TIMEOUT),
        result(second, "Cy", "Late")._replace(reason=Reason.FORFEIT),
        result(third, "Di", "Ed"),
    ]
    writing.write(db, [each._replace(tournament=id) for each in results])
    tournaments.drop(db, id, ["Ed"])
    started = tournaments.find(db, id).started
    tournaments.save(db, Progress(id, started, 60, {"Di": 30}, [], {"Late": "10 Invalid: a NUL"}))


def contents(db):
    """All that can be read from a database, as plain data."""
    boards = [queries.leaderboard(db, game, 0) for game in GAMES]
    return {
        "games": [*map(rows.replay_row, queries.whole_history(db, None, None))],
        "standings": [rows.leaderboard_rows(board) for board in boards if board],
        "claims": [*map(list, claims.load(db))],
        "tournaments": [
            reports.report(db, row["id"], private=True) for row in reports.listing(db, 0)
        ],
    }


def main():
    path = shutil.copy(FIXTURES / "v2.db", FIXTURES / f"v{len(schema.MIGRATIONS)}.db")
    with closing(files.open_to_write(str(path))) as db:
        fill(db)
        parts = (
            f'"{key}": [\n' + ",\n".join(map(json.dumps, items)) + "\n]"
            for key, items in contents(db).items()
        )
        path.with_suffix(".json").write_text("{" + ", ".join(parts) + "}\n")


if __name__ == "__main__":
    main()
