"""Claims tasks and fits them, until there are none."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from fitd import engine
from fitd.batch.plan import BatchPlan, make_batch_plan
from fitd.batch.solver import BatchSolver
from fitd.errors import InvalidRequest, ModelError, UnknownModel
from fitd.jobs.catalogue import Catalogue
from fitd.jobs.logs import current_job
from fitd.jobs.queue import Queue
from fitd.jobs.states import LATE_BATCH, MISSED_DEADLINE, Claim, Failure
from fitd.jobs.tasks import Success, Tasks
from fitd.limits import Limits
from fitd.models.registry import Registry
from fitd.plan import Plan, make_plan
from fitd.request import BatchRows
from fitd.v1 import batch_pb2, spec_pb2
from fitd.wire.batch import get_batch_spec, get_rows, results_message
from fitd.wire.errors import ServiceUnavailable, reason_of
from fitd.wire.result import result_message
from fitd.wire.spec import get_spec
from fitd_workers.monitor import ChunkMonitor, HandedOn, LeaseLost, Monitor, TooLate
from fitd_workers.slot import Slot
from fitd_workers.tallies import batch_tally, fit_tally

_MAX_RESULT_BYTES = 900 << 20  # SQLite and PostgreSQL store up to a gigabyte in one value
_RETRY_SECONDS = 1.0
_SOLVERS_KEPT = 4
_Plan = TypeVar("_Plan", Plan, BatchPlan)
_log = logging.getLogger(__name__)


@dataclass
class Runner:
    tasks: Tasks
    queue: Queue
    catalogue: Catalogue
    limits: Limits
    slot: Slot
    stopping: threading.Event
    _solvers: dict[str, tuple[BatchSolver, bool]] = field(default_factory=dict)  # by job: also whether it is a chain

    def drain(self) -> None:
        try:
            claim = self._claim()
            while claim:
                self.slot.lease = claim.lease
                current_job.set(claim.job.id)
                claim = self._attempt(claim)
        except ServiceUnavailable as error:  # a lease that is still held runs out, and the sweeper takes it back
            _log.error("%s", error)
        finally:
            self.slot.lease = None
            self._solvers.clear()
            current_job.set("")

    def _claim(self) -> Claim | None:
        return None if self.stopping.is_set() else self.tasks.claim()

    def _attempt(self, claim: Claim) -> Claim | None:
        """See one task through, and return the next."""
        try:
            outcome = self._outcome(claim)
        except LeaseLost:
            _log.info("let go: the job was cancelled, or another worker has it")
            return self._claim()
        except HandedOn:
            self.tasks.release(claim.lease)
            self.queue.wake()
            self.queue.announce(claim.job.id)
            _log.info("handed on" if claim.is_chunk else "handed on from a checkpoint")
            return None
        following = self._finish(claim, outcome)
        self.queue.announce(claim.job.id)
        if isinstance(outcome, Failure):
            _log.warning("failed with %s: %s", outcome.reason, outcome.message)
        else:
            _log.debug("succeeded")
        return following

    def _finish(self, claim: Claim, outcome: Success | Failure) -> Claim | None:
        """Keep the outcome until the database takes it."""
        while True:
            try:
                return self.tasks.finish(claim, outcome, claim_next=not self.stopping.is_set())
            except ServiceUnavailable as error:
                if self.stopping.is_set():
                    raise
                _log.error("the result is not stored yet: %s", error)
                time.sleep(_RETRY_SECONDS)

    def _outcome(self, claim: Claim) -> Success | Failure:
        try:
            return self._fit_chunk(claim) if claim.is_chunk else self._fit(claim)
        except (LeaseLost, HandedOn, ServiceUnavailable):
            raise
        except TooLate:
            return LATE_BATCH
        except UnknownModel:
            return _unavailable(claim)
        except InvalidRequest as error:
            return Failure(reason_of(error), str(error), error.field)
        except ModelError as error:
            return Failure("MODEL_ERROR", str(error), "model")
        except MemoryError:
            return Failure("LIMIT_EXCEEDED", "the fit needs more memory than the worker has", "data")
        except Exception as error:
            _log.exception("the fit failed")
            return Failure("INTERNAL", f"the worker failed with {type(error).__name__}; its log has the cause")

    def _fit(self, claim: Claim) -> Success | Failure:
        if claim.seconds_left <= 0 and claim.lease.attempt == 1:
            return MISSED_DEADLINE
        began, monitor = time.perf_counter(), Monitor(claim, self.tasks, self.queue, self.stopping)
        is_first = claim.lease.attempt == 1  # so it has no checkpoint
        spec, checkpoint = (claim.spec, None) if claim.spec and is_first else self._input(claim)
        request = get_spec(spec_pb2.FitSpec.FromString(spec))
        plan = self._planned(claim, lambda registry: make_plan(request, registry, self.limits))
        if checkpoint is not None:
            _log.info("resuming from a checkpoint, in attempt %d", claim.lease.attempt)
        result = engine.run(plan, monitor, checkpoint)
        data = result_message(result).SerializeToString()
        if len(data) > _MAX_RESULT_BYTES:
            message = f"the result has {len(data):,} bytes, and at most {_MAX_RESULT_BYTES:,} can be stored"
            return Failure("LIMIT_EXCEEDED", f"{message}; ask for the curve at fewer points", "curve")
        tally = fit_tally(result, claim.job.model_label)
        tally.add("fitd_checkpoint_seconds_total", monitor.seconds_spent)
        tally.observe("fitd_solving_seconds", time.perf_counter() - began)
        return Success(data, bool(result.converged), tally)

    def _fit_chunk(self, claim: Claim) -> Success:
        if claim.seconds_left <= 0:
            raise TooLate
        began, monitor = time.perf_counter(), ChunkMonitor(claim, self.tasks, self.stopping)
        data, previous = self._input(claim)
        rows = get_rows(batch_pb2.BatchRows.FromString(data))
        solver, is_chain = self._solver(claim, rows)
        solver.previous = np.frombuffer(previous, "<f8").copy() if previous else None
        result = solver.solve(rows, monitor)
        carried = b"" if solver.previous is None else solver.previous.astype("<f8").tobytes()
        data = results_message(result, claim.first_fit).SerializeToString()
        tally = batch_tally(result, claim.job.model_label)
        tally.observe("fitd_solving_seconds", time.perf_counter() - began)
        return Success(data, int(result.converged.sum()), tally, len(rows), carried if is_chain else None)

    def _solver(self, claim: Claim, rows: BatchRows) -> tuple[BatchSolver, bool]:
        if claim.job.id not in self._solvers:
            if (spec := claim.spec or self.tasks.spec(claim.job)) is None:
                raise LeaseLost
            request = get_batch_spec(batch_pb2.BatchSpec.FromString(spec))
            plan = self._planned(claim, lambda registry: make_batch_plan(request, rows, registry, self.limits))
            if not request.chain:
                self.queue.wake()
            if len(self._solvers) >= _SOLVERS_KEPT:
                del self._solvers[next(iter(self._solvers))]
            self._solvers[claim.job.id] = BatchSolver(plan), request.chain
        return self._solvers[claim.job.id]

    def _input(self, claim: Claim) -> tuple[bytes, bytes | None]:
        if (stored := self.tasks.input(claim.lease)) is None:
            raise LeaseLost
        return stored

    def _planned(self, claim: Claim, make: Callable[[Registry], _Plan]) -> _Plan:
        """Raises UnknownModel if the server admitted the job with models that differ from this worker's."""
        versions = claim.job.model_versions
        registry = self.catalogue.pinned(versions)
        try:
            plan = make(registry)
        except InvalidRequest:
            if all(registry.get(name).version == version for name, version in versions.items()):
                raise
        else:
            if dict(plan.versions) == versions:
                return plan
        raise UnknownModel("the versions differ", "model")


def _unavailable(claim: Claim) -> Failure:
    needed = ", ".join(f"{name} version {version}" for name, version in claim.job.model_versions.items())
    message = f"the worker's models differ from those the job was accepted with ({needed or 'none'})"
    return Failure("MODEL_UNAVAILABLE", f"{message}; give servers and workers the same --models", "model")
