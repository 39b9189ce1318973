"""`nimd admin`, with a daemon and without."""

import csv
import json
import os
import re
import shutil
import sys
from contextlib import closing
from pathlib import Path
from subprocess import PIPE, Popen, run

import pytest

from nimd.admin import changes
from nimd.admin.remote import daemons, key_file
from nimd.admin.remote.admin import RemoteAdmin
from nimd.console.arguments import Failed
from nimd.core.names import keys
from nimd.records.sqlite import files
from tests.daemons import NIMD, in_thread, nimd
from tests.records.helpers import result, write_all

KEY = "key-7h2kq9x0m4bnw8c1zr5t"
VERSION_1 = Path(__file__).parents[1] / "records/fixtures/v1.db"


def read_keys(text):
    header, *rows = csv.reader(text.removeprefix("\ufeff").splitlines())
    assert header == ["name", "key"]
    return dict(rows)


def stored():
    with closing(files.open_to_write("n.db")) as db:
        return dict(changes.stored_claims(db))


@in_thread
def test_a_host_at_work(serve, admin):
    daemon = serve("--db", "n.db")
    key = read_keys(admin("keys", "Ada")[1])["Ada"]
    daemon.connect().open("ada").expect(b"43 Key Needed")
    _, ben = daemon.pair(key, "Ben")
    assert [row["name"] for row in json.loads(admin("who", "--json")[1])] == ["Ada", "Ben"]
    assert re.search(r"Ada +ngp +127.0.0.1:\d+ +playing +yes\n", admin("WHO")[1])
    assert "barred the name for 1.5 minutes" in admin("kick", "Ada", "--minutes", "1.5")[1]
    ben.expect(rb"OVER\|2\|1 3 5 7 9\|Forfeit\|")
    assert admin("release", "Ada")[0] == 0
    assert admin("forget", "Ada") == (0, "Forgot Ada: the name is out of 1 game.\n", "")
    assert admin("kick", key) == (1, "", "nimd: nobody is connected as [a key]\n")
    daemon.logged("(?s)claimed Ada.*listed.*kicked.*released Ada.*forgot Ada.*Kick failed")
    assert key[4:] not in daemon.log()


@in_thread
def test_keys_made_beforehand_open_a_private_server(serve, admin):
    Path("class.csv").write_text("First name,Last name\nAda,King\n")
    _, output, errors = admin("keys", "--roster", "class.csv")
    assert 'under "First name" and "Last name"' in errors
    assert "straight into n.db" in errors
    daemon = serve("--db", "n.db", "--require-keys")
    daemon.connect().open("Ben").expect(b"43 Key Needed")
    daemon.connect().open(read_keys(output)["Ada King"]).expect(b"WAIT")


def test_only_a_hash_is_stored(admin):
    key = read_keys(admin("keys", "Ada")[1])["Ada"]
    assert stored() == {"Ada": keys.hash_key(key)}
    assert key[4:].encode() not in Path("n.db").read_bytes()


def test_a_longer_roster_changes_no_key(admin):
    admin("keys", "Ada")
    before = stored()["Ada"]
    assert read_keys(admin("keys", "ada", "Ben", "Ben")[1])["Ada"] == ""
    assert stored()["Ada"] == before


def test_replace_changes_the_key(admin):
    admin("keys", "Ada")
    before = stored()["Ada"]
    new = read_keys(admin("keys", "Ada", "--replace")[1])["Ada"]
    assert stored()["Ada"] == keys.hash_key(new) != before


def test_saving_over_a_file_of_keys_loses_none_that_work(admin):
    admin("keys", "Ada", "Ben", "Cy", "Di", "--output", "keys.csv")
    admin("release", "Di")
    admin("keys", "Ada", "=Ed", "--output", "keys.csv")
    admin("keys", "Ben", "--replace", "--output", "keys.csv")
    admin("keys", "--roster", "keys.csv", "--output", "keys.csv")
    saved = read_keys(Path("keys.csv").read_text())
    assert sorted(saved) == ["'=Ed", "Ada", "Ben", "Cy"]
    assert {name.lstrip("'"): keys.hash_key(key) for name, key in saved.items()} == stored()
    assert os.stat("keys.csv").st_mode & 0o777 == 0o600


