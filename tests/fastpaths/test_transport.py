"""Falling back to Twisted's transport. daemon/test_sockets.py compares the two paths."""

import socket
from contextlib import suppress
from types import SimpleNamespace

import pytest
from twisted.internet import tcp
from twisted.internet.testing import MemoryReactorClock

from nimd.fastpaths import accepting, direct, polling
from nimd.fastpaths.direct import DirectTransport
from tests.world import KeptLog


@pytest.fixture
def link():
    ours, theirs = socket.socketpair()
    protocol = SimpleNamespace(peer="test", closing=True)
    protocol.transport = DirectTransport(ours, ("192.0.2.1", 1), protocol, MemoryReactorClock())
    with ours, theirs:
        yield protocol, theirs
    direct.outbox.clear()


def test_writes_are_gathered_until_the_turn_ends(link):
    protocol, peer = link
    protocol.transport.write(b"one ")
    protocol.transport.write(b"two")
    with pytest.raises(BlockingIOError):
        peer.recv(99, socket.MSG_DONTWAIT)
    assert direct.outbox == [protocol.transport]
    protocol.transport.flush()
    assert peer.recv(99) == b"one two"


def test_a_full_socket_falls_back_with_nothing_lost_or_out_of_order(link):
    protocol, peer = link
    pieces = [b"%09d" % number * 100 for number in range(2000)]
    for piece in pieces:
        protocol.transport.write(piece)
    assert type(protocol.transport) is tcp.Server
    wanted, got = b"".join(pieces), b""
    while len(got) < len(wanted):
        protocol.transport.doWrite()
        got += peer.recv(2**20)
    assert got == wanted


def test_a_reactor_or_a_port_without_the_private_names_is_left_alone():
    reactor = type("EPollReactor", (), {})()
    port = SimpleNamespace(socket=object(), transport=tcp.Server)
    assert not polling.install(reactor, KeptLog())
    assert not accepting.install(port, KeptLog())
    assert not vars(reactor)
    assert "doRead" not in vars(port)


def test_a_last_message_that_does_not_fit_is_sent_whole_before_the_close(link):
    protocol, peer = link
    transport, wanted = protocol.transport, b""
    with suppress(BlockingIOError):
        while True:
            wanted += b"x" * transport.socket.send(b"x" * 1000, socket.MSG_DONTWAIT)
    transport.write(b"the end")
    transport.loseWriteConnection()
    transport.flush()
    got = b""
    while piece := peer.recv(2**20):
        got += piece
        protocol.transport.doWrite()
    assert got == wanted + b"the end"


def test_a_close_with_no_last_message_is_sent_when_the_turn_ends(link):
    protocol, peer = link
    protocol.transport.loseWriteConnection()
    [waiting] = direct.outbox
    waiting.flush()
    assert peer.recv(99, socket.MSG_DONTWAIT) == b""


def test_a_last_message_is_sent_even_if_the_connection_is_aborted_in_the_same_turn(link):
    protocol, peer = link
    protocol.transport.write(b"the end")
    protocol.transport.loseWriteConnection()
    protocol.transport.abortConnection()
    assert peer.recv(99, socket.MSG_DONTWAIT) == b"the end"


def test_pausing_falls_back_to_a_transport_that_is_not_read(link):
    protocol, _ = link
    protocol.transport.pauseProducing()
    assert type(protocol.transport) is tcp.Server
    assert not protocol.transport.reactor.getReaders()
    protocol.transport.resumeProducing()
    assert protocol.transport.reactor.getReaders() == [protocol.transport]
