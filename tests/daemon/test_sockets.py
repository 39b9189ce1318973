"""What only a real socket can show."""

import datetime
import re
import signal
import socket
import ssl
import struct
from contextlib import closing
from functools import partial
from pathlib import Path

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from nimd.protocols import sockets
from tests.daemons import TWISTD, Peer, finish, pair, until


@pytest.fixture(params=["default", "poll"])
def start(request, start):
    """The fast paths must agree with the plain one, which is what the poll reactor gets."""
    return partial(start, command=(*TWISTD, "--reactor", request.param, "nimd"))


@pytest.mark.parametrize("proxy", [b"", b"PROXY TCP4 192.0.2.9 192.0.2.1 1 2\r\n"])
def test_a_half_closed_client_gets_its_reply(start, proxy):
    daemon = start("--port", "haproxy:tcp:0:interface=127.0.0.1" if proxy else 0)
    for _ in range(20):
        peer = daemon.connect().send(proxy + b"0|09|OPEN|Ada|")
        peer.socket.shutdown(socket.SHUT_WR)
        assert peer.rest() == b"0|05|WAIT|"


def test_the_last_message_survives_unread_input(start):
    peer = start().connect().send(b"x" * 2_000_000)
    assert peer.rest() == b"0|16|FAIL|10 Invalid|"


def test_a_client_that_never_reads_is_cut_off_while_others_play(start):
    daemon = start("--nim3-port", 0)
    for number in range(100):
        daemon.connect("nim3").send(b"LOGIN %032d NIM/3.0\n\n" % number).expect(b"201")
    daemon.connect("nim3").send(b"WHO NIM/3.0\n\n" * 2000)
    daemon.play()
    assert daemon.logged("does not read")


def test_a_flood_and_a_half_close_behind_it_are_answered_whole_and_in_order(start):
    peer = start("--nim3-port", 0).connect("nim3")
    peer.send(b"".join(b"OBSERVE %d NIM/3.0\nX: %040d\n\n" % (id, 0) for id in range(600)))
    peer.socket.shutdown(socket.SHUT_WR)
    assert [*map(int, re.findall(rb"No game (\d+)", peer.rest()))] == [*range(600)]


def test_a_reset_forfeits_and_nothing_is_left_open(start):
    daemon = start()
    descriptors = Path(f"/proc/{daemon.process.pid}/fd")
    daemon.play()
    daemon.logged("(?s)disconnected.*disconnected")
    before = len([*descriptors.iterdir()])
    ada, ben = daemon.pair()
    ada.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    ada.close()
    assert ben.rest() == b"0|25|OVER|2|1 3 5 7 9|Forfeit|"
    ben.close()
    until(lambda: len([*descriptors.iterdir()]) == before)


@pytest.mark.parametrize("inherited", [False, True])
def test_socket_options(inherited):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        if inherited:
            sockets.tune(listener)
        with socket.create_connection(listener.getsockname()), listener.accept()[0] as accepted:
            sockets.tune(accepted)
            assert accepted.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
            assert accepted.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE)
            assert accepted.getsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPINTVL) == 10


def test_a_unix_socket(start, tmp_path):
    start("--port", "unix:ngp.sock", "--max-per-address", 1)

    def connect():
        handle = socket.socket(socket.AF_UNIX)
        handle.connect(str(tmp_path / "ngp.sock"))
        return Peer(handle)

    finish(pair(connect))


def test_behind_the_proxy_protocol_the_clients_own_address_counts(start):
    daemon = start("--port", "haproxy:tcp:0:interface=127.0.0.1", "--max-per-address", 1)

    def arrive(address, name):
        return daemon.connect().send(b"PROXY TCP4 %b 192.0.2.9 1 2\r\n" % address).open(name)

    arrive(b"192.0.2.1", "Ada").expect(b"WAIT")
    assert arrive(b"192.0.2.1", "Ben").rest() == b"0|20|FAIL|40 Server Full|"
    assert arrive(b"192.0.2.2", "Cy").expect(rb"NAME\|2\|Ada")
    assert daemon.logged("192.0.2.2:1 is Cy")


def write_certificate(path):
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    name, day = x509.Name.from_rfc4514_string("CN=localhost"), datetime.timedelta(1)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    pem = serialization.Encoding.PEM
    path.write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
        + builder.sign(key, hashes.SHA256()).public_bytes(pem)
    )


def test_tls(start, tmp_path):
    write_certificate(tmp_path / "server.pem")
    endpoint = "ssl:0:interface=127.0.0.1:privateKey=server.pem"
    daemon = start("--port", endpoint, "--web-port", endpoint)
    context = ssl.create_default_context(cafile=tmp_path / "server.pem")

    def connect(protocol="ngp"):
        plain = socket.create_connection(("127.0.0.1", daemon.port(protocol)))
        return Peer(context.wrap_socket(plain, server_hostname="localhost"))

    finish(pair(connect))
    with closing(connect()) as peer:
        assert peer.send(b"x").rest() == b"0|16|FAIL|10 Invalid|"
    context.set_alpn_protocols(["h2", "http/1.1"])
    with closing(connect("web")) as browser:
        assert browser.send(b"GET /healthz HTTP/1.1\r\n\r\n").rest().endswith(b"ok\n")


def test_a_client_whose_departure_is_still_unread_is_not_matched(start):
    daemon = start()
    daemon.play()
    daemon.process.send_signal(signal.SIGSTOP)
    daemon.connect().open("Gone").close()
    ada = daemon.connect().open("Ada")
    daemon.process.send_signal(signal.SIGCONT)
    ada.expect(b"WAIT")
    daemon.connect().open("Ben")
    assert ada.expect(rb"NAME\|.\|(\w+)\|")[1] == b"Ben"
