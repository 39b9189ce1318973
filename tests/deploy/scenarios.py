"""docs/operations.rst, followed under real systemd. Run it with `make deploy-test`.

To add a scenario, write a test that takes `box`: a container in which nimd has just been installed
and has no results. `box.follow(NAME)` runs the manual's code block of that name, `box.run` runs any
commands, and `box.connect`, `box.pair` and `box.play` reach the daemon's ports. `Load` keeps every
port busy meanwhile.
"""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from tests.daemon.certificates import write_chain
from tests.daemons import Peer, finish, until
from tests.deploy.container import PORTS, Container, recipes
from tests.deploy.load import Load, meanwhile

RESET = """
systemctl stop nginx nimd.socket nimd.service
rm -rf /var/lib/private/nimd/* /root/*.db
cp deploy/nimd.service deploy/nimd.socket /etc/systemd/system/
systemctl daemon-reload
journalctl --rotate
journalctl --vacuum-time=1us
systemctl start nimd
"""

# The first release's manual did not put nimd on the PATH.
START_AGAIN_WITH_THIS_RELEASE = """
rm -rf /opt/nimd /usr/local/bin/nimd /var/lib/private/nimd/*
python3 -m venv /opt/nimd
/opt/nimd/bin/pip install .
/opt/nimd/bin/twistd --help
cp deploy/nimd.service deploy/nimd.socket /etc/systemd/system/
systemctl daemon-reload
systemctl start nimd
"""

A_MILLION_GAMES = """
INSERT INTO games SELECT value, value, game, first, second, opening, moves, started, ended, winner,
    reason, unrated FROM games, generate_series(100, 1000000) WHERE seq = 1;
INSERT INTO seats SELECT name, game, value, rating
    FROM seats, generate_series(100, 1000000) WHERE seq = 1;
UPDATE ids SET next = 1000001;
"""


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    with Container(tmp_path_factory.mktemp("container")).booted() as container:
        container.follow("install")
        assert container.show("ActiveState") == "active"
        assert "plugin cache" not in container.log()
        yield container


@pytest.fixture
def box(installed):
    installed.run(RESET)
    yield installed
    installed.close_peers()
    log = installed.log()
    print(log[-5000:])
    assert "Traceback" not in log
    assert "plugin cache" not in log


def winners(box):
    return [row["winner"] for row in json.loads(box.run("nimd history --json --limit 0"))]


def test_every_port_answers_and_root_finds_the_results(box):
    box.play()
    assert b'"winner":"Ada"' in box.get("/api/history")
    for protocol in PORTS:
        assert box.connect(protocol).send(b"?\r\n\r\n" * 9).expect(b".")
    assert winners(box) == ["Ada"]
    assert int(box.run(f"ps -o uid= -p {box.show('MainPID')}")) != 0


def test_root_reaches_the_hosts_socket_and_nobody_else_does(box):
    box.pair()
    assert {row["name"] for row in json.loads(box.run("nimd admin who --json"))} == {"Ada", "Ben"}
    stranger = "cd /; runuser -u nobody -- nimd admin who --db /var/lib/nimd/nimd.db || echo $?"
    assert box.run(stranger) == "1"
    box.run(f"nimd admin keys Cy; kill -9 {box.show('MainPID')}")
    assert box.connect().open("Cy").expect(b"43 Key Needed")
    box.run("nimd admin release Cy")
    assert box.connect().open("Cy").expect(b"WAIT")


def test_a_stop_lets_a_game_finish_and_stays_stopped(box):
    players = box.pair()
    with ThreadPoolExecutor(1) as pool:
        stopping = pool.submit(box.follow, "stop")
        box.logged("stopping; games in play: 1")
        finish(players)
        stopping.result()
    with pytest.raises(ConnectionRefusedError):
        box.connect()
    assert winners(box) == ["Ada"]
    assert box.show("Result") == "success"


def test_quick_stops_and_starts_reach_no_start_limit(box):
    box.run("for _ in $(seq 10); do systemctl stop nimd.socket; systemctl start nimd.socket; done")
    box.play()


def test_it_comes_back_after_kill_9(box):
    box.play()
    box.run(f"kill -9 {box.show('MainPID')}")
    box.play("Cy", "Di")
    assert winners(box) == ["Cy", "Ada"]


def test_the_watchdog_spares_a_stalling_daemon_and_restarts_a_stuck_one(box):
    box.run("sed -i s/^WatchdogSec=.*/WatchdogSec=3/ /etc/systemd/system/nimd.service")
    box.run("systemctl daemon-reload; systemctl restart nimd")
    pid = box.show("MainPID")
    box.run(f"for _ in $(seq 10); do kill -STOP {pid}; sleep .6; kill -CONT {pid}; sleep .02; done")
    assert box.show("MainPID") == pid
    box.run(f"kill -STOP {pid}")
    until(lambda: box.show("MainPID") not in (pid, "0"))
    box.play()


