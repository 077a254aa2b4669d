"""Running totals. Each is written in the transaction that it counts, so it is exact across servers and restarts."""

from __future__ import annotations

import bisect
import functools
import json
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from sqlalchemy import Connection, func, select

from fitd.jobs.database import Database
from fitd.jobs.prepared import Prepared
from fitd.jobs.schema import counters

COUNTERS = {
    "fitd_jobs_total": "Jobs that have ended, by model and outcome.",
    "fitd_fits_total": "Fits that have a result, by model and outcome.",
    "fitd_verdicts_total": "Fits that have a result, by model and verdict: ok or not_ok.",
    "fitd_notes_total": "Notes on results, by code.",
    "fitd_warnings_total": "Warnings on results, by code.",
    "fitd_refits_total": "Refits of live jobs. The other counters of fits leave them out.",
    "fitd_iterations_total": "Steps that the solver tried.",
    "fitd_evaluations_total": "Calls of a model.",
    "fitd_jacobians_total": "Jacobians, by kind.",
    "fitd_evaluations_saved_total": "Calls of a model that Broyden updates spared, against one-sided differences.",
    "fitd_checkpoints_total": "Checkpoints saved.",
    "fitd_checkpoint_seconds_total": "Time spent on checkpoints and progress reports, by fits that have a result.",
    "fitd_resumes_total": "Times that a fit went on from a checkpoint.",
    "fitd_lost_attempts_total": "Times that a worker died or fell silent with a task.",
}
HISTOGRAMS = {
    "fitd_waiting_seconds": "Time from a job's submission to its first start.",
    "fitd_solving_seconds": "Time that a worker spent on the attempt that gave a result.",
}
BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300, 1800, math.inf)
_SHARDS = 16


class Total(NamedTuple):
    name: str
    labels: dict[str, str]
    value: float


class Tally(dict[tuple[str, str], float]):
    """Amounts to add, by name and labels."""

    def add(self, name: str, amount: float = 1, **labels: str) -> None:
        if amount:
            key = name, _as_text(tuple(labels.items()))
            self[key] = self.get(key, 0) + amount

    def include(self, other: Tally) -> None:
        for key, amount in other.items():
            self[key] = self.get(key, 0) + amount

    def observe(self, name: str, seconds: float) -> None:
        """Count in a histogram. Buckets are stored apart, not cumulative, so that this writes only one."""
        self.add(f"{name}_bucket", le=str(BUCKETS[bisect.bisect_left(BUCKETS, seconds)]))
        self.add(f"{name}_sum", max(seconds, 0))


class Counters:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._shard = 0 if database.is_sqlite else os.getpid() % _SHARDS
        insert = database.upsert(counters)
        self._add = Prepared(
            insert.on_conflict_do_update(
                index_elements=list(counters.primary_key), set_={"value": counters.c.value + insert.excluded.value}
            )
        )

    @contextmanager
    def write(self, *, durable: bool = True, seconds: float = 0) -> Iterator[tuple[Connection, Tally]]:
        """A transaction with a tally. Rows are locked in one order, against deadlock: task, job, counters by name."""
        with self._database.write(durable=durable, seconds=seconds) as connection:
            tally = Tally()
            yield connection, tally
            if tally:
                rows = [
                    {"name": n, "labels": k, "shard": self._shard, "value": v} for (n, k), v in sorted(tally.items())
                ]
                self._add.run_many(connection, rows)

    def totals(self) -> list[Total]:
        series = counters.c.name, counters.c.labels
        with self._database.read() as connection:
            rows = connection.execute(select(*series, func.sum(counters.c.value)).group_by(*series).order_by(*series))
            return [Total(name, json.loads(labels), value) for name, labels, value in rows]


@functools.lru_cache(1024)
def _as_text(labels: tuple[tuple[str, str], ...]) -> str:
    return json.dumps(dict(labels), sort_keys=True)
