from collections import Counter, defaultdict
from contextlib import closing
from random import Random

import pytest
from openskill.models import PlackettLuce

from nimd.core.result import Unrated
from nimd.records import files, ledger, queries
from tests.records.helpers import result


@pytest.fixture
def db(tmp_path):
    with closing(files.open_to_write(str(tmp_path / "nimd.db"))) as db:
        yield db


def random_results(count, names="ABCDE"):
    random = Random(1)
    return [
        result(
            id,
            *random.sample(names, 2),
            winner=random.choice([0, 1, None]),
            game=random.choice(["nim", "tictactoe"]),
            unrated=random.choice([None, None, Unrated.HOUSE_BOT]),
        )
        for id in random.sample(range(10 * count), count)
    ]


def write_all(db, results):
    for start in range(0, len(results), ledger.MAX_AT_ONCE):
        ledger.write(db, results[start : start + ledger.MAX_AT_ONCE])


def test_standings_equal_a_replay_of_the_games_though_two_daemons_write(db, tmp_path):
    results = random_results(300)
    with closing(files.open_to_write(str(tmp_path / "nimd.db"))) as other:
        for start in range(0, 300, 7):
            ledger.write(db if start % 2 else other, results[start : start + 7])
    assert list(queries.whole_history(db, None, None)) == results[::-1]

    model = PlackettLuce()
    ratings, counts = defaultdict(model.rating), Counter()
    for each in (each for each in results if not each.unrated):
        keys = [(each.opening.game, name) for name in each.players]
        ranks = {0: [0, 1], 1: [1, 0], None: [0, 0]}[each.winner]
        rated = model.rate([[ratings[key]] for key in keys], ranks=ranks)
        for key, [rating], rank in zip(keys, rated, ranks, strict=True):
            ratings[key] = rating
            counts[key, "draws" if each.winner is None else "losses" if rank else "wins"] += 1
    rows = queries.leaderboard(db, "nim", 0) + queries.leaderboard(db, "tictactoe", 0)
    assert len(rows) == len(ratings)
    for row in rows:
        key = row.game, row.name
        assert row.rating == pytest.approx(ratings[key].ordinal(), abs=1e-9)
        assert row[3:] == tuple(counts[key, kind] for kind in ("wins", "losses", "draws"))
        assert queries.recent_ratings(db, *key, 50)[-1][1] == row.rating


def test_writing_a_result_again_does_not_count_it_twice(db):
    ledger.write(db, [result(1)])
    ledger.write(db, [result(2), result(1)])
    assert queries.standing(db, "nim", "Ada").wins == 2


@pytest.mark.parametrize("name", [None, "A", "nobody"])
@pytest.mark.parametrize("game", [None, "nim"])
def test_history_is_filtered_and_paged_newest_first(db, name, game):
    results = random_results(500)
    write_all(db, results)
    assert list(queries.whole_history(db, name, game)) == [
        each
        for each in reversed(results)
        if name in (None, *each.players) and game in (None, each.opening.game)
    ]


def test_no_query_does_more_work_when_more_is_stored(db):
    def steps():
        count = []
        db.set_progress_handler(lambda: count.append(1), 1)
        queries.leaderboard(db, "nim", 5)
        for name in (None, "A"):
            for game in (None, "tictactoe"):
                queries.history(db, name, game, 5)
        queries.recent_ratings(db, "nim", "A", 5)
        db.set_progress_handler(None, 1)
        return len(count)

    results = random_results(3000, ["A"] * 1 + [*map(str, range(9))])
    write_all(db, results[:200])
    few = steps()
    write_all(db, results[200:])
    assert steps() < few * 1.2
