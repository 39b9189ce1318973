"""Listening sockets, from a port number or an endpoint string."""

import errno
import os
import resource
import socket
from contextlib import suppress
from typing import Any

from twisted.application.service import Service
from twisted.internet.defer import Deferred, gatherResults, maybeDeferred
from twisted.internet.endpoints import serverFromString
from twisted.python.failure import Failure

from nimd.daemon import accepting, polling
from nimd.protocols import sockets
from nimd.runtime.log import Log

BACKLOG = 4096
#: Descriptors kept for listeners, the database, the log and connections that are closing.
SPARE_FILES = 100
MAX_FILES = 2**20


class CannotListen(Exception):
    pass


class Listener(Service):
    def __init__(
        self, reactor: Any, log: Log, label: str, factory: Any, where: int | str, interface: str
    ) -> None:
        self._reactor = reactor
        self._log = log
        self._label = label
        self._factory = factory
        self._where = where
        self._interface = interface
        self._ports: list[Any] = []

    def privilegedStartService(self) -> None:
        try:
            if isinstance(self._where, int):
                self._listen_on_number(self._where)
            else:
                self._listen_on_endpoint(self._where)
        except Exception as error:
            cause = getattr(error, "socketError", error)
            why = getattr(cause, "strerror", None) or cause
            where = f"port {self._where}" if isinstance(self._where, int) else self._where
            place = f" of {self._interface}" if self._interface else ""
            raise CannotListen(f"cannot listen on {where}{place}: {why}") from error

    def startService(self) -> None:
        if not self._ports:
            self.privilegedStartService()
        super().startService()  # type: ignore[no-untyped-call]
        for port in self._ports:
            host, words = sockets.describe(port.getHost())
            if host:
                self._factory.limiter.ports[self._label] = port.getHost().port
            self._log.info(f"{self._label} listening on {words if host else self._where}")

    def stopService(self) -> Deferred[Any]:
        super().stopService()  # type: ignore[no-untyped-call]
        ports, self._ports = self._ports, []
        return gatherResults([maybeDeferred(port.stopListening) for port in ports])

    def _listen_on_number(self, number: int) -> None:
        found = socket.getaddrinfo(
            self._interface or None, number, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE
        )
        addresses = sorted({(family, address) for family, _, _, _, address in found})
        for family, (host, _, *scope) in addresses:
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
        listening = serverFromString(self._reactor, description).listen(self._factory)
        listening.addBoth(outcomes.append)
        if not outcomes:
            raise CannotListen("this kind of endpoint does not listen at once")
        if isinstance(outcomes[0], Failure):
            outcomes[0].raiseException()
        self._add(outcomes[0])

    def _add(self, port: Any) -> None:
        self._ports.append(port)
        if handle := getattr(port, "socket", None):
            sockets.tune(handle)
            if "backlog=" not in str(self._where):
                handle.listen(BACKLOG)
        if polling.install(self._reactor, self._log):
            accepting.install(port, self._log)


def connection_limit(wanted: int | None) -> int:
    """Raise the soft file limit, and return how many connections may be open under it."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    most = MAX_FILES if hard == resource.RLIM_INFINITY else min(hard, MAX_FILES)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(most, soft), hard))
        soft = most
    room = max(soft - SPARE_FILES, soft // 8)
    return min(wanted or room, room)
