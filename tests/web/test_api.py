import re
from pathlib import Path
from random import Random

import pytest

from nimd.records.tables import name_search
from nimd.tournaments.plan import Plan
from tests.daemons import SHORT_GAME
from tests.records.helpers import result
from tests.web.pages import KEY, NIM, Page, get

ODD_NAME = "<b>a/b</b> ë?"


@pytest.fixture
def stored(site):
    results = [result(id)._replace(tournament=1 + id % 2) for id in range(2001, 2006)]
    results += [result(2006, ODD_NAME, "Ben", game="tictactoe")]
    for game in results:
        site.recorder.record(game, lambda: None, more_coming=False)
    return site


def test_a_game_is_at_one_address_while_live_and_once_over(site):
    pair = site.pair("ngp")
    pair[0].send(SHORT_GAME[0])
    [live] = get(site, "/api/games").json()
    assert (live["players"], live["position"]) == (["Ada", "Ben"], [0, 3, 5, 7, 9])
    assert get(site, "/api/games?game=tictactoe").json() == []
    assert get(site, "/api/games/1").json()["ended"] is None
    for number, move in enumerate(SHORT_GAME[1:], 1):
        pair[number % 2].send(move)
    over = get(site, "/api/games/1").json()
    assert (over["winner"], len(over["moves"])) == ("Ada", 5)


@pytest.mark.parametrize(
    ("path", "query", "key", "expected"),
    [
        ("/api/history", "?limit=4", "id", [2006, 2005, 2004, 2003, 2002, 2001]),
        ("/api/history", "?limit=2&offset=1&name=Ada", "id", [2004, 2003, 2002, 2001]),
        ("/api/history", "?limit=2&tournament=2", "id", [2005, 2003, 2001]),
        ("/api/history", "?limit=1&tournament=1&name=Ben", "id", [2004, 2002]),
        ("/api/history", "?tournament=1&name=Cy", "id", []),
        ("/api/leaderboard", "?limit=1", "rank", [1, 2]),
        ("/api/leaderboard", "?game=tictactoe&limit=1", "name", [ODD_NAME, "Ben"]),
    ],
)
def test_following_the_next_link_gives_every_row_once(stored, path, query, key, expected):
    rows = []
    while query:
        page = get(stored, path + query)
        rows += page.json()
        query = page.headers.get("link", "<").partition(">")[0][1:]
    assert [row[key] for row in rows] == expected


@pytest.mark.parametrize(
    "path", ["/%3Cb%3Ea%2Fb%3C%2Fb%3E%20e%CC%88%3F", "?name=<b>a/b</b>+%C3%AB?"]
)
def test_a_player_has_a_record_whatever_their_name(stored, path):
    found = get(stored, "/api/players" + path)
    [standing] = found.json()["standings"]
    assert (found.json()["name"], standing["wins"], len(standing["ratings"])) == (ODD_NAME, 1, 1)
    assert b"<" not in found.body


@pytest.mark.parametrize(
    ("path", "status"),
    [
        *((f"/api/history?{bad}", 400) for bad in ("limit=0", "limit=101", "limit=%D9%A3", "x=1")),
        *((f"/api/history?{bad}", 400) for bad in ("before=-1", "offset=10001", "game=go")),
        *((f"/api/{bad}", 400) for bad in ("history?since=x", "leaderboard?by=x", "tournaments/x")),
        *((f"/api/games/{bad}", 400) for bad in ("x", "9" * 19, "1?limit=1")),
        ("/api/leaderboard?limit=1&limit=2", 400),
        *((path, 404) for path in ("/api/games/7", "/api/players/ada", "/api/players/%81%00")),
        *(
            (path, 404)
            for path in ("/api/tournaments/1", "/api/x", "/x", "/static/../site.py", "/static/")
        ),
        ("/live", 400),
    ],
)
def test_what_is_bad_or_unknown_gets_an_error_in_json(stored, path, status):
    refusal = get(stored, path)
    assert refusal.status == status
    assert refusal.json()["error"]


def test_the_index_lists_paths_that_answer_and_that_the_manual_has(stored):
    stored.run(stored.director.create(Plan("Cup", roster=("Ada", "Ben"))))
    manual = Path(__file__).parents[2].joinpath("docs", "web.rst").read_text()
    for part in get(stored, "/api").json():
        path = part["path"].replace("games/ID", "games/2001").replace("ID", "1")
        assert get(stored, path.replace("NAME", "Ada")).status == 200
        assert all(f"``{word}``" in manual for word in [part["path"], *part["parameters"]])


