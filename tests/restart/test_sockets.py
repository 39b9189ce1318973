"""Sockets go through the descriptor store, and come from under a transport, with nothing lost."""

import os
import socket
from contextlib import ExitStack, closing

import pytest
import pytest_twisted

from benchmarks.manager import Manager
from nimd.daemon.systemd import Notifier
from nimd.fastpaths.direct import DirectTransport, outbox
from nimd.protocols.ngp.server import NGPFactory
from nimd.restart import descriptor_store, sockets


@pytest.mark.parametrize("direct", [False, True])
def test_what_the_socket_took_and_what_it_would_not_make_up_the_whole(direct):
    from twisted.internet import reactor

    ours, client = socket.socketpair()
    ours.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 2048)
    connection, output = NGPFactory().buildProtocol(None), os.urandom(15_000)
    with client, ours.dup() as kept:
        connection.transport = (
            DirectTransport(ours, ("", 0), connection, reactor)
            if direct
            else sockets.attach(reactor, ours, connection)
        )
        connection.transport.write(output)
        unsent = sockets.detach(reactor, connection)
        outbox.clear()
        assert unsent
        assert client.recv(99_999) + unsent == output
        assert kept.send(b"still open")
        assert client.recv(99) == b"still open"
    assert connection.transport not in reactor.getReaders() + reactor.getWriters()
    assert repr(connection.transport)  # A reactor logs a transport that goes wrong.


@pytest.mark.parametrize("hide_memfd_create", [False, True])
@pytest_twisted.ensureDeferred
async def test_a_payload_can_be_read_any_number_of_times_until_it_is_emptied(
    tmp_path, monkeypatch, hide_memfd_create
):
    from twisted.internet import reactor

    if hide_memfd_create:
        monkeypatch.delattr(os, "memfd_create", raising=False)

    def read():
        names = dict.fromkeys(range(3, 1024), "") | {os.dup(n): name for name, n in stored}
        return descriptor_store.IncomingPayload(
            notifier, {"LISTEN_FDNAMES": ":".join(names.values())}
        )

    monkeypatch.setattr(descriptor_store, "MAX_SOCKETS_A_MESSAGE", 2)
    with ExitStack() as stack:
        manager = stack.enter_context(closing(Manager(tmp_path)))
        monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "notify"))
        notifier = Notifier(reactor)
        stack.callback(notifier.stopped)
        labels = ["ngp"] * 5 + ["ttt"]
        pairs = [[*map(stack.enter_context, socket.socketpair())] for _ in labels]
        outgoing = await descriptor_store.OutgoingPayload.reserve(notifier)
        outgoing.add_sockets(zip(labels, (ours.fileno() for ours, _ in pairs), strict=True))
        outgoing.finish(b"snapshot")
        stored = [(name, os.dup(number)) for name, number in manager.stored]
        readings = [read(), read(), read()]
        for incoming in readings[:2]:
            assert incoming.read_snapshot() == b"snapshot"
            for (label, handle), (_, client) in zip(incoming.read_sockets(9), pairs, strict=True):
                with handle:
                    handle.send(label.encode())
                assert client.recv(9, socket.MSG_DONTWAIT).decode() == label
        readings[0].clear()
        assert (readings[2].read_snapshot(), readings[2].read_sockets(9)) == (b"", [])
        for incoming in readings[1:]:
            incoming.clear()
        for _, number in stored:
            os.close(number)
        ours, client = pairs[0]
        ours.close()
        assert client.recv(9, socket.MSG_DONTWAIT) == b""
