"""Checks a request and stores it as a job."""

from __future__ import annotations

import functools
import hashlib
import logging
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from fitd.errors import InvalidRequest
from fitd.fitting.plan import make_plan
from fitd.fitting.plan.faults import ONLY_CHECK
from fitd.jobs.catalogue import Catalogue
from fitd.jobs.states import Job, State, Submission
from fitd.jobs.store import Store
from fitd.v1 import job_pb2, spec_pb2
from fitd.values.limits import Limits
from fitd.values.request import FitRequest
from fitd.wire.errors import ServiceBusy
from fitd.wire.raw import field_bytes, lent_spec, outline
from fitd.wire.spec import get_spec
from fitd_service.backpressure import Backpressure
from fitd_service.intake import Unparsed
from fitd_service.waking import Waking

_SPEC_FIELD, _OPTIONS_FIELD = 1, 2  # in both kinds of request
_MAX_LABELS = 32
_LAST_SECOND = 253_402_300_799  # of the year 9999, where a Timestamp ends
_log = logging.getLogger(__name__)


@dataclass
class Admission:
    store: Store
    waking: Waking
    catalogue: Catalogue
    backpressure: Backpressure
    limits: Limits

    def submit(self, owner: str, message: Any, id: str = "") -> Job:
        """`message` is a FitRequest or a SubmitFitRequest, parsed or not. One that is waited for has its `id`."""
        if not isinstance(message, Unparsed):
            data = message.spec.SerializeToString(deterministic=True)
            return self._admit(owner, message.spec, None, message.job_options, data, id)
        with closing(message):
            options = job_pb2.JobOptions.FromString(bytes(field_bytes(message.data, _OPTIONS_FIELD)))
            data = field_bytes(message.data, _SPEC_FIELD)
            return self._admit(owner, *lent_spec(data), options, data, id)

    def _admit(
        self,
        owner: str,
        spec: spec_pb2.FitSpec,
        lent: FitRequest | None,
        options: job_pb2.JobOptions,
        data: bytes | memoryview,
        id: str,
    ) -> Job:
        check_options(options)
        digest = hashlib.sha256(data).digest()
        # A large spec is stored as it came, and its repeat may have its maps in another order.
        is_same = functools.partial(self._has, data) if lent else None
        try:
            plan = make_plan(lent or get_spec(spec), self.catalogue.latest, self.limits, faults=ONLY_CHECK)
            self.backpressure.take_place(owner)
        except (InvalidRequest, ServiceBusy):
            # A repeat is answered as before, even if the queue has filled or the model or a limit has changed since.
            if options.request_id and (earlier := self.store.repeated(owner, options.request_id, digest, is_same)):
                return earlier
            raise
        job = self.store.submit(
            submission_of(owner, spec, options, data, digest, plan.label, plan.versions), id, is_same
        )
        if job.state == State.QUEUED:
            self.waking.now() if id else self.waking.soon()
        _log.debug("accepted", extra={"job_id": job.id})
        return job

    def _has(self, spec: bytes | memoryview, job: Job) -> bool:
        return job.kind == "fit" and outline(spec, spec_pb2.FitSpec) == outline(
            self.store.payload(job, 0), spec_pb2.FitSpec
        )


def submission_of(
    owner: str,
    spec: spec_pb2.FitSpec,
    options: job_pb2.JobOptions,
    data: bytes | memoryview,
    digest: bytes,
    label: str,
    versions: Mapping[str, int],
) -> Submission:
    return Submission(
        owner=owner,
        request_id=options.request_id or None,
        spec=data,
        digest=digest,
        model="; ".join(data_set.model[:200] for data_set in spec.data[:100])[:200].replace("\0", " "),
        model_label=label,
        model_versions=dict(versions),
        priority=options.priority,
        labels=dict(options.labels),
        deadline=_deadline(options),
    )


def check_options(options: job_pb2.JobOptions) -> None:
    check_names(options.request_id, options.labels)
    _deadline(options)


def check_names(request_id: str, labels: Mapping[str, str]) -> None:
    check_text(request_id, 0, 200, "request_id", "request_id")
    if len(labels) > _MAX_LABELS:
        raise InvalidRequest(f"labels has {len(labels)} pairs; the most is {_MAX_LABELS}", "labels")
    for key, value in labels.items():
        check_text(key, 1, 63, f"labels: the key {key[:70]!r}", "labels")
        check_text(value, 0, 255, f"labels: the value of {key!r}", "labels")


def check_text(text: str, least: int, most: int, what: str, field: str) -> None:
    if not least <= len(text) <= most:
        raise InvalidRequest(f"{what} has {len(text)} characters; it may have {least} to {most}", field)
    if "\0" in text:  # PostgreSQL cannot store it
        raise InvalidRequest(f"{what} has a NUL character", field)


def _deadline(options: job_pb2.JobOptions) -> float | None:
    if not options.HasField("deadline"):
        return None
    seconds, nanos = options.deadline.seconds, options.deadline.nanos
    if not (0 < seconds < _LAST_SECOND and 0 <= nanos < 10**9):
        raise InvalidRequest("deadline is not a time between the years 1970 and 9999", "deadline")
    return seconds + nanos / 1e9
