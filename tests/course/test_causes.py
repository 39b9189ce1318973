"""Toys with known faults get exactly their causes, and legal ones get none."""

import os
import shlex
import subprocess
from contextlib import ExitStack, suppress

import pytest

from nimd.console.arguments import WrongUsage
from nimd.course.check import checker
from nimd.course.check.checker import Settings
from nimd.course.check.play.client import Client
from nimd.course.check.watch.servers import Server, SpawnedServer
from tests.course.checking import SINGLE, causes, check, check_toys, having, toy

pytestmark = pytest.mark.slow

#: One of each kind of exchange.
SAMPLE = "open-wait* game-close 33-none 10-version-own-turn 22-playing 24-waiting"
#: These only recommend, or play dozens of games.
QUICK = "* !early-* !10-*-alone !many-games !*-crowd !no-*"

QUIRKS = {
    "newline": "line-end",
    "bar": "bar-in-fail",
    "from-one": "piles-from-one",
    "no-second-wait": "no-second-wait",
    "short-length": "wrong-length",
    "needs-two": "silent-until-two",
    "counts-header": "wrong-length",
    "by-lines": "wants-line-end",
    "late-wait": "late-wait",
    "no-wait": "no-wait",
    "play-to-one": "play-to-one",
    "other-number": "wrong-number",
    "stays-open": "left-open",
}

_SIX = [*QUIRKS][:6]
TOGETHER = {
    " ".join([*_SIX, "ten-for-24"]): {QUIRKS[quirk] for quirk in _SIX} | {"wrong-code"},
    "needs-two late-wait counts-header crlf": {"silent-until-two", "wrong-length", "line-end"},
    "no-last-bar one-digit nul lower-case commas own-turn one-wins own-name": {
        *("field-count", "wrong-header", "nul", "fail-wording", "board-format"),
        *("wrong-turn", "wrong-winner", "wrong-name"),
    },
}

