import json
from itertools import chain

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from wsproto import events

from nimd.web.http.websocket import REPLACED
from nimd.web.visitor import COMMANDS
from tests.web.pages import (
    KEY,
    Page,
    Site,
    opening,
    pass_time,
    response,
)


def test_a_wrong_websocket_version_is_told_the_right_one(site):
    refusal = response(site.connect("web").send(opening()[1].replace(b": 13", b": 8")))
    assert (refusal.status, refusal.headers["sec-websocket-version"]) == (426, "13")


def test_a_page_that_does_not_read_is_cut_off(site):
    slow = Page(site)
    slow.client.transport.producer.pauseProducing()
    assert slow.client.transport.disconnected


def test_a_page_that_does_not_answer_pings_is_cut_off(site):
    deaf, alive = Page(site), Page(site)
    for _ in range(6):
        pass_time(site, 10)
        alive.send(events.Pong())
    assert deaf.client.transport.disconnected
    assert not alive.client.closed


@pytest.mark.parametrize(
    ("origin", "forwarded", "status"),
    [
        ("http://nim.example:8080", None, 101),
        ("https://front.example", "front.example", 101),
        ("https://front.example:8443", "front.example", 101),
        *((origin, None, 403) for origin in ("http://nim.example", "null", "http://[", "")),
        ("http://nim.example.other.example:8080", None, 403),
    ],
)
def test_only_this_sites_pages_may_connect(site, origin, forwarded, status):
    headers = [("Origin", origin), *([("X-Forwarded-Host", forwarded)] if forwarded else [])]
    assert int(site.connect("web").send(opening(*headers)[1]).take().split()[1]) == status


@pytest.mark.parametrize(
    ("data", "code"),
    [
        (b"\x81\xff" + (2**40).to_bytes(8) + bytes(4) + b"x" * 2000, 1009),
        (b"\x01\x80\0\0\0\0" + (b"\x00\xe4\0\0\0\0" + b"x" * 100) * 11, 1009),
        (b"\x82\x81\0\0\0\0x", 1003),
        (b"\x81\x01x", 1002),
        (b"\x81\x81\0\0\0\0\xff", 1007),
        (b"\x88\x82\0\0\0\0\x03\xe8", 1000),
    ],
    ids=["endless", "in pieces", "binary", "unmasked", "not UTF-8", "close"],
)
def test_a_bad_frame_closes_with_its_code(site, data, code):
    page = Page(site)
    page.client.send(data)
    page.take()
    assert page.closed_with == code
    assert page.client.closed


def test_a_flood_of_messages_is_slowed(site):
    page = Page(site)
    page.client.send(page.socket.send(events.TextMessage("x")) * 1000)
    assert len(page.take("refused")) < 100
    pass_time(site, 5)
    assert page.take("refused")


def test_a_qr_code_is_square(site):
    page = Page(site).do("qr", text="http://nim.example/")
    rows = page.last("qr")["rows"]
    assert len(rows) == len(rows[0]) == 25
    assert rows[0].startswith("11111110")


def test_a_qr_codes_text_is_limited(site):
    page = Page(site)
    assert "at most" in page.do("qr", text="é" * 81).refusal()


_VALUES = {
    str: ["Ada", "Ben", "bot.easy", "nim", "tictactoe", "either", "1 2", "\ud800", "", KEY],
    int: [0, 1, 3, 2**70],
    bool: [True, False],
}
_ANY = st.sampled_from([*chain(*_VALUES.values()), None, []])
_SENSIBLE = {
    "game": ["nim"],
    "position": ["1 2"],
    "board": ["nim"],
    "best_of": [1, 3],
    "side": ["either"],
    "name": ["Ada", "Ben", "Cy"],
}


def _message(verb):
    def value(wanted):
        return st.sampled_from(_SENSIBLE.get(wanted.name, []) * 8 + _VALUES[wanted.annotation])

    arguments = {wanted.name: value(wanted) for wanted in COMMANDS.parameters[verb]}
    return st.fixed_dictionaries({"do": st.just(verb), **arguments})


messages = st.one_of(*map(_message, COMMANDS.parameters), st.fixed_dictionaries({"do": _ANY}), _ANY)


@pytest.mark.slow
@settings(max_examples=20)
@given(st.lists(st.tuples(st.integers(0, 2), messages, st.integers(0, 9)), min_size=30))
def test_no_message_or_drop_raises_or_leaves_anything_behind(script):
    site = Site()
    pages = [Page(site, name) for name in ("Ada", "Ben", "Cy")]
    for which, message, luck in script:
        page = pages[which]
        if isinstance(message, dict) and "code" in message:
            message["code"] = next((offer.code for offer in site.factories["web"].offers), "")
        page.send(events.TextMessage(json.dumps(message)))
        assert not page.client.closed or page.take() or page.closed_with == REPLACED
        if luck == 0 or page.client.closed:
            page.client.leave()
            pages[which] = Page(site).do("resume", token=page.token)
            pages[which].token = page.token
        site.clock.advance(0.05)
    site.finish()