def test_it_never_gives_up_and_takes_a_file_that_root_copied_in(box):
    box.play()
    box.follow("stop")
    box.run("cd /var/lib/nimd; mv nimd.db /root/kept.db; echo nonsense > nimd.db")
    box.run("systemctl start nimd || true")
    waiting = box.connect().open("Cy")
    until(lambda: int(box.show("NRestarts")) > 5, seconds=120)
    box.run("cd /var/lib/nimd; install -m 600 /root/kept.db new; mv new nimd.db")
    assert waiting.expect(b"WAIT")
    assert winners(box) == ["Ada"]


def test_a_backup_under_load_is_restored_while_visitors_knock(box):
    def knock(_):
        time.sleep(0.01)
        with suppress(OSError):
            Peer.to(PORTS["ngp"]).close()

    box.play("Before", "Ben")
    with meanwhile(lambda number: box.play(f"a{number}", f"b{number}")):
        box.follow("backup")
    box.play("After", "Ben")
    with meanwhile(knock):
        box.follow("restore")
    box.play("Restored", "Ben")
    board = box.get("/api/history?name=Ben")
    assert b"Before" in board
    assert b"Restored" in board
    assert b"After" not in board
    box.follow("stop")
    assert box.run("sqlite3 /var/lib/nimd/nimd.db 'PRAGMA integrity_check'") == "ok"


@pytest.mark.parametrize("before", ["true", "systemctl stop nimd"])
def test_a_restore_is_refused_while_the_daemon_runs_or_a_visitor_could_start_it(box, before):
    box.follow("backup")
    box.play()
    box.run(before)
    refusal, status = box.run("nimd restore /root/nimd-*.db 2>&1 || echo $?").splitlines()
    assert "systemctl stop" in refusal
    assert status == "1"
    assert winners(box) == ["Ada"]


def test_a_restore_on_a_machine_where_the_service_has_never_run(box):
    box.play()
    box.follow("backup")
    box.follow("stop")
    box.run("rm -r /var/lib/nimd /var/lib/private/nimd")
    box.follow("restore")
    box.play("Cy", "Di")
    assert winners(box) == ["Cy", "Ada"]


@pytest.mark.parametrize("signal", ["TERM", "KILL"])
def test_root_reads_the_results_while_the_service_is_down_and_it_starts_again(box, signal):
    box.play()
    box.run(f"systemctl kill --signal {signal} nimd")
    box.follow("stop")
    assert winners(box) == ["Ada"]
    box.follow("backup")
    box.run("systemctl start nimd")
    box.play("Cy", "Di")
    assert winners(box) == ["Cy", "Ada"]
    assert box.show("NRestarts") == "0"


def test_ten_restarts_under_load_and_one_of_them_an_upgrade(box):
    through_them_all = box.pair()
    with Load().running() as load:
        for number in range(10):
            time.sleep(0.5)
            if number == 5:
                box.run("""sed -i 's/^__version__ = .*/__version__ = "99.0"/' nimd/__init__.py""")
                box.follow("upgrade")
            else:
                box.run("systemctl restart nimd")
    assert box.log().count("nimd 99.0 is ready") == 5
    assert sorted(filter(None, winners(box))) == sorted(load.winners)
    assert {name.split("_")[0] for name in load.winners} == {"ngp", "nim3", "hello", "ttt"}
    assert load.interrupted == []
    assert len(winners(box)) == len(load.winners)
    assert box.log().count("took up") == 10
    assert box.show("NFileDescriptorStore") == "0"
    finish(through_them_all)


def test_a_tournament_goes_on_through_restarts(box):
    id = box.run("printf 'Ada\\nBen\\n' | nimd tournament start Cup --roster -").split()[0]
    for _ in range(2):
        peers = [box.connect().open(name) for name in ("Ada", "Ben")]
        seats = {peer.expect(rb"NAME\|(\d)\|.*?PLAY.*?9\|")[1]: peer for peer in peers}
        box.run("systemctl restart nimd")
        finish([seats[b"1"], seats[b"2"]])
    shown = json.loads(box.run(f"nimd tournament show {id} --json"))
    assert shown["state"] == "finished"
    assert [row["points"] for row in shown["standings"]] == [1, 1]


def test_games_outlast_new_code_that_does_not_start(box):
    players, module = box.pair(), "/opt/nimd/lib/python3*/site-packages/nimd/daemon/tap.py"
    box.run(f"sed -i '$ a raise SystemExit(3)' {module}; systemctl restart nimd || true")
    until(lambda: int(box.show("NRestarts")) > 2)
    box.run(f"sed -i '$ d' {module}")
    finish(players)
    assert winners(box) == ["Ada"]
    assert box.show("NFileDescriptorStore") == "0"


def test_under_a_unit_that_keeps_no_descriptors_a_restart_drains(box):
    box.run("sed -i /^FileDescriptorStoreMax/d /etc/systemd/system/nimd.service")
    box.run("systemctl daemon-reload")
    players = box.pair()
    box.run("systemctl restart --no-block nimd")
    box.logged("stopping; games in play: 1")
    finish(players)
    box.play("Cy", "Di")
    assert winners(box) == ["Cy", "Ada"]


