"""Claims tasks and fits them, until there are none."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from fitd.errors import InvalidRequest, ModelError, UnknownModel
from fitd.fitting import pipeline
from fitd.fitting.batches import BatchSolver
from fitd.fitting.plan import Plan, make_plan
from fitd.fitting.plan.batch import BatchPlan, make_batch_plan
from fitd.fitting.refits import refit
from fitd.jobs.catalogue import Catalogue
from fitd.jobs.feeds import Feeds
from fitd.jobs.logs import current_job
from fitd.jobs.queue import Queue
from fitd.jobs.states import LATE_BATCH, LATE_FEED, MISSED_DEADLINE, Claim, Failure
from fitd.jobs.tasks import Ending, Outcome, Refit, Success, Tasks
from fitd.models.registry import Registry
from fitd.v1 import batch_pb2, result_pb2, spec_pb2
from fitd.values.limits import Limits
from fitd.values.points import with_points
from fitd.values.request import BatchRows, FitRequest
from fitd.wire.batch import get_batch_spec, get_rows, results_message
from fitd.wire.errors import ServiceUnavailable, reason_of
from fitd.wire.result import get_result, result_message
from fitd.wire.spec import get_spec
from fitd_workers.monitor import ChunkMonitor, HandedOn, LeaseLost, Monitor, TooLate
from fitd_workers.quick import GROUP_SECONDS, NotQuick, QuickModels, give_up
from fitd_workers.slot import Slot
from fitd_workers.tallies import batch_tally, fit_tally

_MAX_RESULT_BYTES = 900 << 20  # a client must hold it several times over to parse it
_MAX_REFIT_BYTES = 64 << 20  # it is stored as one value
_RETRY_SECONDS = 1.0
_SOLVERS_KEPT = 4
_Plan = TypeVar("_Plan", Plan, BatchPlan)
_log = logging.getLogger(__name__)


@dataclass
class Runner:
    tasks: Tasks
    feeds: Feeds
    queue: Queue
    catalogue: Catalogue
    limits: Limits
    slot: Slot
    stopping: threading.Event
    _solvers: dict[str, tuple[BatchSolver, bool]] = field(default_factory=dict)  # by job: also whether it is a chain
    _quick: QuickModels = field(default_factory=QuickModels)

    def drain(self) -> None:
        try:
            claims = self._claim()
            while claims:
                claims = self._attempt(claims[0]) if len(claims) == 1 else self._attempt_together(claims)
        except ServiceUnavailable as error:  # a lease that is still held runs out, and the sweeper takes it back
            _log.error("%s", error)
        finally:
            self.slot.lease = None
            self._solvers.clear()
            current_job.set("")

    def _claim(self) -> list[Claim]:
        return [] if self.stopping.is_set() else self.tasks.claim_several(self._quick.expects)

    def _attempt(self, claim: Claim) -> list[Claim]:
        """See one task through, and return the next ones."""
        try:
            outcome = self._outcome(claim)
        except LeaseLost:
            _log.info("let go: the job was cancelled, or another worker has it")
            return self._claim()
        except HandedOn:
            self._hand_on(claim)
            _log.info("handed on" if claim.part else "handed on from a checkpoint")
            return self._claim()
        return self._finish([(claim, outcome)])

    def _attempt_together(self, claims: list[Claim]) -> list[Claim]:
        """Quick fits share a commit. The first that is not quick is then fitted alone, and any after it are let go."""
        ended: list[Ending] = []
        end = time.monotonic() + GROUP_SECONDS
        with suppress(NotQuick):
            for claim in claims:
                if not self._quick.expects(claim) or time.monotonic() > end:
                    break
                ended.append((claim, self._outcome(claim, in_group=True)))
        left = claims[len(ended) :]
        following = self._finish(ended, claim_next=not left) if ended else []
        if left[1:]:
            self._hand_on(*left[1:])
        return left[:1] or following

    def _hand_on(self, *claims: Claim) -> None:
        self.tasks.hand_on([claim.lease for claim in claims])
        self.queue.wake()
        self.queue.announce(*(claim.job.id for claim in claims))

    def _finish(self, ended: list[Ending], claim_next: bool = True) -> list[Claim]:
        following = self._store(ended, claim_next)
        self.queue.announce(*(claim.job.id for claim, _ in ended))
        for claim, outcome in ended:
            current_job.set(claim.job.id)
            if isinstance(outcome, Failure):
                _log.warning("failed with %s: %s", outcome.reason, outcome.message)
            else:
                _log.debug("succeeded")
        return following

    def _store(self, ended: list[Ending], claim_next: bool) -> list[Claim]:
        """Keep the outcomes until the database takes them."""
        while True:
            try:
                goes_on = claim_next and not self.stopping.is_set()
                return self.tasks.finish(ended, self._quick.expects if goes_on else None)
            except ServiceUnavailable as error:
                if self.stopping.is_set():
                    raise
                _log.error("the result is not stored yet: %s", error)
                time.sleep(_RETRY_SECONDS)

    def _outcome(self, claim: Claim, in_group: bool = False) -> Outcome:
        self.slot.lease = claim.lease
        current_job.set(claim.job.id)
        try:
            if claim.is_refit:
                return self._refit(claim)
            return self._fit_chunk(claim) if claim.is_chunk else self._fit(claim, in_group)
        except (LeaseLost, HandedOn, NotQuick, ServiceUnavailable):
            raise
        except TooLate:
            return LATE_FEED if claim.is_refit else LATE_BATCH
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

    def _fit(self, claim: Claim, in_group: bool) -> Success | Failure:
        if claim.seconds_left <= 0 and claim.lease.attempt == 1:
            return MISSED_DEADLINE
        began, monitor = time.perf_counter(), Monitor(claim, self.tasks, self.queue, self.stopping)
        is_first = claim.lease.attempt == 1  # so it has no checkpoint
        spec, checkpoint = (claim.spec, None) if claim.spec and is_first else self._input(claim)
        request = self._request(claim, spec)
        plan = self._planned(claim, lambda registry: make_plan(request, registry, self.limits))
        if checkpoint is not None:
            _log.info("resuming from a checkpoint, in attempt %d", claim.lease.attempt)
        result = pipeline.run(plan, give_up if in_group else monitor, checkpoint)
        self._quick.note(claim, plan, time.perf_counter() - began)
        data = result_message(result).SerializeToString()
        if len(data) > _MAX_RESULT_BYTES:
            message = f"the result has {len(data):,} bytes, and at most {_MAX_RESULT_BYTES:,} can be stored"
            return Failure("LIMIT_EXCEEDED", f"{message}; ask for the curve at fewer points", "curve")
        tally = fit_tally(result, claim.job.model_label)
        tally.add("fitd_checkpoint_seconds_total", monitor.seconds_spent)
        tally.observe("fitd_solving_seconds", time.perf_counter() - began)
        return Success(data, bool(result.converged), tally, ok=int(result.ok))

    def _refit(self, claim: Claim) -> Refit:
        monitor = ChunkMonitor(claim, self.tasks, self.stopping)
        request, last = self._request(claim, claim.spec or self.tasks.spec(claim.job)), self.feeds.latest(claim.job)
        try:
            plan = self._planned(claim, lambda registry: make_plan(request, registry, self.limits))
            result = refit(plan, get_result(result_pb2.FitResult.FromString(last)) if last else None, monitor)
        except UnknownModel:
            raise
        except (InvalidRequest, ModelError) as error:  # more points may mend it
            return Refit(None, str(error))
        data = result_message(result).SerializeToString()
        return Refit(data) if len(data) <= _MAX_REFIT_BYTES else Refit(None, "the result is too large for a refit")

    def _request(self, claim: Claim, spec: bytes | None) -> FitRequest:
        if spec is None or (points := self.feeds.points(claim.job) if claim.job.feed else b"") is None:
            raise LeaseLost
        request = get_spec(spec_pb2.FitSpec.FromString(spec))
        return with_points(request, claim.job.layout, points) if claim.job.feed else request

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
        return Success(
            data, int(result.converged.sum()), tally, len(rows), carried if is_chain else None, int(result.ok.sum())
        )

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
        if (stored := self.tasks.input(claim)) is None:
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
