"""Claimed names, as every protocol meets them."""

import re
from random import Random

import pytest

from nimd.core.names import keys
from nimd.core.names.keys import Claim, Claims, hash_key

KEY = "key-7h2kq9x0m4bnw8c1zr5t"
MISTYPED = [
    KEY[:-1],
    KEY + "x",
    KEY.replace("7h", "h7"),
    KEY.replace("-", "_")[:-1],
    KEY.replace("-", ""),
    KEY.replace("key", "kye"),
    KEY[4:],
    KEY[1:],
    KEY[:-2].upper(),
    KEY.replace("key", "keyw")[:-1],
]
REFUSED = {
    "ngp": b"0|19|FAIL|43 Key Needed|",
    "nim3": b"NIM/3.0 401 ",
    "ttt": b"INVL|21|Name already in use.|",
}
everywhere = pytest.mark.parametrize("protocol", ["ngp", "nim3", "hello", "ttt"])


@pytest.fixture
def claimed(world):
    world.lobby.names.claims = Claims([Claim("Ada", hash_key(KEY))])
    return world


def test_a_new_key_has_the_promised_shape():
    made = {keys.new_key() for _ in range(50)}
    assert len(made) == 50
    assert all(re.fullmatch("key-[a-z0-9]{20}", key) for key in made)
    assert all(map(keys.looks_like_key, made))


@pytest.mark.parametrize(
    "name",
    [
        "key-lime",
        "Ken Christopher Anderson",
        "Kent Strzelczyk-Schmidt",
        "monkey-business-limited",
        "kevin2024section3team12",
        "cs214section3team12bot7",
        "kay-3f9a2c1b-4d5e-6f70-8a9b",
        "player-7h2kq9x0m4bnw8c1",
    ],
)
def test_ordinary_names_are_not_taken_for_keys(name):
    assert not keys.looks_like_key(name)
    assert keys.redact(name) == name


@pytest.mark.parametrize("typed", [KEY, KEY[:-1], KEY[1:], "key-7h2kq 9x0m4 bnw8c 1zr5t"])
@pytest.mark.parametrize(
    "line", ["{}: no", "({})", "the name {} is not in use", "{0}, {0} and {0}.", "'{}'\r\n"]
)
def test_only_the_key_is_taken_out_of_a_line(line, typed):
    assert keys.redact(line.format(typed)) == line.format("[a key]")


@pytest.mark.parametrize(
    "text",
    [
        "Kendrick Schwartz 1924",
        "Krzysztof.Krishnamurthy697@example.edu",
        "KendrickGoldschmidt-bot-v1",
        "Luke_Armstrong_242 takes 2 from pile 4, leaving 1 3 5 5 0",
        "2 3, or take 3 from 2, takes 3 stones from pile 2",
    ],
)
def test_a_k_and_some_digits_do_not_make_a_key(text):
    assert not keys.looks_like_key(text)
    assert keys.redact(text) == text


def test_a_key_with_three_slips_is_still_known_for_one(monkeypatch):
    random = Random(1)
    monkeypatch.setattr(keys.secrets, "randbelow", random.randrange)
    for _ in range(300):
        typed = key = keys.new_key()
        for _ in range(3):
            at, slip = random.randrange(len(typed) - 1), random.choice("aex07O-_ .")
            one, other = typed[at : at + 2]
            slips = [other, slip + other, slip + one + other, other + one]
            typed = typed[:at] + random.choice(slips) + typed[at + 2 :]
        assert Claims([Claim("Ada", hash_key(key))]).shown(typed) == "[a key]"


FIRST = """
    Luke Keyshawn Keyla Kevin Kenji Kekoa Mike Jake Blake Brooke Ike Nikey Reyna Eyal Ky Kyle
    Kyung Mikey Mickey Aleksey Andrey Krzysztof Kwabena Skye Joey Casey Rickey Ekaterina
"""
LAST = """
    Sivaramakrishnan Venkatasubramanian Strzelczyk Schwarzschild Przybyszewski Nguyen-Tran
    Chukwuemeka Papadopoulos Brzeczyszczykiewicz Keyes-Rothschild Srinivasaraghavan
"""
WORDS = """
    key keyboard keystroke monkey donkey turkey hockey whiskey lowkey keyser warrior smasher
    strength nightshift crypt rhythm sphinx champion grandmaster nim bot xor cs214 team
"""


def generated_names(count):
    random = Random(1)
    for _ in range(count):
        person = [random.choice(FIRST.split()), *random.sample(LAST.split(), random.randint(1, 2))]
        words = random.choice([person, random.sample(WORDS.split(), random.randint(2, 4))])
        number = random.choice(["", "2026", "v2", str(random.randrange(10_000))])
        case = random.choice([str, str.lower, str.upper, str.title])
        yield random.choice(["", " ", "_", "-", "."]).join(map(case, [*words, number])).strip()


