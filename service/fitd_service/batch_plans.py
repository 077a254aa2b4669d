"""The plans of stored batches, for the calls that come back to one."""

from __future__ import annotations

import functools

from fitd.fitting.plan.batch import BatchPlan, make_batch_plan
from fitd.jobs.catalogue import Catalogue
from fitd.jobs.states import Job
from fitd.jobs.store import Store
from fitd.v1 import batch_pb2
from fitd.values.limits import Limits
from fitd.wire.batch import get_batch_spec, get_rows
from fitd_service.chunks import chunk_size

_KEPT = 32


class BatchPlans:
    def __init__(self, store: Store, catalogue: Catalogue, limits: Limits) -> None:
        self._store, self._catalogue, self._limits = store, catalogue, limits
        self._kept = functools.lru_cache(_KEPT)(self._make)

    def of(self, job: Job) -> tuple[BatchPlan, int]:
        """With the most fits in a chunk."""
        return self._kept(job.owner, job.id)

    def _make(self, owner: str, id: str) -> tuple[BatchPlan, int]:
        job = self._store.get(owner, id)
        request = get_batch_spec(batch_pb2.BatchSpec.FromString(self._store.payload(job, 0)))
        rows = get_rows(batch_pb2.BatchRows.FromString(self._store.payload(job, 1)))
        plan = make_batch_plan(request, rows, self._catalogue.pinned(job.model_versions), self._limits)
        return plan, chunk_size(plan, rows)
