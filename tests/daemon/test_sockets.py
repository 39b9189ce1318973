"""What only a real socket can show."""

import os
import re
import socket
import ssl
import struct
from contextlib import suppress
from functools import partial
from pathlib import Path

import pytest

from nimd.protocols import sockets
from tests.daemon.certificates import write_chain
from tests.daemons import Peer, finish, in_thread, pair, until


@pytest.fixture(params=["fast", "plain"])
def serve(request, serve):
    """The fast paths must agree with Twisted's own."""
    return serve if request.param == "fast" else partial(serve, "--no-fast-paths")


@pytest.mark.parametrize("proxy", [b"", b"PROXY TCP4 192.0.2.9 192.0.2.1 1 2\r\n"])
@in_thread
def test_a_half_closed_client_gets_its_reply(serve, proxy):
    daemon = serve("--port", "haproxy:tcp:0:interface=127.0.0.1" if proxy else 0)
    for _ in range(3):
        peer = daemon.connect().send(proxy + b"0|09|OPEN|Ada|")
        peer.socket.shutdown(socket.SHUT_WR)
        assert peer.rest() == b"0|05|WAIT|"


@in_thread
def test_the_last_message_survives_unread_input(serve):
    peer = serve().connect().send(b"x" * 2_000_000)
    assert peer.rest() == b"0|16|FAIL|10 Invalid|"


@pytest.mark.slow
@in_thread
def test_a_client_that_never_reads_is_cut_off_while_others_play(serve):
    daemon = serve("--nim3-port", 0)
    for number in range(100):
        daemon.connect("nim3").send(b"LOGIN %032d NIM/3.0\n\n" % number).expect(b"201")
    daemon.connect("nim3").send(b"WHO NIM/3.0\n\n" * 2000)
    daemon.play()
    assert daemon.logged("does not read")


@in_thread
def test_a_flood_and_a_half_close_behind_it_are_answered_whole_and_in_order(serve):
    peer = serve("--nim3-port", 0).connect("nim3")
    peer.send(b"".join(b"OBSERVE %d NIM/3.0\nX: %040d\n\n" % (id, 0) for id in range(300)))
    peer.socket.shutdown(socket.SHUT_WR)
    assert [*map(int, re.findall(rb"No game (\d+)", peer.rest()))] == [*range(300)]


def reset(peer):
    peer.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    peer.close()


def open_sockets():
    """Identities, not a count: the collector may close an earlier test's socket at any time."""
    targets = set()
    for link in Path("/proc/self/fd").iterdir():
        with suppress(FileNotFoundError):
            targets.add(os.readlink(link))
    return {target for target in targets if target.startswith("socket:")}


@in_thread
def test_a_reset_forfeits(serve):
    ada, ben = serve().pair()
    reset(ada)
    assert ben.rest() == b"0|25|OVER|2|1 3 5 7 9|Forfeit|"


@in_thread
def test_a_reset_leaves_no_socket_open(serve):
    daemon = serve()
    daemon.play()
    before = open_sockets()
    ada, ben = daemon.pair()
    reset(ada)
    ben.rest()
    ben.close()
    until(lambda: open_sockets() <= before)


@pytest.mark.parametrize("inherited", [False, True])
def test_socket_options(inherited):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        if inherited:
            sockets.set_options(listener)
        with socket.create_connection(listener.getsockname()), listener.accept()[0] as accepted:
            sockets.set_options(accepted)
            assert accepted.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
            assert accepted.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE)
            assert accepted.getsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPINTVL) == 10


@in_thread
def test_a_unix_socket(serve, tmp_path):
    serve("--port", "unix:ngp.sock", "--max-per-address", 1)

    def connect():
        handle = socket.socket(socket.AF_UNIX)
        handle.connect(str(tmp_path / "ngp.sock"))
        return Peer(handle)

    finish(pair(connect))


@in_thread
def test_behind_the_proxy_protocol_the_clients_own_address_counts(serve):
    daemon = serve("--port", "haproxy:tcp:0:interface=127.0.0.1", "--max-per-address", 1)

    def arrive(address, name):
        return daemon.connect().send(b"PROXY TCP4 %b 192.0.2.9 1 2\r\n" % address).open(name)

    arrive(b"192.0.2.1", "Ada").expect(b"WAIT")
    assert arrive(b"192.0.2.1", "Ben").rest() == b"0|20|FAIL|40 Server Full|"
    assert arrive(b"192.0.2.2", "Cy").expect(rb"NAME\|2\|Ada")
    assert daemon.logged("192.0.2.2:1 is Cy")


def connect_tls(daemon, folder, protocol="ngp"):
    """Trusts only the root, so the daemon has to send the intermediate certificate."""
    context = ssl.create_default_context(cafile=folder / "root.pem")
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if protocol == "web":
        context.set_alpn_protocols(["h2", "http/1.1"])
    plain = socket.create_connection(("127.0.0.1", daemon.port(protocol)))
    daemon.peers.append(Peer(context.wrap_socket(plain, server_hostname="localhost")))
    return daemon.peers[-1]


TLS = "ssl:0:interface=127.0.0.1:privateKey="
SEPARATE_KEY = rf"{TLS}privkey.pem:certKey=full\:chain.pem"
uses_tls = pytest.mark.filterwarnings("ignore:Passing pyOpenSSL")


@uses_tls
@in_thread
def test_a_game_over_tls(serve, tmp_path):
    write_chain(tmp_path)
    finish(pair(partial(connect_tls, serve("--port", SEPARATE_KEY), tmp_path)))


@uses_tls
@in_thread
def test_the_last_message_over_tls_is_followed_by_a_clean_close(serve, tmp_path):
    write_chain(tmp_path)
    peer = connect_tls(serve("--port", SEPARATE_KEY), tmp_path)
    assert peer.send(b"x").rest() == b"0|16|FAIL|10 Invalid|"


@uses_tls
@in_thread
def test_https_with_the_key_and_chain_in_one_file(serve, tmp_path):
    write_chain(tmp_path)
    browser = connect_tls(serve("--web-port", f"{TLS}both.pem"), tmp_path, "web")
    assert browser.send(b"GET /healthz HTTP/1.0\r\n\r\n").rest().endswith(b"ok\n")


@in_thread
def test_a_client_whose_departure_is_still_unread_is_not_matched(serve):
    daemon = serve()
    daemon.play()
    port = daemon.port()

    def while_the_reactor_is_busy():
        Peer.to(port).open("Gone").close()
        return Peer.to(port).open("Ada")

    ada = daemon.call(while_the_reactor_is_busy)
    daemon.peers.append(ada)
    ada.expect(b"WAIT")
    daemon.connect().open("Ben")
    assert ada.expect(rb"NAME\|.\|(\w+)\|")[1] == b"Ben"


@in_thread
def test_ipv4_and_ipv6_players_meet(serve):
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("this machine has no IPv6")
    daemon = serve("--interface", "")
    ada = daemon.connect(host="::1").open("Ada")
    daemon.connect(host="127.0.0.1").open("Ben")
    assert ada.expect(rb"NAME\|.\|Ben\|")


@in_thread
def test_the_flag_decides_whose_loop_transport_and_log_are_used(serve):
    daemon = serve()
    daemon.pair()
    parts = [daemon.reactor.doIteration, daemon.service._log, *daemon.reactor.getReaders()]
    ours = {part.__module__ for part in parts if part.__module__.startswith("nimd.fastpaths")}
    assert len(ours) == (0 if daemon.options["no-fast-paths"] else 3)