#: A toy's quirks, the cases to play, and its only cause.
FAULTS = [
    ("mute", "open-*", "no-answer"),
    ("deaf-to-waiting matches-departed holds-files", "leave-waiting no-leaks", "departed-matched"),
    ("forks zombies", "no-leaks", "zombies"),
    ("leaks", "no-leaks", "descriptor-leak"),
    ("thread-leak", "no-leaks", "thread-leak"),
    ("spins", "no-busy-loop", "busy-loop"),
    ("chatters", "no-busy-loop", "busy-loop"),
    ("one-read", "split-open joined-moves silent-opponent", "one-read"),
    ("drops-rest", "joined-moves joined-open-move", "leftover-lost"),
    ("shifts", "joined-moves 33-too-many", "shifted-too-soon"),
    ("takes-all", "joined-moves 33-too-many", "count-unchecked"),
    ("any-version", "10-version 10-version-out-of-turn", "version-unchecked"),
    ("any-fields", "10-extra-field", "fields-uncounted"),
    ("waits-for-length", "10-shorter-own-turn", "waits-for-length"),
    ("atoi", "move-letter move-empty-field move-trailing-letter", "not-a-number"),
    ("no-fail", "10-version-own-turn 10-last-bar-own-turn", "closed-without-fail"),
    ("ten-for-24", "24-before-open", "wrong-code"),
    ("ignores-play", "10-server-type-[wo]* 24-waiting 31-impatient", "ignored"),
    ("no-forfeit", "leave-own-turn leave-mid-move", "no-forfeit"),
    ("long-names", "21-long-name", "long-name-accepted"),
    ("never-frees", "name-free-after-game", "names-never-freed"),
    ("shares-names", "22-waiting", "waiting-name-accepted"),
    ("one-game", "concurrent-two-games concurrent-crowd 22-playing", "one-game"),
    ("fifty-at-once", "concurrent-crowd", "game-limit"),
    ("hundred-names", "concurrent-crowd", "name-limit"),
    ("cuts-last-bar", "open-pair 33-none", "no-last-bar"),
    ("one-player", "31-impatient 10-server-type-out-of-turn", "one-player"),
    ("deaf-to-waiting", "24-waiting joined-open-move", "deaf-to-waiting"),
    ("blocks-on-silence", "silent-client", "blocked-by-silence"),
    ("wedges", "24-before-open leave-waiting-unread open-pair", "stops-serving"),
    ("sigpipe", "leave-on-arrival", "sigpipe"),
    ("one-shot", "game-next", "exits"),
    ("forks segfaults", "33-none", "crash"),
    ("forks keeps-copies", "game-close", "copy-left-open"),
    ("selecting-thread", "game-close", "closed-under-a-thread"),
    ("needs-two-opens", "split-open 21-long-name 10-server-type 22-playing", "silent-until-two"),
    ("tells-both", "33-none", "refusal-shared"),
    ("babbles", "open-wait game-close", "flood"),
    ("any-length", "10-longer-* 10-shorter-*", "length-unchecked"),
    ("any-ending", "10-no-last-bar 10-last-bar-own-turn", "last-bar-unchecked"),
    ("any-separator", "10-version-bar", "header-unchecked"),
    ("any-type", "10-unknown-type 10-type-own-turn", "type-unchecked"),
    ("any-turn", "31-*", "turn-unchecked"),
    ("any-pile", "32-pile-5 32-negative", "pile-unchecked"),
    ("one-board", "concurrent-* !*-crowd game-next", "shared-game-state"),
    ("old-board", "game-next", "board-not-reset"),
    ("three-at-once", "concurrent-two-games concurrent-many-games", "few-games"),
    ("forks lingers", "no-leaks", "process-leak"),
    ("never-joins", "no-leaks", "threads-unjoined"),
    ("leaks-memory", "game-close", "memory-leak"),
    ("reads-to-bar", "10-no-last-bar", "waits-for-bar"),
    ("one-frame", "joined-moves", "joined-refused"),
    ("prose", "open-wait", "not-ngp"),
    ("refuses-all", "open-wait open-pair", "open-refused"),
    ("reopens", "23-own-turn 23-waiting", "second-open-accepted"),
    ("moves-early", "24-*", "early-move-accepted"),
    ("loses-turn", "33-none", "refusal-changes-game"),
    ("clears-queue", "10-others-unharmed", "bystander-dropped"),
    ("error-ends-game", "23-own-turn leave-own-turn", "no-forfeit-after-error"),
    ("half-ends-game", "leave-mid-move leave-own-turn", "no-forfeit-mid-frame"),
    ("four-piles", "move-each-pile", "legal-move-refused"),
    ("takes-one", "move-each-pile", "wrong-board"),
    ("count-first", "move-each-pile 33-none", "count-first"),
    ("play-before-over", "game-close", "play-before-over"),
    ("never-over", "game-player-1-wins", "no-over"),
    ("over-to-one", "game-player-* game-close", "over-to-one"),
    ("over-to-loser", "game-player-* game-close", "over-to-one"),
    ("short-names", "open-name-72 21-long-name", "name-72"),
    ("one-word", "open-name-spaces", "name-text"),
    ("prefixes", "open-name-prefix", "name-prefix"),
    ("forgets-players", "22-*", "playing-name-accepted"),
    ("waits-first", "22-waiting", "wait-before-fail"),
    ("loser-wins", "game-player-* leave-own-turn", "wrong-winner"),
    ("aborts-on-forfeit", "leave-own-turn", "crash"),
    ("keeps-stones", "move-each-pile game-close", "wrong-board"),
    ("four-letters", "10-type-longer* 10-type-bar", "type-unchecked"),
    ("deaf-to-waiting prunes-late", "name-free-after-waiting", "departed-name-kept"),
    ("slots", "name-free-after-forfeit*", "some-names-kept"),
    ("polls-closed", "no-busy-loop game-next", "stale-descriptors"),
    ("spinning-thread", "no-busy-loop", "busy-loop"),
    ("forks sigpipe", "leave-joined", "sigpipe"),
    ("forks sigpipe later-first", "leave-on-arrival", "departed-strands-next"),
    ("fail-in-two", "10-version 10-version-own-turn 10-oversized", "reset-cuts-frame"),
    ("seats-at-accept", "silent-client silent-mid-frame", "seated-at-accept"),
    ("expects-open", "24-before-open 10-unknown-type", "wrong-code"),
    ("ten-for-32", "32-pile-5 joined-twice", "illegal-move-fatal"),
    (
        "deaf-to-waiting peeks misses-resets",
        "leave-waiting leave-waiting-by-reset",
        "reset-matched",
    ),
    ("leaver-clears-queue", "leave-beside-waiting", "bystander-dropped"),
    ("remembers-strangers", "leave-before-open leave-beside-waiting", "stranger-matched"),
    ("undefined", "open-pair", "sanitizer"),
    ("never-pairs", "open-wait open-pair", "no-pairing"),
    ("no-play", "open-pair", "no-play"),
    ("ends-early", "game-close", "early-over"),
    ("empties-board", "leave-own-turn", "wrong-last-board"),
    ("fails-twice", "10-version", "goes-on-after-error"),
    ("plays-alone", "open-wait", "unexpected"),
    ("refusal-frees", "22-playing 22-still-taken", "name-freed-too-soon"),
    ("drops-after-open", "joined-open-move joined-moves 24-waiting", "after-open-lost"),
    ("patient", "early-version", "late-refusal"),
    ("greets", "open-wait", "stray-bytes"),
    ("lower-case-forfeit", "leave-own-turn", "over-wording"),
    ("wraps", "32-huge 33-huge", "wraps-around"),
    ("ten-games", "many-games", "wears-out"),
]


