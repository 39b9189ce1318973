"""`nimd serve`: the daemon in the foreground, logging to standard output, with no pid file."""

from typing import Any

from twisted.application.app import startApplication
from twisted.application.service import Application
from twisted.internet import reactor as _reactor
from twisted.logger import ILogObserver, globalLogBeginner
from twisted.python.usage import UsageError

from nimd.console.arguments import WrongUsage
from nimd.daemon.tap import Options, makeService


def main(arguments: list[str]) -> int:
    options = Options()  # type: ignore[no-untyped-call]
    options.synopsis = "usage: nimd serve [options]"
    try:
        options.parseOptions(["--help" if word == "-h" else word for word in arguments])  # type: ignore[no-untyped-call]
    except UsageError as error:
        raise WrongUsage(f"{error} (see nimd serve --help)") from None
    application, daemon = Application("nimd"), makeService(options)
    daemon.setServiceParent(application)
    globalLogBeginner.beginLoggingTo([application.getComponent(ILogObserver)])
    daemon.privilegedStartService()
    startApplication(application, save=False)
    reactor: Any = _reactor
    reactor.run()
    return 0
