from math import inf, nextafter
from random import Random

import pytest

from nimd.records.sqlite import schema
from nimd.records.tables import queries
from nimd.records.tables.forgetting import forget
from tests.records.helpers import random_results, write_all


def stand(db, figures):
    """A name for each figure, with that as its rating and its accuracy."""
    rows = [(f"p{number}", figure) for number, figure in enumerate(figures)]
    with db:
        db.execute("BEGIN")
        db.executemany(
            "INSERT INTO standings VALUES ('nim', ?1, ?2, 0, 0, 0, 0, 0, 0, 0, ?2)", rows
        )


def test_the_counts_follow_games_and_forgetting(db):
    write_all(db, random_results(300, [f"p{number}" for number in range(20)]))
    forget(db, "p3")
    kept = db.execute("SELECT * FROM bands WHERE names != 0").fetchall()
    assert len(kept) > 20
    assert sorted(kept) == sorted(db.execute(schema.COUNT_BANDS))


@pytest.mark.parametrize("by", queries.ORDERS)
def test_ranks_are_exact_at_the_edges_of_bands_on_either_side_of_zero(db, by):
    edges = [-1, -1 / 8, -1 / 256, 0, 1 / 256, 1 / 8, 1]
    stand(db, [nextafter(edge, side) for edge in edges for side in (-inf, edge, inf)] * 2)
    whole = queries.leaderboard(db, "nim", 0, by=by)
    assert [queries.rank(db, "nim", row.name, by) for row in whole] == [*range(1, 43)]


@pytest.mark.parametrize(("by", "best"), [("rating", 40), ("accuracy", 1)])
def test_the_last_rank_is_found_without_counting_those_ahead(db, by, best):
    random, steps = Random(1), []
    stand(db, [0, *(random.uniform(0, best) for _ in range(10_000))])
    db.set_progress_handler(lambda: steps.append(1), 1)
    assert queries.rank(db, "nim", "p0", by) == 10_001
    assert len(steps) < 3000
