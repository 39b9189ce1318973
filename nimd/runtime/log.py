"""The operator's log, as the rest of the code sees it."""

from typing import Any

from twisted.logger import ILogObserver, LogEvent, Logger, LogLevel


class Log:
    """Finished lines of text, each sent to `twisted.logger` as one event.

    Lines are never format strings, so braces in a name are only braces.
    """

    def __init__(self, observer: ILogObserver | None = None, level: Any = LogLevel.info) -> None:
        self._logger = Logger("nimd", observer=observer)
        self._level = level

    def open(self) -> None:
        """The daemon is starting, and Twisted's observers are in place."""

    async def close(self) -> None:
        """The daemon has stopped, so write whatever has been held back."""

    def info(self, line: str) -> None:
        self._emit(LogLevel.info, line)

    def warn(self, line: str) -> None:
        self._emit(LogLevel.warn, line)

    def error(self, line: str) -> None:
        self._emit(LogLevel.error, line)

    def exception(self, line: str) -> None:
        """Report the exception that is being handled, with its traceback."""
        self._logger.failure("{line}", line=line)

    def _emit(self, level: Any, line: str) -> None:
        if level >= self._level:
            self._logger.emit(level, "{line}", line=line)


def level_of(event: LogEvent) -> Any:
    """An event's level, with Twisted's remarks on ports, factories and plugins counted as debug."""
    level = event.get("log_level", LogLevel.info)
    daemons_own = event.get("log_namespace", "").startswith(("nimd", "twisted.scripts"))
    return LogLevel.debug if level == LogLevel.info and not daemons_own else level
