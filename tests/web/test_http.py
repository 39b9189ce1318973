from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from prometheus_client.parser import text_string_to_metric_families

from nimd.records.store import READ_SECONDS
from nimd.web.http import metrics
from tests.daemons import SHORT_GAME
from tests.web.pages import get, response


def test_the_page_forbids_inline_script_and_other_sites(site):
    page = get(site, "/")
    assert page.status == 200
    assert b"<script>" not in page.body
    assert b"//" not in page.body
    assert "script-src 'self';" in page.headers["content-security-policy"]


def test_the_page_can_be_cached(site):
    page = get(site, "/")
    again = get(site, "/", f"If-None-Match: {page.headers['etag']}")
    assert (again.status, again.body) == (304, b"")


def test_a_head_request_gets_the_length_without_the_body(site):
    page = get(site, "/")
    head = get(site, "/", method="HEAD")
    assert (head.headers["content-length"], head.body) == (str(len(page.body)), b"")


def test_a_script_is_served_as_javascript(site):
    assert get(site, "/static/app.js").headers["content-type"].startswith("text/javascript")


def test_the_health_check_answers(site):
    assert get(site, "/healthz").status == 200


@pytest.mark.parametrize(
    ("request_", "status"),
    [
        ("POST /api/games HTTP/1.1\r\nHost: a\r\nContent-Length: 2\r\n\r\n{}", 405),
        ("POST / HTTP/1.0\r\nContent-Length: 999999999\r\nExpect: 100-continue\r\n\r\n", 413),
        ("GET / HTTP/1.1\r\nHost: a\r\ntransfer-encoding: chunked\r\n\r\n", 413),
        ("GET / HTTP/1.0\r\nContent-Length: x\r\n\r\n", 400),
        ("GET / HTTP/1.0\r\nX: " + "y" * 17000, 400),
        ("GET / HTTP/1.0\r\nX: " + "y" * 17000 + "\r\n\r\n", 400),
        ("GET /" + "y" * 17000, 400),
        ("0|09|OPEN|Ada|", 400),
        ("LOGIN ada NIM/3.0\r\n", 400),
        ("\r\nGET /healthz HTTP/1.0\n\n", 200),
        ("GET /healthz HTTP/1.1\r\nHost: a\r\n\r\n" * 100, 200),
        ("GET /healthz HTTP/1.1\r\n\r\n", 400),
        ("GET /healthz HTTP/1.1\r\nHost: a\r\nHost: b\r\n\r\n", 400),
        ("GET http://a/api/games?limit=1 HTTP/1.1\r\nHost: a\r\n\r\n", 200),
        ("GET http://a HTTP/1.1\r\nHost: a\r\n\r\n", 200),
        ("GET http://[/ HTTP/1.1\r\nHost: a\r\n\r\n", 400),
        ("GET healthz HTTP/1.1\r\nHost: a\r\n\r\n", 400),
    ],
    ids=lambda value: repr(value)[:40],
)
def test_a_connection_gets_one_answer_and_no_body_is_read(site, request_, status):
    answer = response(site.connect("web").send(request_))
    assert answer.status == status
    assert b"HTTP/1.1" not in answer.body
    assert answer.headers["date"].endswith(" GMT")


@pytest.mark.parametrize(
    "rest", ["/x HTTP/1.0", "/ HTTP/1.1", "/live HTTP/1.0", "/ HTTP/1.0\nContent-Length: 1", "/"]
)
def test_a_refused_head_request_gets_no_body(site, rest):
    refusal = response(site.connect("web").send(f"HEAD {rest}\n\n"))
    assert refusal.status >= 400
    assert refusal.body == b""


@pytest.mark.parametrize(
    ("path", "condition", "status"),
    [
        *(("/", matching, 304) for matching in ("W/{}", '"x", {}', "*")),
        *(("/", other, 200) for other in ("", '"x"')),
        ("/healthz", "", 200),
        *(("/x", condition, 404) for condition in ("", "*")),
    ],
)
def test_only_a_matching_tag_gives_304(site, path, condition, status):
    tag = get(site, "/").headers["etag"]
    assert get(site, path, f"If-None-Match: {condition.format(tag)}").status == status


def test_a_request_may_arrive_a_byte_at_a_time(site):
    client = site.connect("web")
    for byte in b"\r\nGET /healthz HTTP/1.1\r\nHost: a\r\n\r\n":
        client.send(bytes([byte]))
    assert response(client).body == b"ok\n"


@settings(max_examples=40)
@given(st.lists(st.sampled_from([b"\r\n", b"\n", b"\r", b" ", b":", b"\0", b"\xff", b"a", b"1"])))
def test_any_head_is_answered(site, pieces):
    for first in (b"GET /api/games HTTP/1.0\r\n", b"GET /live HTTP/1.0\r\nContent-Length"):
        client = site.connect("web").send(first + b"".join(pieces) + b"\r\n\r\n")
        assert response(client).status in (200, 400, 413)


def test_a_slow_database_gives_503_and_a_half_closed_client_hears_it(site):
    site.worker.stuck = True
    asker, leaver = (site.connect("web").send("GET /api/history HTTP/1.0\r\n\r\n") for _ in "ab")
    asker.half_close()
    leaver.leave()
    assert get(site, "/api/games").status == 200
    site.clock.advance(READ_SECONDS)
    assert response(asker).status == 503


def test_the_limits_hold_on_the_web_port(make_site):
    site = make_site(max_connections=1, handshake_timeout=10)
    trickler = site.connect("web")
    assert response(site.connect("web")).status == 503
    for piece in ("GET / HTTP/1.1\r\n", "X: y\r\n"):
        trickler.send(piece)
        site.clock.advance(5)
    assert response(trickler).status == 408


def test_metrics_follow_the_lobby(site, monkeypatch):
    monkeypatch.setattr(metrics, "time", SimpleNamespace(monotonic=site.clock.seconds))
    site.factories["web"].doStart()
    _, ben = site.pair("ngp")
    ben.send(SHORT_GAME[0])
    site.seek("ttt", "Cy")
    site.seek("ngp", "Di")
    site.seek("ngp", "Ed").leave()
    site.recorder._database.moves = 2
    site.clock.advance(1.25)
    families = text_string_to_metric_families(get(site, "/metrics").body.decode())
    found = {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}
    assert (
        found.items()
        >= {
            ("nimd_connections",): 5,
            ("nimd_waiting_players",): 1,
            ("nimd_live_games",): 1,
            ("nimd_unwritten_results",): 0,
            ("nimd_results_file_moves_total",): 2,
            ("nimd_reactor_lag_seconds",): 1,
            ("nimd_results_total", "forfeit"): 1,
            ("nimd_refusals_total", "31", "ngp"): 1,
        }.items()
    )
    site.factories["web"].doStop()
