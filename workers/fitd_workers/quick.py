"""Which jobs to take several at a time. A small fit costs a tenth of its commit, so quick ones share one."""

from __future__ import annotations

from typing import NoReturn

from fitd.fitting.plan import Plan
from fitd.jobs.states import Claim

GROUP_SECONDS = 0.04  # for which a result may wait for others
_QUICK_SECONDS = 0.005
_QUICK_POINTS = 4096  # of a live job, whose spec is small however many it has
_MODELS_KEPT = 64


class NotQuick(Exception):
    """A fit that was taken with others has turned out to be long."""


def give_up(_: object) -> NoReturn:
    """The `monitor` of a fit in a group, which is first called after 50 ms."""
    raise NotQuick


class QuickModels:
    """The formulas whose last fit here was quick. They are compiled, and can neither hang nor have side effects."""

    def __init__(self) -> None:
        self._known: dict[tuple[object, ...], None] = {}

    def note(self, claim: Claim, plan: Plan, seconds: float) -> None:
        self._known.pop(key := _key(claim), None)
        if seconds < _QUICK_SECONDS and not any(binding.functions for binding in plan.bindings):
            self._known[key] = None
            if len(self._known) > _MODELS_KEPT:
                del self._known[next(iter(self._known))]

    def expects(self, claim: Claim) -> bool:
        """Only a first attempt, so that a job that kills its worker takes others with it once at most."""
        is_plain = claim.lease.attempt == 1 and not claim.is_chunk and claim.job.deadline is None
        is_plain = is_plain and not claim.is_refit  # someone is watching it, and it is slow whenever it has no signal
        is_plain = is_plain and (claim.job.points or 0) < _QUICK_POINTS
        return is_plain and claim.spec is not None and _key(claim) in self._known


def _key(claim: Claim) -> tuple[object, ...]:
    return claim.job.model, *claim.job.model_versions.items()