def test_a_name_made_of_words_is_never_taken_for_a_key():
    named = ["KeyboardWarrior2026", "Luke_Sivaramakrishnan", *generated_names(10_000)]
    assert [name for name in named if keys.looks_like_key(name) and not keys.is_key(name)] == []


@everywhere
@pytest.mark.parametrize("typed", [KEY, KEY.upper()])
def test_a_key_is_no_name_even_on_a_server_that_has_no_keys(world, protocol, typed):
    world.seek(protocol, typed)
    assert list(world.lobby.players) == (["guest"] if protocol == "hello" else [])


def test_until_a_name_is_claimed_a_mistyped_key_is_only_a_name(world):
    world.seek("ngp", KEY[:-1])
    assert list(world.lobby.players) == [KEY[:-1]]


@everywhere
@pytest.mark.parametrize("typed", [KEY, KEY.upper()])
def test_a_key_plays_as_its_name_and_is_seen_nowhere(claimed, protocol, typed):
    clients = claimed.seek(protocol, typed), claimed.seek(protocol, "Ben")
    [match] = claimed.lobby.matches.values()
    assert (match.names, match.unrated) == (("Ada", "Ben"), None)
    assert KEY[4:] not in str([claimed.log.lines(), *(c.take() for c in clients)]).lower()


@pytest.mark.parametrize("protocol", REFUSED)
@pytest.mark.parametrize("typed", ["Ada", "ADA", *MISTYPED])
def test_a_claimed_name_or_a_wrong_key_is_refused_and_not_repeated(claimed, protocol, typed):
    answer = claimed.seek(protocol, typed).take()
    assert answer.startswith(REFUSED[protocol])
    assert not claimed.lobby.players
    assert KEY[8:-4] not in str([claimed.log.lines(), answer]).lower()


@pytest.mark.parametrize("typed", ["a d a", "\uff21da", "Ada\u200b"])
def test_what_passes_for_a_claimed_name_is_refused(claimed, typed):
    assert claimed.seek("ngp", typed).take() == REFUSED["ngp"]


@pytest.mark.parametrize(("typed", "name"), [("Ada", "Ada (2)"), *((k, "guest") for k in MISTYPED)])
def test_hello_sanitizes_what_others_refuse(claimed, typed, name):
    claimed.seek("hello", typed)
    assert list(claimed.lobby.players) == [name]


@everywhere
def test_a_private_server_takes_only_keys(claimed, protocol):
    claimed.lobby.names.require_keys = True
    claimed.seek(protocol, "Ben")
    claimed.seek(protocol, KEY)
    assert list(claimed.lobby.players) == ["Ada"]


@pytest.mark.parametrize(
    ("protocol", "sent"),
    [
        ("ngp", f"0|99|OPEN|{KEY}|"),
        ("ngp", f"0|32|MOVE|{KEY}|1|"),
        ("ngp", f"0|30|FAIL|{KEY}|"),
        ("nim3", f"{KEY} NIM/3.0\n\n"),
        ("nim3", f"LOGIN {KEY}\n\n"),
        ("nim3", f"LOGIN Cy NIM/3.0\n\nPLAY {KEY} NIM/3.0\n\nOBSERVE {KEY} NIM/3.0\n\n"),
        ("hello", f"{KEY}\n"),
        ("hello", f"hello{KEY}\n"),
        ("ttt", f"PLAY|99|{KEY}|"),
        ("ttt", f"MOVE|27|X|{KEY}|"),
    ],
)
def test_a_key_in_the_wrong_place_is_not_repeated(claimed, protocol, sent):
    answer = claimed.connect(protocol).send(sent).take()
    assert KEY[6:-6] not in str([claimed.log.lines(), answer]).lower()


def test_whoever_holds_a_name_when_it_is_claimed_is_unauthorized(world):
    squatter = world.login("ada")
    world.login("Ben")
    world.lobby.names.claims = Claims([Claim("Ada", hash_key(KEY))])
    world.login(KEY)
    assert world.lobby.names.unauthorized() == [squatter.protocol]


@everywhere
def test_a_barred_name_comes_back_when_its_time_is_up(world, protocol):
    world.lobby.names.bar("Ada", 60)
    world.seek(protocol, "ada")
    assert not world.lobby.players
    world.clock.advance(60)
    world.seek(protocol, "Ada")
    assert list(world.lobby.players) == ["Ada"]