def found_in(server, only, **options):
    saved = []
    with suppress(WrongUsage):
        checker.check(server, Settings(only=[only], timeout=1), save=saved.append, **options)
    return {fault.cause.id for fault in saved[-1].faults}


def found_in_running(quirks, only):
    spawned = SpawnedServer(toy(quirks))
    try:
        with spawned.connect(1) as connected:
            address = connected.getpeername()
        return found_in(Server(*address), only)
    finally:
        spawned.close()


#: Causes that take more than a toy and some cases. Each function is given a folder.
SCENARIOS = {
    "no-server": lambda _: found_in(SpawnedServer(["false"]), "open-wait"),
    "out-of-time": lambda _: found_in(SpawnedServer(toy("mute")), "open-wait", time_limit=0.01),
    "gone": lambda _: found_in_running("crashes", "21-long-name"),
    "still-stuck": lambda _: found_in_running("twenty-games", "many-games,no-busy-loop"),
    "intermittent": lambda folder: causes(check(toy(f"flaky {folder}/once"), "game-next")),
}


def test_the_simplest_server_fails_only_cases_of_later_tiers():
    document = check(toy(SINGLE), "open-* game-* leave-* 10-others-* 22-waiting 24-*")
    assert having("failed", document) == ["22-waiting", "24-waiting", "leave-out-of-turn"]
    assert [cause["tier"] for cause in document["causes"]] == ["concurrent", "extra", "extra"]


def test_odd_but_legal_servers_have_no_cause():
    found = check_toys(
        {
            "splits resets later-first repeats-play frees-late patient": QUICK,
            "forks": f"{SAMPLE} name-free-* no-*",
            "slow": "24-before-open",
            "looks-ahead": "joined-open-move",
            "last-bar-late": "24-before-open",
            "deaf-to-waiting one-player peeks later-first": "leave-waiting*",
        }
    )
    assert {quirks: causes(found[quirks]) for quirks in found} == {q: set() for q in found}


@pytest.fixture(scope="module")
def quirky():
    return check_toys(dict.fromkeys(QUIRKS, SAMPLE))


def test_a_quirk_is_the_only_cause(quirky):
    assert {quirk: causes(quirky[quirk]) for quirk in QUIRKS} == {q: {QUIRKS[q]} for q in QUIRKS}


def test_a_quirk_fails_one_case_for_each_place_where_it_shows(quirky):
    failures = {quirk: len(having("failed", quirky[quirk])) for quirk in QUIRKS}
    assert failures == dict.fromkeys(QUIRKS, 1) | {"stays-open": 3}


