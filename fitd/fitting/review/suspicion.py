"""Which fits need a closer look, from what the solver has left. The model is not called.

The same lines serve a batch's columns and one fit's plain numbers, which are far quicker than arrays of one.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fitd.fitting.anatomy import Anatomy, Feature
from fitd.fitting.anatomy.knobs import Knob
from fitd.fitting.estimates import special
from fitd.fitting.plan import Plan
from fitd.formulas.roles import PLACING, Role
from fitd.solver.solutions import Solutions
from fitd.solver.structs import SUMMARY_WIDTH, Sign
from fitd.values.codes import LOST, Doubt

FALSE_ALARMS = 0.01  # the most that noise may pass for a signal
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
    own = Solutions(np.asfortranarray(found.brief().table), found.n, found.n_values)
    numbers = own.cost, own.dof, own.r_squared, own.variance, own.converged != 0
    return Columns(own.p.T, own.errors.T, *numbers, own.doubts.astype(int), own.signs.astype(int))


def numbers_of(found: Solutions) -> Columns:
    """Plain numbers if there is one fit."""
    if len(found.table) > 1:
        return columns_of(found)
    own, row = found.verdict(), found.table[0, SUMMARY_WIDTH : SUMMARY_WIDTH + found.n_values + found.n].tolist()
    numbers = own.cost, own.dof, own.r_squared, own.variance, own.converged != 0
    return Columns(row, row[found.n_values :], *numbers, int(own.doubts), int(own.signs))


def anywhere(holds: Any) -> bool:
    return holds is True or (holds is not False and bool(holds.any()))


def _freedom(anatomy: Anatomy, points: float) -> list[tuple[float, int]]:
    """For the whole model and then each feature: at least its looks, and its parameters."""

    def looks(knobs: Sequence[Knob]) -> float:
        n_waves = sum(knob.role == Role.FREQUENCY for knob in knobs)
        is_placed = any(knob.role in PLACING for knob in knobs)
        return max(points * (8 * 10 ** (n_waves - 1) if n_waves else 0.25 * is_placed), 1.0)

    own = [(looks(feature.knobs), len(feature.places)) for feature in anatomy.features]
    return [max(own, default=(max(points / 4, 1.0), 3)), *own]


def is_testable(fit: Columns) -> Any:
    """Data that are fitted exactly have no noise to be judged by."""
    return (fit.doubts & _NOT_FITTED == 0) & (fit.dof > 0) & (fit.variance > 0) & (fit.r_squared < 1 - 1e-13)


def is_sound(fit: Columns) -> Any:
    return fit.converged & (fit.doubts & LOST == 0)


def wald(feature: Feature, found: Solutions) -> np.ndarray:
    """The variances by which the feature lowers χ², if the model were linear."""
    places = list(feature.amplitudes)
    return np.nan_to_num(((found.p[:, places] - feature.null) / found.errors[:, places]) ** 2).max(axis=1, initial=0.0)  # type: ignore[no-any-return]


def exceeds(anatomy: Anatomy, fit: Columns, levels: Any) -> list[Any]:
    """Whether the whole model, and then each feature, lowers χ² by more than its level of variances; by Wald's test."""
    found = [fit.cost * fit.r_squared > levels[0] * fit.variance * (1 - fit.r_squared)]
    for feature, level in zip(anatomy.features, levels[1:], strict=True):
        holds: Any = anatomy.is_lone or not feature.amplitudes
        for place in () if holds else feature.amplitudes:
            size = fit.p[place] - feature.null if feature.null else fit.p[place]
            holds = holds | (size * size > level * fit.errors[place] * fit.errors[place])
        found.append(holds)
    return found


@functools.lru_cache(maxsize=1024)
def _levels(anatomy: Anatomy, dof: float, n: int, is_absolute: bool) -> list[float]:
    """Above the thresholds of the test itself. With enough points, the closed form for two parameters will do."""
    freedom = _freedom(anatomy, dof + n)
    if not is_absolute and 1 <= dof < 15:
        return [float(count * special().fdtri(count, dof, 1 - FALSE_ALARMS / looks / 1.5)) for looks, count in freedom]
    odds = [2 * min(math.log(max(looks, 5) / FALSE_ALARMS) + 1.3 * count, 300) for looks, count in freedom]
    return odds if is_absolute or dof < 1 else [dof * math.expm1(each / dof) for each in odds]


def is_plain(plan: Plan, anatomy: Anatomy, fit: Columns) -> list[Any]:
    """Whether the whole model, and then each feature, is a signal beyond any doubt."""
    dof, rest = fit.dof, (plan.n_parameters, plan.absolute_sigma)
    if isinstance(dof, np.ndarray):
        if not (dof == dof[:1]).all() or not len(dof):
            kinds, kind_of = np.unique(dof, return_inverse=True)
            levels = np.reshape(
                [_levels(anatomy, each, *rest) for each in kinds.tolist()], (-1, 1 + len(anatomy.features))
            )
            return exceeds(anatomy, fit, levels[kind_of].T)
        dof = dof.item(0)
    return exceeds(anatomy, fit, _levels(anatomy, dof, *rest))


def telling_share(anatomy: Anatomy) -> float:
    """Of what the weakest feature explains. Residuals that hold more may hide a better minimum."""
    count = len(anatomy.features)
    return 0.1 if anatomy.is_opaque else 0.05 if count < 2 else 0.01 if count < 4 else 0.3


def leaves_much(plan: Plan, anatomy: Anatomy, fit: Columns, share: float = 0.0, spikes: bool = True) -> Any:
    """Whether the residuals are more than noise, and enough beside the weakest feature to hide a better minimum."""
    is_restless = (fit.signs & _UNEXPLAINED != 0) | (fit.doubts & _STRUCTURE != 0)
    if plan.absolute_sigma and plan.request.loss == "linear":
        excess = fit.cost - fit.dof * (1.16 if plan.has_loss else 1.0) - 8
        is_restless = is_restless | ((excess > 0) & (excess * excess > 32 * fit.dof))
    is_spiky = fit.signs & _SPIKY * spikes != 0
    if not anywhere(is_restless | is_spiky):
        return is_restless
    share = share or telling_share(anatomy)
    level = fit.cost / (fit.variance + 1e-300) / (0.5 + (share - 0.5) * is_restless)
    is_small = functools.reduce(lambda a, b: a & b, exceeds(anatomy, fit, [level] * (1 + len(anatomy.features))))
    return (is_restless | is_spiky) & (is_small ^ True)
