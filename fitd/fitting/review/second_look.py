"""A search for a better minimum, for fits under suspicion: quick at first, and deep if much is still unexplained."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from fitd.fitting.anatomy import Feature
from fitd.fitting.estimates import followers_at
from fitd.fitting.explore import searches
from fitd.fitting.explore.trials import Trials
from fitd.fitting.review.signal import with_true_scatter
from fitd.fitting.review.suspicion import (
    Columns,
    columns_of,
    is_plain,
    is_sound,
    is_testable,
    leaves_much,
    telling_share,
    wald,
)
from fitd.formulas.roles import Role
from fitd.solver.solutions import Solutions

_MOST_ROUNDS, _MOST_FEATURES = 3, 3  # the weakest features are sought anew in each round
_MOST_WORK = 500_000  # points times the square of the parameters, of a fit that gets a deep search
_FIRM = 5.0  # a feature that explains so many times what is left needs no deep search
_PROMISING = 11.0  # variances, that a start must explain
_FEW_POINTS = 20  # too few for residuals to show structure


def _is_clear(trials: Trials, fit: Columns) -> np.ndarray:
    return np.logical_and.reduce(np.broadcast_arrays(*is_plain(trials.plan, trials.anatomy, fit)))  # type: ignore[no-any-return]


def is_suspect(trials: Trials, found: Solutions) -> np.ndarray:
    fit = columns_of(found)
    is_calm = is_sound(fit) & _is_clear(trials, fit)
    return is_testable(fit) & (~is_calm | leaves_much(trials.plan, trials.anatomy, fit))  # type: ignore[no-any-return]


class _Look:
    """`best` has a row for each of `fits`. Other rows are masks or numbers among those."""

    def __init__(self, trials: Trials, first: Solutions, fits: np.ndarray, start: np.ndarray) -> None:
        self._trials, self._fits, self._start, self.best = (
            trials,
            fits,
            start,
            with_true_scatter(trials, first.brief(), fits),
        )
        self._firm = np.zeros((len(fits), len(trials.anatomy.features)), bool)  # features that dwarf the residuals

    def _keeps_ties(self, found: Solutions, fits: np.ndarray) -> Any:
        plan, holds = self._trials.plan, True
        for name, ends in plan.values.bounds_of_tied.items():
            values = followers_at(plan.parameters, found.p, False)[0][:, list(plan.parameters.tied).index(name)]
            low, high = (end[fits] if np.ndim(end) else end for end in ends)
            holds = holds & (low <= values) & (values <= high)
        return holds

    def _try(
        self, wanted: np.ndarray, cost: dict[str, int] | None, search: Callable[[Any, Any], Solutions]
    ) -> np.ndarray:
        """Gives the rows that have clearly gained."""
        trials, gained = self._trials, np.zeros(len(wanted), bool)
        if not len(rows := np.flatnonzero(wanted & trials.affords(self._fits, **cost) if cost else wanted)):
            return gained
        fits, old = self._fits[rows], self.best.taken(rows)
        new = with_true_scatter(trials, search(rows, fits), fits)
        gain = (searches.handicapped(trials, old, fits) - searches.handicapped(trials, new, fits)) / new.variance
        is_better = (gain > 0.1) | ((gain > -0.01) & new.standing[1] & ~old.standing[1])
        is_better &= self._keeps_ties(new, fits) & (not trials.main.stopped)
        self.best = self.best.updated(rows[is_better], new.taken(is_better))
        self._firm[rows[is_better]] = False
        gained[rows] = is_better & (gain > 1)
        return gained

    def _weakest(self) -> np.ndarray:
        """By row and feature."""
        best, features = self.best, self._trials.anatomy.features
        strengths = np.column_stack([np.nan_to_num(wald(each, best), posinf=0.0) for each in features])
        is_lost = np.column_stack([best.parameter_doubts[:, each.places].any(axis=1) for each in features])
        ranks = np.argsort(np.argsort(strengths * ~is_lost, axis=1, kind="stable"), axis=1)
        return ranks < _MOST_FEATURES  # type: ignore[no-any-return]

    def _bare(self, feature: Feature, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return searches.bare_point(self._trials, feature.nulls, self.best.p[rows], self._fits[rows])

    def _quickly(self, number: int, wanted: np.ndarray) -> np.ndarray:
        trials, fit, feature = self._trials, columns_of(self.best), self._trials.anatomy.features[number]
        wanted = wanted & trials.affords(self._fits, **searches.quick_cost(feature))
        if not len(rows := np.flatnonzero(wanted)):
            return wanted
        bare, cost = self._bare(feature, rows)
        # Wald's test is too modest of terms that can stand in for each other, such as decays.
        fall = np.where(is_sound(fit)[rows] & (cost < np.inf), cost / fit.cost[rows] - 1, 0.0)
        fall *= len(trials.anatomy.features) > 1
        self._firm[rows, number], is_firm = fall > _FIRM, fall * telling_share(trials.anatomy) > 1
        wanted[rows] = ~is_firm
        if not len(rows := rows[~is_firm]):
            return wanted
        starts, costs = searches.quick_starts(trials, feature, feature.knobs, bare[~is_firm], self._fits[rows])
        # Where a clear signal is explained but for a lost parameter, only a start that is as good already is followed.
        is_quiet = ~leaves_much(trials.plan, trials.anatomy, fit) & (fit.dof >= _FEW_POINTS)
        is_quiet &= trials.plan.request.loss == "linear"  # outliers mislead the linear solves of a scan
        ceiling = np.where(_is_clear(trials, fit), fit.cost + 2 * fit.variance, np.inf)[rows]
        # Nor, in what looks like noise, is one that explains no more than noise does.
        ceiling = np.fmin(ceiling, cost[~is_firm] - _PROMISING * fit.variance[rows])
        is_followed = (costs < ceiling[:, None]) | ~is_quiet[rows, None]
        wanted[rows] = has_any = is_followed.any(axis=1)
        return self._try(
            wanted,
            None,
            lambda _, fits: searches.best_descent(trials, starts[has_any], fits, wanted=is_followed[has_any]),
        )

    def quickly(self, wanted: np.ndarray) -> None:
        count = len(self._trials.anatomy.features)
        for _ in range(_MOST_ROUNDS if count > 1 else count):
            gained, weakest = np.zeros(len(wanted), bool), self._weakest()
            for number in np.flatnonzero(weakest.any(axis=0)).tolist():
                gained |= self._quickly(number, wanted & weakest[:, number] & is_suspect(self._trials, self.best))
            if not (wanted := gained).any():
                return

    def _needs_depth(self) -> np.ndarray:
        plan, anatomy, fit = self._trials.plan, self._trials.anatomy, columns_of(self.best)
        wanted = leaves_much(plan, anatomy, fit, 0.0 if anatomy.is_intricate else 0.25, spikes=False)
        if anatomy.features:
            wanted = wanted & (self._weakest() & ~self._firm).any(axis=1)
        wanted = wanted | (~is_sound(fit) & (fit.dof < _FEW_POINTS) & is_plain(plan, anatomy, fit)[0])
        if not all(knob.is_wave for knob in anatomy.knobs if knob.role == Role.FREQUENCY):
            wanted = wanted | ~_is_clear(self._trials, fit)  # no periodogram has looked for those
        is_small = (fit.dof + plan.n_parameters) * plan.n_parameters**2 <= _MOST_WORK
        return wanted & is_testable(fit) & is_small  # type: ignore[no-any-return]

    def _deeply(self, feature: Feature, wanted: np.ndarray) -> np.ndarray:
        def search(rows: np.ndarray, fits: np.ndarray) -> Solutions:
            return searches.deep_search(self._trials, knobs, self._bare(feature, rows)[0], fits)

        knobs = [*feature.knobs, *feature.shared, *searches.factors_of(self._trials, feature)]
        return self._try(wanted, searches.deep_cost(knobs), search)

    def deeply(self) -> None:
        trials, features = self._trials, self._trials.anatomy.features
        if not (wanted := self._needs_depth()).any():
            return
        gained, weakest = np.zeros(len(wanted), bool), self._weakest() if features else None
        for number, feature in enumerate(features):
            gained |= self._deeply(feature, self._needs_depth() & weakest[:, number])  # type: ignore[index]
        if 1 < len(features) <= 2 * _MOST_FEATURES:
            gained |= self._deeply(Feature((), trials.anatomy.knobs), self._needs_depth())
        gained |= self._try(
            self._needs_depth(),
            searches.SCATTERED_COST,
            lambda rows, fits: searches.scattered_search(trials, self._start[rows], fits),
        )
        if len(features) > 1:
            self.quickly(gained)

    def blindly(self) -> None:
        trials = self._trials
        if trials.plan.bindings[0].variables and trials.plan.bindings[0].variables[0] in trials.plan.rows[0].columns:
            self._try(
                np.full(len(self._fits), trials.plan.n_parameters <= _FEW_POINTS),
                searches.blind_cost(trials),
                lambda rows, fits: searches.blind_search(trials, self._start[rows], fits),
            )


def second_look(trials: Trials, first: Solutions, fits: np.ndarray, start: np.ndarray) -> Solutions:
    """For each of `fits`, the best that is found; without matrices."""
    look = _Look(trials, first, fits, start)
    if trials.anatomy.is_opaque:
        look.blindly()
    look.quickly(np.ones(len(fits), bool))
    look.deeply()
    return look.best
