"""Prometheus metrics. They are read off the lobby when asked for, so they cost a game nothing."""

import time
from collections import deque
from collections.abc import Iterator
from typing import Any

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from twisted.internet.interfaces import IDelayedCall

from nimd.core.lobby import Lobby
from nimd.games import Reason
from nimd.protocols.limits import ConnectionLimiter
from nimd.records.store import Store
from nimd.runtime.timers import cancel
from nimd.web.http.exchange import Response

#: Reactor lag is how late a timer fires. The metric is the worst of the latest samples.
LAG_SAMPLES, LAG_SECONDS = 60, 0.25


class Metrics:
    """A Prometheus collector, which also keeps a timer running to see how late it fires."""

    def __init__(self, lobby: Lobby, limiter: ConnectionLimiter, store: Store) -> None:
        self._lobby = lobby
        self._limiter = limiter
        self._store = store
        self._lags: deque[float] = deque([0.0], LAG_SAMPLES)
        self._timer: IDelayedCall | None = None

    def start(self) -> None:
        # Not the lobby's clock, which does not count the stalls that this measures.
        due = time.monotonic() + LAG_SECONDS
        self._timer = self._lobby.clock.callLater(LAG_SECONDS, self._sample, due)

    def _sample(self, due: float) -> None:
        self._lags.append(max(time.monotonic() - due, 0))
        self.start()

    def stop(self) -> None:
        cancel(self._timer)

    def answer(self) -> Response:
        return Response(generate_latest(self), "text/plain; version=0.0.4; charset=utf-8")

    def collect(self) -> Iterator[Metric]:
        lobby, store = self._lobby, self._store
        clock: Any = lobby.clock
        for name, meaning, value in [
            ("connections", "Open connections, on every port.", self._limiter.count()),
            ("players", "Names in use.", len(lobby.players)),
            ("waiting_players", "Players in a queue.", len(lobby.queues)),
            ("live_games", "Games in play.", len(lobby.matches)),
            ("unwritten_results", "Results that wait to be stored.", store.unwritten),
            ("timers", "Timers that are set.", len(clock.getDelayedCalls())),
            ("reactor_lag_seconds", "The worst delay in the last 15 seconds.", max(self._lags)),
        ]:
            yield GaugeMetricFamily(f"nimd_{name}", meaning, value)
        yield CounterMetricFamily("nimd_dropped_results", "Results never stored.", store.dropped)
        moves = "Times that the results file was moved, removed or replaced while open."
        yield CounterMetricFamily("nimd_results_file_moves", moves, store.file_moves)
        results = CounterMetricFamily("nimd_results", "Finished games.", labels=["reason"])
        for reason in Reason:
            results.add_metric([reason], lobby.stats.results[reason])
        yield results
        refusals = CounterMetricFamily("nimd_refusals", "Refusals.", labels=["protocol", "code"])
        for labels, count in sorted(lobby.stats.refusals.items()):
            refusals.add_metric(labels, count)
        yield refusals