def test_systemd_waits_for_a_migration_that_outlasts_its_timeouts(box):
    box.follow("stop")
    box.run("cp tests/records/fixtures/v1.db /root/old.db")
    box.run(f'sqlite3 /root/old.db "{A_MILLION_GAMES}"; mv /root/old.db /var/lib/nimd/nimd.db')
    unit = "/etc/systemd/system/nimd.service"
    box.run(f"sed -i 's/^WatchdogSec=.*/WatchdogSec=2\\nTimeoutStartSec=3/' {unit}")
    box.run("systemctl daemon-reload")
    began = time.monotonic()
    box.run("systemctl start nimd")
    assert time.monotonic() - began > 3, "the file is too small to show anything on this machine"
    assert box.show("NRestarts") == "0"
    assert "games done" in box.log()
    box.play()


def test_tls_sends_the_whole_chain(box):
    box.run("mkdir -p -m 700 /etc/nimd")
    write_chain(box.path("/etc/nimd"))
    players = box.pair()
    box.follow("tls")
    finish(players)
    assert box.run("curl -sS --cacert /etc/nimd/root.pem https://localhost:8443/healthz") == "ok"
    with pytest.raises(ConnectionRefusedError):
        box.connect("web")


def test_nginx_in_front_of_a_unix_socket(box):
    players = box.pair()
    box.follow("unix")
    finish(players)
    site = f"server {{ listen 80; {recipes()['nginx']} }}"
    box.path("/etc/nginx/sites-available/default").write_text(site)
    box.run("systemctl restart nginx")
    assert b"<title>" in box.get("/nim/", 80)
    assert b" 403 " in box.get("/nim/metrics", 80)
    box.peers.append(browser := Peer.to(80))
    browser.send(
        b"GET /nim/live HTTP/1.1\r\nHost: localhost\r\nOrigin: http://localhost\r\n"
        b"Upgrade: websocket\r\nConnection: upgrade\r\nSec-WebSocket-Version: 13\r\n"
        b"Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n"
    )
    assert browser.expect(rb"HTTP/1.1 (\d+)")[1] == b"101"
    box.run(f"kill -9 {box.show('MainPID')}")
    until(lambda: b"<title>" in box.get("/nim/", 80))


def test_logrotate(box):
    box.follow("stop")
    box.path("/etc/logrotate.d/nimd").write_text(recipes()["logrotate"] + "\n")
    log = box.path("/var/log/nimd.log")
    pid = box.run("nimd 5000 --db :memory: >> /var/log/nimd.log 2>&1 & echo $!")
    try:
        until(lambda: log.exists() and "is ready" in log.read_text())
        box.run("logrotate --force /etc/logrotate.d/nimd")
        box.play()
        until(lambda: "Ada beats Ben" in log.read_text())
        assert "is ready" not in log.read_text()
    finally:
        box.run(f"kill -9 {pid}")


def test_twistd_in_a_chroot_as_another_user(box):
    box.follow("stop")
    box.follow("chroot")
    try:
        box.play()
        for words in ("admin keys Cy", "admin forget Cy", "tournament start Cup --roster -"):
            box.run(f"printf 'Di\\nEd\\n' | nimd {words} --db /srv/nimd/nimd.db")
    finally:
        pid = box.run("cat /srv/nimd/twistd.pid")
        box.run(f"kill {pid}; while kill -0 {pid}; do sleep .1; done")
    assert "Ada" in box.run("nimd history --db /srv/nimd/nimd.db")
    log = box.path("/srv/nimd/nimd.log").read_text()
    assert "Ada beats Ben" in log
    assert "#error" not in log
    assert "#critical" not in log


def test_twistd_as_another_user_keeps_the_results_in_their_home(box):
    box.follow("stop")
    box.run("useradd --create-home host; cd /tmp; /opt/nimd/bin/twistd --uid host nimd")
    try:
        box.play()
    finally:
        box.run("kill -9 $(cat /tmp/twistd.pid)")
    assert "Ada" in box.run("nimd history --db /home/host/.local/state/nimd/nimd.db")


@pytest.mark.parametrize(
    ("release", "version", "hands_over"), [("728c7cb", 1, False), ("af471f9", 2, True)]
)
def test_an_upgrade_from_each_release(box, release, version, hands_over):
    box.follow("stop")
    box.unpack(release, f"/root/{release}")
    box.run(f"cd /root/{release}\n{START_AGAIN_WITH_THIS_RELEASE}")
    box.play("Before", "Ben")
    players = box.pair("During", "Ben") if hands_over else None
    box.follow("upgrade")
    assert box.run("sqlite3 /root/nimd-*.db 'PRAGMA user_version'") == str(version)
    assert box.run("sqlite3 /root/nimd-*.db 'SELECT count(*) FROM games'") == "1"
    players = players or box.pair("During", "Ben")
    box.run("cp deploy/nimd.service deploy/nimd.socket /etc/systemd/system/")
    box.run("systemctl daemon-reload; systemctl restart nimd")
    finish(players)
    assert winners(box) == ["During", "Before"]