def test_quirks_together_hide_neither_each_other_nor_the_next_fault():
    found = check_toys(dict.fromkeys(TOGETHER, SAMPLE) | {next(iter(TOGETHER)): QUICK})
    assert {quirks: causes(found[quirks]) for quirks in TOGETHER} == TOGETHER
    assert all(len(having("failed", found[quirks])) <= 8 for quirks in TOGETHER)


def test_each_fault_is_named_once():
    found = check_toys({quirks: only for quirks, only, _ in FAULTS})
    assert {q: causes(found[q]) for q in found} == {quirks: {id} for quirks, _, id in FAULTS}


@pytest.mark.parametrize("cause", SCENARIOS)
def test_a_scenario_shows_its_cause(cause, tmp_path):
    assert cause in SCENARIOS[cause](tmp_path)


def test_a_message_behind_open_is_not_blamed_on_how_pieces_are_read():
    ignores_waiting = toy("short-read drops-after-open deaf-to-waiting")
    document = check(ignores_waiting, "split-open 24-waiting joined-open-move", timeout=0.4)
    assert {cause["id"]: cause["cases"] for cause in document["causes"]} == {
        "one-read": ["split-open"],
        "deaf-to-waiting": ["24-waiting", "joined-open-move"],
    }


def test_what_needs_earlier_games_says_so_and_can_be_reproduced():
    document = check(toy("ten-games"), "32-* 33-[nt]*")
    (cause,) = document["causes"]
    assert (cause["id"], cause["happens"]) == ("wears-out", "after earlier games")
    ids = shlex.split(cause["reproduce"])[3].split(",")
    assert len(ids) > 1
    assert causes(check(toy("ten-games"), " ".join(ids))) == {"wears-out"}
    assert causes(check(toy("ten-games"), ids[-1])) == set()


def test_what_comes_once_is_intermittent_and_costs_only_whole_run(tmp_path):
    document = check(toy(f"flaky {tmp_path}/once"), "game-next whole-run")
    (cause,) = document["causes"]
    assert (cause["id"], cause["cases"]) == ("intermittent", ["whole-run"])
    assert "--repeat" in cause["reproduce"]


OVERFLOW = """
#include <arpa/inet.h>
#include <stdlib.h>
#include <unistd.h>
int main(int argc, char **argv) {
    struct sockaddr_in at = {AF_INET, htons(atoi(argv[1])), {htonl(INADDR_LOOPBACK)}};
    int listener = socket(AF_INET, SOCK_STREAM, 0);
    if (bind(listener, (struct sockaddr *)&at, sizeof at) || listen(listener, 8)) return 1;
    for (char buffer[90];;) {
        int client = accept(listener, 0, 0);
        if (read(client, buffer, 200) > 0 && argc << 30) write(client, "0|05|WAIT|", 10);
    }
}
"""


def test_sanitizers_are_quoted_with_the_line_even_from_a_passing_case(tmp_path):
    (tmp_path / "mine.c").write_text(OVERFLOW)
    build = "cc -w -g -fsanitize=address,undefined -o mine mine.c"
    if subprocess.run(build, shell=True, cwd=tmp_path).returncode:
        pytest.skip("there is no C compiler with sanitizers")
    command = [str(tmp_path / "mine"), "{port}"]
    document = check(command, "open-wait 21-longest-frame", timeout=0.4)
    (cause,) = document["causes"]
    assert "left shift of" in cause["summary"]
    assert "overflow at mine.c:11" in cause["summary"]
    said = {case["id"]: case["output"] for case in document["cases"]}
    assert "mine.c:11" in said["open-wait"]
    assert "Shadow" not in said["21-longest-frame"]
    assert "SUMMARY: AddressSanitizer: stack-buffer-overflow" in said["21-longest-frame"]


def test_a_client_leaves_at_once_even_if_another_process_has_its_socket(monkeypatch):
    """A server that another worker is starting has a copy of it, until its exec."""
    cork = Client.cork
    with ExitStack() as copies:

        def cork_and_copy(client):
            cork(client)
            copies.callback(os.close, os.dup(client.fileno()))

        monkeypatch.setattr(Client, "cork", cork_and_copy)
        assert causes(check(toy("sigpipe"), "leave-joined")) == {"sigpipe"}
