"""Claims tasks and fits them, until there are none."""

from __future__ import annotations

import logging
import threading
import time
from dataclasses import dataclass

from fitd import engine
from fitd.errors import InvalidRequest, ModelError, UnknownModel
from fitd.jobs.catalogue import Catalogue
from fitd.jobs.counters import Tally
from fitd.jobs.logs import current_job
from fitd.jobs.queue import Queue
from fitd.jobs.states import MISSED_DEADLINE, Claim, Failure
from fitd.jobs.tasks import Success, Tasks
from fitd.limits import Limits
from fitd.plan import make_plan
from fitd.result import FitResult
from fitd.v1 import spec_pb2
from fitd.wire.errors import ServiceUnavailable, reason_of
from fitd.wire.result import result_message
from fitd.wire.spec import get_spec
from fitd_workers.monitor import HandedOn, LeaseLost, Monitor
from fitd_workers.slot import Slot

_MAX_RESULT_BYTES = 900 << 20  # SQLite and PostgreSQL store up to a gigabyte in one value
_RETRY_SECONDS = 1.0
_log = logging.getLogger(__name__)


@dataclass
class Runner:
    tasks: Tasks
    queue: Queue
    catalogue: Catalogue
    limits: Limits
    slot: Slot
    stopping: threading.Event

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
            _log.info("handed on from a checkpoint")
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
            return self._fit(claim)
        except (LeaseLost, HandedOn, ServiceUnavailable):
            raise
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
        stored = self.tasks.input(claim.lease)
        if stored is None:
            raise LeaseLost
        spec, checkpoint = stored
        versions = claim.job.model_versions
        try:
            plan = make_plan(get_spec(spec_pb2.FitSpec.FromString(spec)), self.catalogue.pinned(versions), self.limits)
        except InvalidRequest:
            if not self._has(versions):  # the server admitted the request, with models that differ from these
                return _unavailable(claim)
            raise
        if dict(plan.versions) != versions:
            return _unavailable(claim)
        if checkpoint is not None:
            _log.info("resuming from a checkpoint, in attempt %d", claim.lease.attempt)
        result = engine.run(plan, monitor, checkpoint)
        data = result_message(result).SerializeToString()
        if len(data) > _MAX_RESULT_BYTES:
            message = f"the result has {len(data):,} bytes, and at most {_MAX_RESULT_BYTES:,} can be stored"
            return Failure("LIMIT_EXCEEDED", f"{message}; ask for the curve at fewer points", "curve")
        tally = _tally(result, claim.job.model_label)
        tally.add("fitd_checkpoint_seconds_total", monitor.seconds_spent)
        tally.observe("fitd_solving_seconds", time.perf_counter() - began)
        return Success(data, bool(result.converged), tally)

    def _has(self, versions: dict[str, int]) -> bool:
        registry = self.catalogue.pinned(versions)
        return all(registry.get(name).version == version for name, version in versions.items())


def _unavailable(claim: Claim) -> Failure:
    needed = ", ".join(f"{name} version {version}" for name, version in claim.job.model_versions.items())
    message = f"the worker's models differ from those the job was accepted with ({needed or 'none'})"
    return Failure("MODEL_UNAVAILABLE", f"{message}; give servers and workers the same --models", "model")


def _tally(result: FitResult, model: str) -> Tally:
    tally = Tally()
    tally.add("fitd_fits_total", model=model, outcome="converged" if result.converged else "not_converged")
    tally.add("fitd_iterations_total", result.n_iterations)
    tally.add("fitd_evaluations_total", result.n_evaluations)
    tally.add("fitd_jacobians_total", result.n_jacobians - result.n_difference_jacobians, kind="exact")
    tally.add("fitd_jacobians_total", result.n_difference_jacobians, kind="difference")
    tally.add("fitd_jacobians_total", result.n_broyden_updates, kind="broyden")
    tally.add("fitd_evaluations_saved_total", result.n_broyden_updates * (len(result.names) - len(result.fixed)))
    for warning in result.warnings:
        tally.add("fitd_warnings_total", code=warning.code)
    return tally