def test_the_keys_of_other_results_are_not_saved_over(admin):
    admin("keys", "Ada", "Ben", "--output", "keys.csv")
    admin("keys", "Ada", "--db", "other.db")
    shutil.copy(VERSION_1, "old.db")
    before = Path("keys.csv").read_bytes()
    for db in "typo.db", "other.db", "old.db":
        status, _, errors = admin("keys", "Late", "--db", db, "--output", "keys.csv")
        assert status == 1
        assert re.search("none of the keys in keys.csv.*another file", errors)
    assert Path("keys.csv").read_bytes() == before
    assert not os.path.exists("typo.db")


@in_thread
def test_a_daemon_is_asked_about_the_saved_keys_before_anyone_is_kicked(serve, admin):
    admin("keys", "Ada", "--db", "other.db", "--output", "other.csv")
    serve("--db", "n.db").pair("Late", "Ben")
    assert admin("keys", "Late", "--output", "other.csv")[0] == 1
    assert "Late" in admin("who")[1]
    assert [admin("keys", name, "--output", "keys.csv")[0] for name in ("Cy", "Di")] == [0, 0]


def test_a_class_list_is_not_saved_over(admin):
    Path("class.csv").write_text("name,email\nAda,al@example.org\n")
    assert admin("keys", "--roster", "class.csv", "--output", "./class.csv")[0] == 2
    assert "al@example.org" in Path("class.csv").read_text()
    assert not stored()


@pytest.mark.slow
@pytest.mark.parametrize("roster", ["book.csv", "-"])
def test_a_gradebook_with_keys_in_it_is_not_saved_over(admin, roster):
    key = read_keys(admin("keys", "Ada")[1])["Ada"]
    Path("book.csv").write_text(text := f"name,email,grade,key\nAda,al@example.org,A,{key}\n")
    with open("book.csv") as book:
        arguments = ("--db", "n.db", "--roster", roster, "--output", "book.csv")
        done = run([*NIMD, "admin", "keys", *arguments], stdin=book)
    assert done.returncode == 2
    assert Path("book.csv").read_text() == text


@pytest.mark.parametrize(
    ("header", "encoding"), [("name;key", "cp1252"), ('"Name";"Key"', "utf-16")]
)
def test_a_file_of_keys_that_a_spreadsheet_has_saved_is_its_own_roster(admin, header, encoding):
    key = read_keys(admin("keys", "Ada")[1])["Ada"]
    Path("keys.csv").write_text(f"{header}\r\nAda;{key}\r\nBen;\r\n", encoding)
    assert admin("keys", "--roster", "keys.csv", "--output", "keys.csv")[0] == 0
    assert read_keys(Path("keys.csv").read_text())["Ada"] == key
    assert "Ben" in stored()


@pytest.mark.parametrize("output", ["/dev/full", "nowhere/keys.csv"])
def test_keys_that_cannot_be_written_are_not_in_force(admin, output):
    admin("keys", "Ada")
    before = stored()
    status, _, errors = admin("keys", "Ada", "Ben", "--replace", "--output", output)
    assert status == 1
    assert f"cannot write {output}" in errors
    assert stored() == before


def test_if_they_cannot_be_taken_back_either_it_says_how_to_recover(admin, monkeypatch):
    def fail(*_):
        raise Failed("no")

    monkeypatch.setattr(key_file, "_sync", fail)
    monkeypatch.setattr(RemoteAdmin, "release", fail)
    assert re.search("still claimed.*--replace", admin("keys", "Ada")[2])


def test_a_claim_that_got_no_answer_says_how_to_recover(admin, monkeypatch):
    def hang_up(*_, **__):
        raise daemons.NoAnswer("no answer")

    monkeypatch.setattr(daemons, "call", hang_up)
    status, output, errors = admin("keys", "Ada")
    assert (status, output) == (1, "")
    assert re.search("may have been claimed.*--replace", errors)


