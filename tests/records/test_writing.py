import sqlite3
from collections import Counter, defaultdict
from contextlib import closing

import pytest
from openskill.models import PlackettLuce

from nimd.games import GAMES, accuracy
from nimd.records.sqlite import files
from nimd.records.tables import queries, writing
from tests.records.helpers import random_results, result


def test_standings_equal_a_replay_of_the_games_though_two_daemons_write(db, tmp_path):
    results = random_results(300)
    with closing(files.open_to_write(str(tmp_path / "nimd.db"))) as other:
        for start in range(0, 300, 7):
            writing.write(db if start % 2 else other, results[start : start + 7])
    assert list(queries.whole_history(db, None, None)) == results[::-1]

    model = PlackettLuce()
    ratings, counts = defaultdict(model.rating), Counter()
    for each in (each for each in results if not each.unrated):
        keys = [(each.opening.game, name) for name in each.players]
        ranks = {0: [0, 1], 1: [1, 0], None: [0, 0]}[each.winner]
        rated = model.rate([[ratings[key]] for key in keys], ranks=ranks)
        tallies = accuracy.tally(each.opening, each.moves)
        for key, [rating], rank, tally in zip(keys, rated, ranks, tallies, strict=True):
            counts.update({(key, kind): count for kind, count in tally._asdict().items()})
            ratings[key] = rating
            counts[key, "draws" if each.winner is None else "losses" if rank else "wins"] += 1
    rows = [row for game in GAMES for row in queries.leaderboard(db, game, 0)]
    totals = [queries.leaderboard_page(db, game, 1).total for game in GAMES]
    assert len(rows) == sum(totals) == len(ratings)
    assert any(row.draws for row in rows)
    for row in rows:
        key = row.game, row.name
        assert row.rating == pytest.approx(ratings[key].ordinal(), abs=1e-9)
        assert row[3:6] == tuple(counts[key, kind] for kind in ("wins", "losses", "draws"))
        assert row.accuracy == counts[key, "correct"] / counts[key, "decisions"]
        assert queries.recent_ratings(db, *key, 50)[-1][1] == row.rating


def test_writing_a_result_again_does_not_count_it_twice(db):
    writing.write(db, [result(1)])
    writing.write(db, [result(2), result(1)])
    assert queries.standing(db, "nim", "Ada").wins == 2


def test_a_game_whose_id_is_taken_is_kept_under_another_and_only_once(db):
    writing.write(db, [result(1)])
    batch = [result(1, "Cy", "Di"), result(2), result(2, "Ed", "Flo")]
    renumbered = writing.write(db, batch)
    assert [wanted for wanted, _ in renumbered] == [1, 2]
    assert writing.write(db, batch) == renumbered
    assert [queries.result(db, id).players[0] for _, id in renumbered] == ["Cy", "Ed"]
    assert [queries.standing(db, "nim", name).wins for name in ("Ada", "Cy", "Ed")] == [2, 1, 1]


def test_a_batch_fits_an_sqlite_that_takes_few_values_at_once(db):
    db.setlimit(sqlite3.SQLITE_LIMIT_VARIABLE_NUMBER, 130)
    results = [result(id, f"a{id}", f"b{id}")._replace(tournament=7) for id in range(60)]
    writing.write(db, results)
    assert [queries.history(db, f"b{id}", None, 9)[0] for id in range(60)] == results


def test_batches_of_every_size_share_a_few_statements(db):
    compiled, ids = [], iter(range(10_000))
    db.set_authorizer(lambda action, table, *_: compiled.append((action, table)) or 0)
    for size in range(1, writing.MAX_BATCH + 1):
        writing.write(db, [result(next(ids), f"a{n}", f"b{n}") for n in range(size)])
    assert 1 <= compiled.count((sqlite3.SQLITE_INSERT, "games")) <= 6
