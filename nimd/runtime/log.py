"""The operator's log, as the rest of the code sees it."""

from twisted.logger import ILogObserver, Logger


class Log:
    """Finished lines of text, each sent to `twisted.logger` as one event.

    Lines are never format strings, so braces in a name are only braces.
    """

    def __init__(self, observer: ILogObserver | None = None) -> None:
        self._logger = Logger("nimd", observer=observer)

    def info(self, line: str) -> None:
        self._logger.info("{line}", line=line)

    def warn(self, line: str) -> None:
        self._logger.warn("{line}", line=line)

    def error(self, line: str) -> None:
        self._logger.error("{line}", line=line)

    def bug(self, line: str) -> None:
        """Report the exception that is being handled, with its traceback."""
        self._logger.failure("{line}", line=line)