def test_releasing_a_roster_skips_names_that_are_not_claimed(admin):
    admin("keys", "Ada", "Ben", "Cy")
    Path("class.csv").write_text("name\nada\nBen\nDi\n")
    assert "not claimed: 1." in admin("release", "--roster", "class.csv")[2]
    assert [*stored()] == ["Cy"]


def test_releasing_the_wrong_roster_fails(admin):
    admin("keys", "Ada")
    Path("class.csv").write_text("name\nDi\n")
    assert admin("release", "--roster", "class.csv")[0] == 1


@in_thread
def test_releasing_all_frees_every_name(serve, admin):
    admin("keys", "Ada", "Ben")
    daemon = serve("--db", "n.db")
    assert admin("release", "--all")[1].count("Released") == 2
    daemon.pair("Ada", "Ben")
    assert admin("release", "--all") == (0, "No name is claimed.\n", "")


def test_forget_works_with_no_daemon(admin):
    with closing(files.open_to_write("n.db")) as db:
        write_all(db, [result(1, "Rudeword", "Ben")])
    assert admin("forget", "Rudeword")[0] == 0
    assert b"Rudeword" not in Path("n.db").read_bytes()


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ([], 2, "required: ACTION"),
        (["keys"], 2, "give a NAME or --roster"),
        (["keys", "Ada", "--column", "1"], 2, "--column needs --roster"),
        (["kick", "Ada", "--minutes", "-1"], 2, "not a number of minutes"),
        (["who", KEY], 2, "unrecognized arguments: [a key]"),
        (["who"], 1, "no daemon is listening for n.db"),
        (["release", "Ada"], 1, "there is no n.db"),
        (["release", "--all"], 1, "there is no n.db"),
        (["release"], 2, "or else --all"),
        (["release", "Ada", "--all"], 2, "or else --all"),
        (["season", "old.db"], 1, "there is no n.db"),
        (["season", "n.db-journal"], 2, "give a name like"),
        (["season", "-"], 2, "give a name like"),
        (["keys", "Ada", "--admin", "s"], 1, "no daemon is listening on s"),
        (["keys", "Ada", "--db", ":memory:"], 1, "no daemon"),
        (["keys", "Ada", KEY], 1, "cannot look like a key"),
        (["keys", "Ada", "ADA"], 1, "ADA could pass for Ada"),
        (["keys", "Ada", "--roster", "none.csv"], 1, "cannot read none.csv"),
        (["keys", "Ada", "--roster", "/dev/null"], 1, "there are no names"),
    ],
)
def test_a_mistake_gets_one_line_and_makes_no_file(admin, arguments, status, message):
    got, output, errors = admin(*arguments)
    assert (got, output, errors.count("\n")) == (status, "", 1)
    assert message in errors
    assert KEY not in errors
    assert not os.listdir()


@pytest.mark.slow
def test_when_keys_returns_they_hold_on_a_second_daemon(start, tmp_path):
    _, second = start("--db", "n.db"), start("--db", "n.db")
    made = nimd("admin", "keys", "--roster", "-", "--db", "n.db", cwd=tmp_path, input="Ada\n")
    second.connect().open("Ada").expect(b"43 Key Needed")
    second.connect().open(read_keys(made.stdout)["Ada"]).expect(b"WAIT")


def test_an_older_file_is_not_migrated_under_the_daemon_that_has_it_open(admin):
    shutil.copy(VERSION_1, "n.db")
    hold = "import sqlite3; db = sqlite3.connect('n.db'); db.execute('SELECT * FROM ids'); input(1)"
    with Popen([sys.executable, "-c", hold], stdin=PIPE, stdout=PIPE) as earlier:
        earlier.stdout.read(1)
        status, output, errors = admin("keys", "Zed")
        earlier.communicate(b"\n")
    assert (status, output) == (1, "")
    assert "stop the daemon first" in errors
    assert Path("n.db").read_bytes() == VERSION_1.read_bytes()
    status, _, errors = admin("keys", "Zed")
    assert status == 0
    assert "n.db: migrated to format 3" in errors
