"""Twisted's endpoint strings, with `ssl:` extended to send the whole certificate chain."""

import os
import re
import socket
from contextlib import suppress
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import Any

from twisted.internet.endpoints import quoteStringArgument, serverFromString

_CERTIFICATE = re.compile("-----BEGIN CERTIFICATE-----.+?-----END CERTIFICATE-----", re.DOTALL)


def server_endpoint(reactor: Any, description: str) -> Any:
    """Twisted reads only a file's first certificate, so pass the rest as `extraCertChain`."""
    if not (intermediates := _intermediates(description)):
        return serverFromString(reactor, description)
    with NamedTemporaryFile("w") as chain:
        print(*intermediates, sep="\n", file=chain, flush=True)
        extra = f"extraCertChain={quoteStringArgument(chain.name)}"
        return serverFromString(reactor, f"{description}:{extra}")


def explain(error: BaseException) -> str:
    """Why an endpoint cannot be made or cannot listen, in words and not in Python's terms."""
    if error.args and isinstance(error.args[0], list):  # From OpenSSL: (library, function, reason).
        reasons = "; ".join(entry[-1] for entry in error.args[0])
        return f"its key or certificate cannot be used: {reasons or 'no reason was given'}"
    if isinstance(error, TypeError):
        return "a parameter is missing or unknown"
    return str(error)


def actual_port(reactor: Any, where: int | str) -> str:
    """A port option as text, with the real port for `systemd:`, which reads alike in every unit."""
    if description := re.search(r"\bsystemd:.*", str(where)):
        with suppress(Exception):  # The listener reports a bad endpoint.
            endpoint: Any = serverFromString(reactor, description[0])
            with socket.socket(fileno=os.dup(endpoint.fileno)) as inherited:
                address = inherited.getsockname()
            return str(address[1] if isinstance(address, tuple) else address)
    return str(where)


def _intermediates(description: str) -> list[str]:
    parts = [re.sub(r"\\(.)", r"\1", part) for part in re.findall(r"(?:\\.|[^:])+", description)]
    named = dict(part.split("=", 1) for part in parts if "=" in part)
    if "ssl" not in parts[:2] or "extraCertChain" in named:
        return []
    file = Path(named.get("certKey") or named.get("privateKey", "server.pem"))
    return _CERTIFICATE.findall(file.read_text("latin-1"))[1:]
