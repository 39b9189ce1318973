import csv
import json
import os
import shutil
from contextlib import closing

import pytest
from rich.cells import cell_len

from nimd.console import tables
from nimd.records.sqlite import files, paths
from nimd.records.tables import tournaments, writing
from nimd.tournaments.plan import Plan
from tests.records.helpers import result
from tests.records.write_fixture import FIXTURES


@pytest.fixture
def games():
    with closing(files.open_to_write(paths.default_path())) as db:
        writing.write(
            db,
            [
                result(1, "=1+1", "[bold]Zoë"),
                result(2, "李雷", " @x", winner=1),
                result(3, "[bold]Zoë", "Ben", winner=None, game="tictactoe"),
            ],
        )


def test_history_is_newest_first_and_can_be_narrowed(games, run):
    def ids(*options):
        return [row["id"] for row in json.loads(run("history", "--json", *options)[1])]

    assert ids() == ids("--limit", 0) == [3, 2, 1]
    assert ids("--limit", 1) == ids("--game", "ttt") == [3]
    assert ids("[bold]Zoe\u0308") == [3, 1]


@pytest.fixture
def cups(games):
    """Tournament 1 has 25 games, and tournament 2 has none."""
    with closing(files.open_to_write(paths.default_path())) as db:
        for _ in range(2):
            tournaments.create(db, Plan("Cup", roster=["Ada", "Ben"]).check(), ["Ada", "Ben"])
        writing.write(db, [result(id)._replace(tournament=1) for id in range(11, 36)])


@pytest.mark.parametrize(
    ("options", "count"),
    [((), 20), (("--tournament", 1), 25), (("--tournament", 1, "--limit", 3), 3)],
)
def test_a_tournament_is_listed_whole_unless_a_limit_is_given(cups, run, options, count):
    rows = json.loads(run("history", "--json", *options)[1])
    assert [row["tournament"] for row in rows] == [1] * count


def test_a_tournament_with_no_games_says_so(cups, run):
    assert run("history", "--tournament", 2) == (0, "No games in tournament 2 yet.\n", "")


@pytest.mark.parametrize("id", [0, 3])
def test_the_history_of_an_unknown_tournament_is_an_error(cups, run, id):
    status, _, errors = run("history", "--tournament", id)
    assert status == 1
    assert f"no tournament {id}" in errors


@pytest.mark.parametrize("command", [["history"], ["replay", 2]])
def test_a_damaged_game_is_one_line(games, run, command):
    with closing(files.open_to_write(paths.default_path())) as db:
        db.execute("UPDATE games SET moves = '9,9 x' WHERE id = 2")
    assert run(*command) == (1, "", "nimd: the record of game 2 is damaged\n")


def test_a_history_row(games, run):
    assert json.loads(run("history", "李雷", "--json")[1]) == [
        {
            "id": 2,
            "game": "nim",
            "players": ["李雷", " @x"],
            "winner": " @x",
            "reason": "resigned",
            "unrated": None,
            "tournament": None,
            "started": "1970-01-01T00:00:02.500Z",
            "ended": "1970-01-01T00:00:03.500Z",
        }
    ]


def test_names_are_not_formulas_but_ratings_are_numbers(games, run):
    rows = list(csv.DictReader(run("leaderboard", "--csv")[1].splitlines()))
    assert [row["name"] for row in rows] == ["' @x", "'=1+1", "[bold]Zoë", "李雷"]
    assert float(rows[-1]["rating"]) < 0
    assert "1,nim,'=1+1,[bold]Zoë,'=1+1," in run("history", "--csv")[1]


def test_a_table_shows_names_as_typed_and_in_line(games, run):
    table = run("leaderboard")[1]
    assert "[bold]Zoë" in table
    assert "\x1b" not in table
    assert len({cell_len(line) for line in table.splitlines()}) == 1


def test_a_replay_draws_each_position_and_marks_the_losing_move(games, run):
    story = run("replay", 1)[1]
    assert story.count("pile 5: ") == 6
    assert "1. =1+1 takes 1 from pile 1  <-- throws away a won game" in story
    assert "5. =1+1 takes 9 from pile 5\n" in story


@pytest.mark.parametrize("command", ["history", "leaderboard"])
def test_no_games_is_explained_and_creates_no_file(run, tmp_path, command):
    status, output, _ = run(command)
    assert status == 0
    assert "No games yet" in output
    assert run(command, "--json")[:2] == (0, "[]\n")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("arguments", "status"),
    [
        (["replay", 99], 1),
        (["history", "--db", __file__], 1),
        (["history", "--db", "/"], 1),
        (["history", "--output", "/no/such/folder.csv"], 1),
        (["history", "--output", "x.csv", "--json"], 2),
        (["replay", "9" * 30], 2),
        (["history", "--limit", "-1"], 2),
        (["history", "--json", "--csv"], 2),
        (["leaderboard", "--game", "chess"], 2),
        (["backup", "-"], 2),
        (["dance"], 2),
        ([], 2),
    ],
)
def test_errors_are_one_plain_line(games, run, arguments, status):
    got, output, errors = run(*arguments)
    assert (got, output, errors.count("\n")) == (status, "", 1)
    assert errors.startswith("nimd: ")