@pytest.mark.parametrize("since", ["1970-01-01T00:33:26", "1970-01-01T02:33:26+02:00"])
def test_the_history_starts_at_since(stored, since):
    assert [row["id"] for row in get(stored, f"/api/history?since={since}").json()] == [2006, 2005]


@pytest.fixture
def ranked(site):
    # Ben wins on time from a lost position, having made no decision.
    for id in (1, 2):
        game = result(id, winner=1)._replace(moves=((4, 9),))
        site.recorder.record(game, lambda: None, more_coming=False)


def test_a_filtered_leaderboard_keeps_true_ranks(site, ranked):
    for query, rank in [("search=AD", 2), ("name=Ada", 2), ("name=Ada&by=accuracy", 1)]:
        found = get(site, f"/api/leaderboard?{query}")
        assert [(row["name"], row["rank"], row["accuracy"]) for row in found.json()] == [
            ("Ada", rank, 1)
        ]


def test_a_page_of_the_leaderboard_gives_its_whole_length(site, ranked):
    assert get(site, "/api/leaderboard?limit=1").headers["x-total-count"] == "2"


def test_a_players_record_has_their_rank(site, ranked):
    assert get(site, "/api/players/Ada").json()["standings"][0]["rank"] == 2


def test_a_name_in_the_wrong_case_gets_a_hint(site, ranked):
    assert "Did you mean Ada?" in get(site, "/api/players/ADA").json()["error"]


@pytest.fixture
def busy(site):
    site.pair("ngp")
    site.login("cy")
    Page(site, "Zoë").do("seek", **NIM)


def test_who_is_online_is_listed_with_those_who_wait_first(site, busy):
    everyone = get(site, "/api/online")
    assert [(row["name"], row["state"], row["playing"]) for row in everyone.json()] == [
        ("Zoë", "waiting", None),
        ("cy", "idle", None),
        ("Ada", "playing", 1),
        ("Ben", "playing", 1),
    ]


def test_who_is_online_shows_no_address(site, busy):
    everyone = get(site, "/api/online")
    assert b"192.0.2" not in everyone.body


def test_a_players_record_names_their_live_game(site, busy):
    assert get(site, "/api/players/Ada").json()["online"]["playing"] == 1


def test_players_and_live_games_can_be_searched(site, busy):
    for query, total in [("online?search=zoe", 1), ("online?search=*[", 0), ("games?search=bE", 1)]:
        assert get(site, f"/api/{query}").headers["x-total-count"] == str(total)
    assert get(site, "/api/games?search=cy").json() == []


def test_a_finished_game_has_its_best_moves(stored):
    game = get(stored, "/api/games/2001").json()
    assert game["analysis"][0] == {
        "value": 1,
        "best": {"move": [4, 9], "words": "takes 9 from pile 5", "position": [1, 3, 5, 7, 0]},
    }
    assert game["analysis"][-1] == {"value": -1, "best": None}


def test_a_finished_game_has_what_it_did_to_the_ratings(stored):
    game = get(stored, "/api/games/2001").json()
    winner, loser = game["ratings"]
    assert winner["after"] > winner["before"] == 0 > loser["after"]


def test_a_name_is_claimed_or_not_wherever_it_is_shown(site):
    def shown():
        player = get(site, "/api/players/Ada").json()
        return {player["claimed"], player["online"]["claimed"], site.admin.who()[0][0]["claimed"]}

    site.claim("Ada")
    Page(site).do("key", key=KEY)
    assert shown() == {True}
    site.run(site.admin.release(["Ada"]))
    assert shown() == {False}


def test_a_claim_does_not_vouch_for_games_under_a_name_like_it(stored):
    stored.claim("ADA")
    assert get(stored, "/api/games/2001").json()["claimed"] == [False, False]


def test_a_search_leaves_no_compiled_pattern_behind(site, monkeypatch):
    Page(site, "Zoë")
    monkeypatch.setattr(re, "compile", None)
    found = get(site, "/api/online?search=zoe")
    monkeypatch.undo()
    assert found.status == 200
    assert len(found.json()) == 1


def test_a_search_of_those_here_agrees_with_a_search_of_the_stored(site):
    random = Random(0)
    letters = "aaaAáÄ\N{MATHEMATICAL BOLD SMALL A}bBßssSeæÆя中1 *?[]^-"

    def word(most):
        return "".join(random.choices(letters, k=random.randrange(most + 1)))

    def stored_search(db):
        return [
            any(db.execute("SELECT ? GLOB ?", [name, one]).fetchone()[0] for one in patterns)
            for name in names
        ]

    names = [word(8) for _ in range(200)]
    for part in [word(4) for _ in range(200)]:
        patterns = name_search.containing(part)
        assert [*map(name_search.name_filter(part), names)] == site.recorder.read_now(stored_search)
