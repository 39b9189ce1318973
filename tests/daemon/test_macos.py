"""What macOS does differently, imitated."""

import errno
import os
import resource
import socket
import sys

import pytest

from nimd.daemon.listeners import SPARE_FILES, CannotListen, raise_file_limit
from nimd.daemon.tap import makeService
from tests.daemon.test_options import parse


@pytest.mark.parametrize(
    ("platform", "port", "error", "blamed"),
    [
        ("darwin", 5000, errno.EADDRINUSE, True),
        ("darwin", 5001, errno.EADDRINUSE, False),
        ("darwin", 5000, errno.EACCES, False),
        ("linux", 5000, errno.EADDRINUSE, False),
    ],
)
def test_airplay_is_blamed_only_for_its_own_port(monkeypatch, platform, port, error, blamed):
    def refuse(*arguments, **options):
        raise OSError(error, os.strerror(error))

    *_, listener = makeService(parse(f"--interface 127.0.0.1 --port {port}"))
    with monkeypatch.context() as patch:
        patch.setattr(socket, "create_server", refuse)
        patch.setattr(sys, "platform", platform)
        with pytest.raises(CannotListen) as raised:
            listener.privilegedStartService()
    assert ("AirPlay" in str(raised.value)) == blamed


@pytest.mark.parametrize(
    ("soft", "allowed", "expected"), [(256, 10_240, 8192), (256, 2**20, 2**20), (300, 0, 300)]
)
def test_a_file_limit_that_is_refused_is_halved_until_it_is_taken(
    monkeypatch, soft, allowed, expected
):
    limits = [soft, resource.RLIM_INFINITY]

    def setrlimit(_, wanted):
        if wanted[0] > allowed:
            raise ValueError("current limit exceeds maximum limit")
        limits[:] = wanted

    monkeypatch.setattr(resource, "getrlimit", lambda _: tuple(limits))
    monkeypatch.setattr(resource, "setrlimit", setrlimit)
    assert raise_file_limit(None) == expected - SPARE_FILES
    assert limits[0] == expected