@pytest.mark.parametrize("command", ["history", "leaderboard"])
def test_output_is_the_same_csv_as_excel_wants_it(games, run, tmp_path, command):
    saved = tmp_path / "marks.csv"
    saved.write_text("last week's")
    assert run(command, "--output", saved) == (0, "", "")
    printed = run(command, "--csv")[1]
    assert "Zoë" in printed
    assert "\r" not in printed
    assert printed[0].isascii()
    assert saved.read_bytes() == b"\xef\xbb\xbf" + printed.replace("\n", "\r\n").encode()


def test_output_never_replaces_the_database(games, run):
    assert run("history", "--output", paths.default_path())[0] == 2
    assert run("history", "--output", paths.default_path() + "-wal")[0] == 2
    assert len(json.loads(run("history", "--json")[1])) == 3


def test_a_spreadsheet_is_saved_whole_or_not_at_all(tmp_path):
    saved = tmp_path / "keys.csv"
    with tables.spreadsheet(str(saved), private=True) as file:
        file.write("old")
    with pytest.raises(KeyboardInterrupt), tables.spreadsheet(str(saved)) as file:
        file.write("new")
        raise KeyboardInterrupt
    assert saved.read_text("utf-8-sig") == "old"
    assert [*tmp_path.iterdir()] == [saved]
    assert saved.stat().st_mode & 0o777 == 0o600


def test_a_backup_is_made_and_put_back(games, run, tmp_path, monkeypatch):
    monkeypatch.setattr(paths, "active_units", list)
    copy, history = tmp_path / "copy.db", run("history", "--json")
    assert run("backup", copy) == (
        0,
        f"Saved 3 games from {paths.default_path()} in {copy}.\n",
        "",
    )
    assert run("backup", copy)[0] == 1
    os.remove(paths.default_path())
    assert run("backup", tmp_path / "nothing.db")[0] == 1
    assert "Restored 3 games" in run("restore", copy)[1]
    assert run("history", "--json") == history
    assert run("restore", paths.default_path())[0] == 1


def test_a_name_that_was_nearly_right_is_suggested_and_an_old_one_is_found(run):
    with closing(files.open_to_write(paths.default_path())) as db:
        writing.write(db, [result(1, "Ada", "José"), result(2, "Ada ", "Di\u3164")])
    assert "Did you mean 'José'?" in run("history", "jose")[1]
    assert "Did you mean 'Ada' or 'Ada '?" in run("history", "ADA")[1]
    assert "Did you mean 'Di\\u3164'?" in run("history", "Di")[1]
    for name, id in [("Ada", 1), ("Ada ", 2), ("Ada\u200b", 1), ("Di\u3164", 2), ("Di\\u3164", 2)]:
        assert [row["id"] for row in json.loads(run("history", name, "--json")[1])] == [id]


def test_history_since(games, run):
    def ids(since):
        return [row["id"] for row in json.loads(run("history", "--json", "--since", since)[1])]

    assert ids("1970-01-01T00:00:03.500Z") == [3, 2]
    assert ids("2000-01-01") == []
    assert run("history", "--since", "soon")[0] == 2


def test_the_leaderboard_can_rank_by_accuracy(games, run):
    lines = run("leaderboard", "--by", "Accuracy", "--csv")[1].splitlines()
    assert lines[0] == "rank,game,name,rating,wins,losses,draws,accuracy,claimed"
    assert [row["name"] for row in csv.DictReader(lines)] == ["'=1+1", "李雷", "' @x", "[bold]Zoë"]


def test_the_leaderboard_shows_accuracy(games, run):
    assert "33.3%" in run("leaderboard")[1]


def test_a_replay_shows_accuracy(games, run):
    assert "Accuracy of =1+1: 33.3% (1 right of 3)" in run("replay", 1)[1]
    assert json.loads(run("replay", 1, "--json")[1])["accuracy"] == [1 / 3, 0]


def test_the_columns_of_history(games, run):
    assert run("history", "--csv")[1].startswith(
        "id,game,first,second,winner,reason,started,ended,unrated,tournament\n"
    )


@pytest.mark.parametrize("command", ["history Ada", "leaderboard --by accuracy", "replay 1"])
def test_a_version_1_file_is_read_and_not_changed(run, tmp_path, command):
    path = shutil.copy(FIXTURES / "v1.db", tmp_path / "old.db")
    status, output, _ = run(*command.split(), "--db", path)
    assert status == 0
    assert "Ada" in output
    assert path.read_bytes() == (FIXTURES / "v1.db").read_bytes()
    assert [*tmp_path.iterdir()] == [path]
