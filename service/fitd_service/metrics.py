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
from fitd.jobs.states import UNFINISHED, State
from fitd.jobs.tasks import Tasks
from fitd.values.codes import Doubt, Note
from fitd.values.record import JACOBIAN_KINDS
from fitd.wire.errors import ServiceUnavailable
from fitd_service.places import Places
from fitd_service.sweeper import Sweeper


@dataclass(eq=False)
class ServiceCollector(Collector):
    tasks: Tasks
    counters: Counters
    queue: Queue
    watches: Places
    sweeper: Sweeper

    def collect(self) -> Iterator[Metric]:
        yield GaugeMetricFamily("fitd_broker_up", "Whether this server reaches the broker.", self.queue.is_listening)
        yield GaugeMetricFamily("fitd_watches", "Calls that wait at this server.", self.watches.taken)
        try:
            backlog, totals = self.tasks.backlog(), self.counters.totals()
        except ServiceUnavailable:
            backlog = None
        is_up = backlog is not None and self.sweeper.can_store
        yield GaugeMetricFamily("fitd_store_up", "Whether this server can store jobs.", is_up)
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
    # Prometheus misses the first rise of a series that does not begin at 0.
    series = {frozenset(labels.items()): 0.0 for labels in _expected(name, totals)}
    series |= {frozenset(total.labels.items()): total.value for total in totals if total.name == name}
    for labels, value in series.items():
        family.add_sample(name, dict(labels), value)
    return family


def _expected(name: str, totals: list[Total]) -> list[dict[str, str]]:
    models = sorted({"formula", *(total.labels["model"] for total in totals if "model" in total.labels)})
    values = {
        "fitd_jobs_total": {"model": models, "outcome": [state.value for state in State if state not in UNFINISHED]},
        "fitd_fits_total": {"model": models, "outcome": ["converged", "not_converged"]},
        "fitd_verdicts_total": {"model": models, "verdict": ["ok", "not_ok"]},
        "fitd_notes_total": {"code": [code.lower() for code in Note.__members__]},
        "fitd_warnings_total": {"code": [code.lower() for code in Doubt.__members__]},
        "fitd_jacobians_total": {"kind": list(JACOBIAN_KINDS)},
    }.get(name, {})
    return [dict(zip(values, chosen, strict=True)) for chosen in itertools.product(*values.values())]


def _histogram(name: str, meaning: str, totals: list[Total]) -> Metric:
    counts = {float(total.labels["le"]): total.value for total in totals if total.name == f"{name}_bucket"}
    cumulative = itertools.accumulate(counts.get(edge, 0) for edge in BUCKETS)
    buckets = list(zip(map(floatToGoString, BUCKETS), cumulative, strict=True))
    return HistogramMetricFamily(name, meaning, buckets, sum(t.value for t in totals if t.name == f"{name}_sum"))
