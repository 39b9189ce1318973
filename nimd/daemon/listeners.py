"""Listening sockets, from a port number or an endpoint string."""

import errno
import os
import resource
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from twisted.application.service import Service
from twisted.internet.defer import Deferred, gatherResults, maybeDeferred
from twisted.internet.selectreactor import SelectReactor
from twisted.python.failure import Failure

from nimd import fastpaths
from nimd.daemon.endpoints import explain, server_endpoint
from nimd.daemon.options import Options
from nimd.protocols import sockets
from nimd.runtime.log import Log
from nimd.runtime.twisted_patches import limit_accepts

BACKLOG = 4096
#: Descriptors kept for listeners, the database, the log and connections that are closing.
SPARE_FILES = 100
MAX_FILES = 2**20
#: select(2) cannot watch a descriptor with this number or a higher one.
FD_SETSIZE = 1024
MAX_ACCEPTED_A_TURN = 16
#: macOS listens here itself, unless AirPlay Receiver is turned off.
AIRPLAY_PORT = 5000


class CannotListen(Exception):
    """A port cannot be opened. The message is one line for the host."""


class Listener(Service):
    """The sockets of one port option, open for as long as the service runs."""

    def __init__(
        self, reactor: Any, options: Options, log: Log, factory: Any, where: int | str
    ) -> None:
        self._reactor = reactor
        self._log = log
        self._label = factory.protocol.label
        self._factory = factory
        self._where = where
        self._interface = options["interface"]
        self._fast = not options["no-fast-paths"]
        self._ports: list[Any] = []
        # Now, because under --chroot the resolver, the plugins and the keys will be out of reach.
        with self._translate_errors():
            if isinstance(where, int):
                self._addresses = _resolve(self._interface, where)
            else:
                self._endpoint = server_endpoint(reactor, where)

    def privilegedStartService(self) -> None:
        with self._translate_errors():
            if isinstance(self._where, int):
                self._listen_on_number(self._where)
            else:
                self._listen_on_endpoint(self._where)

    def startService(self) -> None:
        if not self._ports:
            self.privilegedStartService()
        super().startService()  # type: ignore[no-untyped-call]
        for port in self._ports:
            host, words = sockets.describe(port.getHost())
            if host:
                self._factory.lobby.stats.ports[self._label] = port.getHost().port
            self._log.info(f"{self._label} listening on {words if host else self._where}")

    def stopService(self) -> Deferred[Any]:
        super().stopService()  # type: ignore[no-untyped-call]
        ports, self._ports = self._ports, []
        return gatherResults([maybeDeferred(port.stopListening) for port in ports])

    @contextmanager
    def _translate_errors(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            cause = getattr(error, "socketError", error)
            why = getattr(cause, "strerror", None) or explain(cause)
            where = self._where
            in_use = getattr(cause, "errno", None) == errno.EADDRINUSE
            if in_use and where == AIRPLAY_PORT and sys.platform == "darwin":
                why = f"{why}; give another --port, or turn off AirPlay Receiver in System Settings"
            if isinstance(where, int):
                where = f"port {where} of {self._interface}" if self._interface else f"port {where}"
            raise CannotListen(f"cannot listen on {where}: {why}") from error

    def _listen_on_number(self, number: int) -> None:
        for family, (host, _, *scope) in self._addresses:
            try:
                # An IPv6 socket made here takes no IPv4, which has a socket of its own.
                handle = socket.create_server((host, number, *scope), family=family)
            except OSError as error:
                if self._ports and error.errno in (errno.EAFNOSUPPORT, errno.EADDRNOTAVAIL):
                    continue  # This machine has no IPv6.
                raise OSError(error.errno, os.strerror(error.errno or 0)) from error
            with handle:
                handle.setblocking(False)
                number = handle.getsockname()[1]  # Port 0 picks one; every family then shares it.
                self._add(self._reactor.adoptStreamPort(handle.fileno(), family, self._factory))

    def _listen_on_endpoint(self, description: str) -> None:
        self._factory.proxied = "haproxy" in description.split(":")
        outcomes: list[Any] = []
        self._endpoint.listen(self._factory).addBoth(outcomes.append)
        if not outcomes:
            raise CannotListen("this kind of endpoint does not listen at once")
        if isinstance(outcomes[0], Failure):
            outcomes[0].raiseException()
        self._add(outcomes[0])

    def _add(self, port: Any) -> None:
        self._ports.append(port)
        if handle := getattr(port, "socket", None):
            sockets.set_options(handle)
            if "backlog=" not in str(self._where):
                handle.listen(BACKLOG)
        # On a full server, accepting a whole burst would use up the spare descriptors, and clients
        # would be closed before they were told why.
        limit_accepts(port, lambda: 1 if self._factory.limiter.near_limit else MAX_ACCEPTED_A_TURN)
        if self._fast:
            fastpaths.install(self._reactor, port, self._log)


def _resolve(interface: str | None, number: int) -> list[tuple[socket.AddressFamily, Any]]:
    found = socket.getaddrinfo(
        interface or None, number, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE
    )
    return sorted({(family, address) for family, _, _, _, address in found})


def raise_file_limit(reactor: Any) -> int:
    """Raise the soft file limit, and return how many connections may be open under it."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    limit = MAX_FILES if hard == resource.RLIM_INFINITY else min(hard, MAX_FILES)
    while limit > soft:
        try:
            resource.setrlimit(resource.RLIMIT_NOFILE, (limit, hard))
            break
        except (ValueError, OSError):
            # macOS reports no hard limit, and yet refuses more than the kernel allows a process.
            limit = max(limit // 2, soft)
    if isinstance(reactor, SelectReactor):
        limit = min(limit, FD_SETSIZE)
    return max(limit - SPARE_FILES, limit // 8)
