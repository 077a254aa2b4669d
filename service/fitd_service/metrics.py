"""The metrics that are read from the database at each scrape. Every server of one database shows the same."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from fitd.jobs.counters import BUCKETS, COUNTERS, HISTOGRAMS, Counters, Total
from fitd.jobs.queue import Queue
from fitd.jobs.tasks import Tasks
from fitd.wire.errors import ServiceUnavailable
from fitd_service.watching import Watchers


@dataclass(eq=False)
class ServiceCollector(Collector):
    tasks: Tasks
    counters: Counters
    queue: Queue
    watchers: Watchers

    def collect(self) -> Iterator[Metric]:
        yield GaugeMetricFamily("fitd_broker_up", "Whether this server reaches the broker.", self.queue.is_listening)
        yield GaugeMetricFamily("fitd_watches", "Calls that wait at this server.", self.watchers.count)
        try:
            backlog, totals = self.tasks.backlog(), self.counters.totals()
        except ServiceUnavailable:
            backlog = None
        yield GaugeMetricFamily("fitd_store_up", "Whether this server reaches the database.", backlog is not None)
        if backlog is None:
            return
        yield GaugeMetricFamily("fitd_workers", "Worker processes that are ready.", backlog.workers)
        yield GaugeMetricFamily("fitd_queue_depth", "Tasks that wait for a worker.", backlog.queued)
        yield GaugeMetricFamily("fitd_running", "Tasks that a worker has.", backlog.running)
        yield GaugeMetricFamily(
            "fitd_queue_oldest_seconds", "How long the oldest has waited.", backlog.oldest_queued_seconds
        )
        yield from (_counter(name, meaning, totals) for name, meaning in COUNTERS.items())
        yield from (_histogram(name, meaning, totals) for name, meaning in HISTOGRAMS.items())


def _counter(name: str, meaning: str, totals: list[Total]) -> Metric:
    family = CounterMetricFamily(name, meaning)
    for total in [total for total in totals if total.name == name] or [Total(name, {}, 0)]:
        family.add_sample(*total)
    return family


def _histogram(name: str, meaning: str, totals: list[Total]) -> Metric:
    counts = {float(total.labels["le"]): total.value for total in totals if total.name == f"{name}_bucket"}
    cumulative = itertools.accumulate(counts.get(edge, 0) for edge in BUCKETS)
    buckets = list(zip(map(floatToGoString, BUCKETS), cumulative, strict=True))
    return HistogramMetricFamily(name, meaning, buckets, sum(t.value for t in totals if t.name == f"{name}_sum"))
