"""`nimd serve`: the daemon in the foreground, logging to standard output, with no pid file."""

import sys
from typing import Any

from twisted.internet import reactor as _reactor
from twisted.logger import globalLogBeginner, textFileLogObserver
from twisted.python.usage import UsageError

from nimd.cli.arguments import WrongUsage
from nimd.daemon.tap import Options, makeService


def main(arguments: list[str]) -> int:
    options = Options()  # type: ignore[no-untyped-call]
    options.synopsis = "usage: nimd serve [options]"
    try:
        options.parseOptions(["--help" if word == "-h" else word for word in arguments])  # type: ignore[no-untyped-call]
    except UsageError as error:
        raise WrongUsage(f"{error} (see nimd serve --help)") from None
    daemon = makeService(options)
    globalLogBeginner.beginLoggingTo([textFileLogObserver(sys.stdout)])
    daemon.privilegedStartService()
    daemon.startService()
    reactor: Any = _reactor
    reactor.addSystemEventTrigger("before", "shutdown", daemon.stopService)
    reactor.run()
    return 0
