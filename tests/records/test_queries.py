from itertools import combinations
from random import Random

import pytest

from nimd.games import Nim, TicTacToe, choose_move
from nimd.records.tables import claims, name_search, queries, writing
from tests.records.helpers import played, random_results, result, write_all


@pytest.mark.parametrize("name", [None, "A", "nobody"])
@pytest.mark.parametrize("game", [None, "nim"])
def test_history_is_filtered_and_paged_newest_first_whatever_the_clock_did(db, name, game):
    results = random_results(450)
    write_all(db, results)
    for since in (None, 0, 2000, results[7].ended, 4440, 9999):
        assert list(queries.whole_history(db, name, game, since)) == [
            each
            for each in reversed(results)
            if name in (None, *each.players)
            and game in (None, each.opening.game)
            and each.ended >= (since or 0)
        ]


@pytest.fixture(params=queries.ORDERS)
def by(request):
    return request.param


@pytest.fixture
def whole(db, by):
    """A leaderboard that has ties, as (rank, standing) pairs."""
    write_all(db, random_results(60, [f"p{number}" for number in range(30)]))
    write_all(db, [result(1000 + n, f"equal{n}", f"q{n}") for n in range(4)])
    return [*enumerate(queries.leaderboard(db, "nim", 0, by=by), 1)]


def test_ranks_agree_with_the_whole_leaderboard(db, by, whole):
    assert [(queries.rank(db, "nim", row.name, by), row) for _, row in whole] == whole


def test_a_page_is_a_slice_of_the_leaderboard(db, by, whole):
    assert queries.leaderboard_page(db, "nim", 5, 10, by) == (whole[10:15], len(whole))


def test_a_search_is_paged_with_the_true_ranks(db, by, whole):
    ones = [(rank, row) for rank, row in whole if "1" in row.name]
    assert queries.leaderboard_page(db, "nim", 3, 2, by, "1") == (ones[2:5], len(ones))
    assert queries.leaderboard_page(db, "nim", 3, 99, by, "1") == ([], len(ones))


def test_a_search_ranks_ties_by_name(db, by, whole):
    equals = [(rank, row) for rank, row in whole if "q" in row.name]
    assert queries.leaderboard_page(db, "nim", 0, 0, by, "q") == (equals, 8)
    assert queries.leaderboard_page(db, "nim", 3, 0, by, "q") == (equals[:3], 8)


def test_an_unknown_name_has_no_rank(db, by, whole):
    assert queries.rank(db, "nim", "nobody", by) is None


@pytest.mark.parametrize(
    ("part", "found"),
    [
        ("JOSE", ["José M"]),
        ("se\u0301 m", ["José M"]),
        ("ЮЛ", ["юля"]),
        ("雷", ["李雷"]),
        *((mark, ["a*[b]?%_^-"]) for mark in ("*", "[", "]", "?", "%", "_", "^-", "[b]")),
        *((odd, []) for odd in ("[a-z]", "\0", "\udc80", "x" * 99_999)),
    ],
    ids=lambda value: ascii(value)[:20],
)
def test_a_search_ignores_case_and_accents_and_has_no_wildcards(db, part, found):
    writing.write(db, [result(1, "José M", "юля"), result(2, "李雷", "a*[b]?%_^-")])
    page = queries.leaderboard_page(db, "nim", 9, search=part)
    assert [row.name for _, row in page.ranked] == found


def test_standings_say_who_is_claimed(db):
    writing.write(db, [result(1)])
    claims.add(db, [("Ben", "ben", "hash")])
    assert [row.claimed for row in queries.leaderboard(db, "nim", 0)] == [False, True]


def test_each_rated_game_takes_a_rating_on_from_the_last(db):
    results = random_results(60)
    write_all(db, results)
    latest = {}
    for each in results:
        changes = queries.rating_changes(db, each.id)
        assert set(changes) == (set() if each.unrated else set(each.players))
        for name, (before, after) in changes.items():
            assert before == latest.get((each.opening.game, name), 0)
            latest[each.opening.game, name] = after
    assert latest == {key: queries.standing(db, *key).rating for key in latest}


def test_no_query_does_more_work_when_more_is_stored(db):
    def steps(results):
        count, last = [], results[-1]
        db.set_progress_handler(lambda: count.append(1), 1)
        for by in queries.ORDERS:
            [(_, best), *_] = queries.leaderboard_page(db, "nim", 5, by=by).ranked
            queries.rank(db, "nim", best.name, by)
        for name in (None, "A"):
            for game in (None, "nim"):
                queries.history(db, name, game, 5)
                queries.history(db, name, game, 50, since=last.ended)
        queries.recent_ratings(db, "nim", "A", 5)
        queries.rating_changes(db, last.id)
        name_search.similar_names(db, "a")
        db.set_progress_handler(None, 1)
        return len(count)

    results = [result(60 * n, "A", f"p{n}", winner=n % 2) for n in range(1200)]
    write_all(db, results[:100])
    few = steps(results[:100])
    write_all(db, results[100:])
    assert steps(results) < few * 1.2


@pytest.mark.parametrize("opening", [Nim(), TicTacToe()], ids=lambda opening: opening.game)
def test_accuracy_puts_players_in_order_though_the_weaker_mostly_moves_first(db, opening):
    random, care = Random(1), {"perfect": 1, "ninety": 0.9, "sixty": 0.6, "random": 0}

    def choose(position, name):
        if random.random() < care[name]:
            return choose_move(position, "perfect", random)
        return random.choice(position.legal_moves())

    seatings = [
        (weaker, stronger) if game % 5 else (stronger, weaker)
        for game in range(25)
        for stronger, weaker in combinations(care, 2)
    ]
    write_all(db, [played(id, seats, opening, choose) for id, seats in enumerate(seatings)])
    ranked = queries.leaderboard(db, opening.game, 0, by="accuracy")
    assert [row.name for row in ranked] == [*care]
    assert ranked[0].accuracy == 1


OLD_NAMES = ["Ada ", "Ada\u200b", "Ada\u3164", " ", "\u3164"]


def test_a_name_that_nobody_could_take_today_is_still_found(db):
    writing.write(db, [result(id, name) for id, name in enumerate(["Ada", *OLD_NAMES])])
    for name in OLD_NAMES:
        assert queries.standing(db, "nim", name_search.stored_name(db, name)).name == name
    assert name_search.stored_name(db, " Ada\u2060") == "Ada"
    assert name_search.similar_names(db, "ADA") == ["Ada", *OLD_NAMES[:3]]


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("jose", ["Jose", "José"]),
        ("Jose", ["José"]),
        ("annlee", ["Ann Lee"]),
        ("STRASSE", ["Straße"]),
        ("ЮЛЯ", ["юля"]),
        ("jos", []),
    ],
)
def test_names_that_differ_in_case_accents_or_spaces_are_suggested(db, typed, meant):
    names = ["Jose", "José", "Joseph", "Ann", "Ann Lee", "Straße", "юля"]
    writing.write(db, [result(id, name) for id, name in enumerate(names)])
    assert name_search.similar_names(db, typed) == meant
