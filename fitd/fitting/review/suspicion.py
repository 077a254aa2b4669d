"""Which fits need a closer look, from what the solver has left. The model is not called.

The same lines serve a batch's columns and one fit's plain numbers, which are far quicker than arrays of one.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fitd.fitting.anatomy import Anatomy
from fitd.fitting.anatomy.knobs import Knob
from fitd.fitting.plan import Plan
from fitd.formulas.roles import PLACING, Role
from fitd.solver.solutions import Solutions
from fitd.solver.structs import Sign
from fitd.values.codes import LOST, Doubt

FALSE_ALARMS = 0.01  # the most that noise may pass for a signal
MINOR = 0.01  # of what the weakest of several features explains: less structure than this hides no better minimum
_UNEXPLAINED, _SPIKY, _NOT_FITTED = int(Sign.RESTLESS | Sign.STRUCTURED), int(Sign.SPIKY), int(Doubt.NOT_FITTED)
_STRUCTURE = int(Doubt.RESIDUAL_STRUCTURE)


class Columns(NamedTuple):
    """Each is an array over the fits, or a number. `p` and `errors` are by place."""

    p: Any
    errors: Any
    cost: Any
    dof: Any
    r_squared: Any
    variance: Any
    converged: Any
    doubts: Any
    signs: Any


def columns_of(found: Solutions) -> Columns:
    numbers = found.cost, found.dof, found.r_squared, found.variance, found.converged != 0
    return Columns(found.p.T, found.errors.T, *numbers, found.doubts.astype(int), found.signs.astype(int))


def numbers_of(found: Solutions) -> Columns:
    own = found.verdict()
    numbers = own.cost, own.dof, own.r_squared, own.variance, own.converged != 0
    return Columns(found.p[0].tolist(), found.errors[0].tolist(), *numbers, int(own.doubts), int(own.signs))


def anywhere(holds: Any) -> bool:
    return holds is True or (holds is not False and bool(holds.any()))


@functools.lru_cache(maxsize=256)
def _freedom(anatomy: Anatomy) -> list[float]:
    """For the whole model and then each feature: the logarithm of the odds that noise must beat, but for the points."""

    def odds(knobs: Sequence[Knob], n: int) -> float:
        n_waves = sum(knob.role == Role.FREQUENCY for knob in knobs)
        return math.log((8 * 10 ** (n_waves - 1) if n_waves else 0.25) / FALSE_ALARMS) + 1.3 * n

    own = [odds(feature.knobs, len(feature.places)) for feature in anatomy.features]
    return [max(own, default=odds((), 3)), *own]


def is_testable(fit: Columns) -> Any:
    """Data that are fitted exactly have no noise to be judged by."""
    return (fit.doubts & _NOT_FITTED == 0) & (fit.dof > 0) & (fit.variance > 0) & (fit.r_squared < 1 - 1e-13)


def is_sound(fit: Columns) -> Any:
    return fit.converged & (fit.doubts & LOST == 0)


def exceeds(anatomy: Anatomy, fit: Columns, levels: Sequence[Any]) -> list[Any]:
    """Whether the whole model, and then each feature, lowers χ² by more than its level of variances; by Wald's test."""
    found = [fit.cost * fit.r_squared > levels[0] * fit.variance * (1 - fit.r_squared)]
    for feature, level in zip(anatomy.features, levels[1:], strict=True):
        holds: Any = anatomy.is_lone or not feature.amplitudes
        for place in () if holds else feature.amplitudes:
            holds = holds | (fit.p[place] * fit.p[place] > level * fit.errors[place] * fit.errors[place])
        found.append(holds)
    return found


def is_plain(plan: Plan, anatomy: Anatomy, fit: Columns) -> list[Any]:
    """Whether the whole model, and then each feature, is a signal beyond any doubt."""
    functions: Any = np if isinstance(fit.dof, np.ndarray) else math
    dof, points = fit.dof + (fit.dof <= 0), functions.log(fit.dof + plan.n_parameters + 1)
    if plan.absolute_sigma:
        return exceeds(anatomy, fit, [2 * (points + each) for each in _freedom(anatomy)])
    return exceeds(
        anatomy, fit, [dof * functions.expm1(2 * (points + min(each, 200)) / dof) for each in _freedom(anatomy)]
    )


def leaves_much(plan: Plan, anatomy: Anatomy, fit: Columns, share: float = 0.0) -> Any:
    """Whether the residuals are more than noise, and large enough beside the weakest feature to hide a better minimum."""
    is_restless = (fit.signs & _UNEXPLAINED != 0) | (fit.doubts & _STRUCTURE != 0)
    if plan.absolute_sigma and plan.request.loss == "linear":
        excess = fit.cost - fit.dof * (1.16 if plan.has_loss else 1.0) - 8
        is_restless = is_restless | ((excess > 0) & (excess * excess > 32 * fit.dof))
    is_spiky = fit.signs & _SPIKY != 0
    if not anywhere(is_restless | is_spiky):
        return is_restless
    share = share or (0.1 if anatomy.is_opaque else MINOR if len(anatomy.features) > 1 else 0.05)
    level = fit.cost / (fit.variance + 1e-300) / (0.5 + (share - 0.5) * is_restless)
    is_small = functools.reduce(lambda a, b: a & b, exceeds(anatomy, fit, [level] * (1 + len(anatomy.features))))
    return (is_restless | is_spiky) & (is_small ^ True)


def is_loose(fit: Columns, place: int, share: float = 0.25) -> Any:
    return fit.errors[place] > share * abs(fit.p[place])


def is_sized(knob: Knob) -> bool:
    """Whether its own size is a yardstick for its error."""
    return knob.role not in (*PLACING, Role.PHASE, Role.ANGLE) and not knob.is_logarithm
