"""Natural values of a feature's knobs, spread evenly over all that the data could show, or around a hint."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fitd.fitting.anatomy.axes import Axis, of_fits
from fitd.fitting.anatomy.knobs import Knob
from fitd.fitting.explore.trials import Trials
from fitd.fitting.plan.binding import input_symbol
from fitd.formulas.expression import Expr
from fitd.formulas.interpret import evaluate
from fitd.formulas.roles import PLACING, Role

_BEYOND = 0.1  # of the span, past each end, where a position may lie


@dataclass
class Hints:
    """What the data suggest for each fit and stratum, by variable. NaN: look anywhere."""

    places: dict[str, np.ndarray] = field(default_factory=dict)
    widths: dict[str, np.ndarray] = field(default_factory=dict)
    cycles: dict[str, np.ndarray] = field(default_factory=dict)  # over the span


@functools.cache
def _strides() -> list[float]:
    """The square roots of primes, whose multiples fill a cube evenly."""
    return [math.sqrt(k) % 1 for k in range(2, 20_000) if all(k % j for j in range(2, math.isqrt(k) + 1))]


def coordinates(strata: int, count: int) -> Iterator[np.ndarray]:
    """In the unit cube, by stratum and member. The first runs through each stratum's own share."""
    numbers = np.arange(strata * count).reshape(1, strata, count) + 0.5
    yield numbers / (strata * count)
    yield from (numbers * stride % 1 for stride in _strides())


def _between(low: Any, high: Any, share: np.ndarray) -> np.ndarray:
    """By equal ratios."""
    return low * np.exp(share * np.log(high / low))  # type: ignore[no-any-return]


def _by_fit(values: np.ndarray, fits: np.ndarray) -> np.ndarray:
    return of_fits(values, fits)[:, None, None]  # type: ignore[no-any-return]


class Values:
    """Some fits' parameters, by fit, stratum and member, with the sites that they give."""

    def __init__(self, trials: Trials, p: np.ndarray, fits: np.ndarray) -> None:
        self.trials, self.fits = trials, fits
        self.named: dict[str, Any] = dict(zip(trials.plan.parameters.vector, p.T[:, :, None, None], strict=False))

    def axes(self, knob: Knob) -> dict[str, Axis]:
        return {variable: self.trials.axes[knob.data_set, variable] for variable in knob.variables}

    def at(self, expr: Expr, knob: Knob, changes: dict[str, Any]) -> np.ndarray:
        inputs = self.trials.plan.rows[knob.data_set].inputs
        constants = {input_symbol(name): values.real.item() for name, values in inputs.items() if values.size == 1}
        return evaluate([expr], constants | self.named | changes, copies=False)[0]

    def along(self, knob: Knob, share: float) -> dict[str, np.ndarray]:
        """The point at that share of each span."""
        return {name: _by_fit(axis.ends[0] + share * axis.span, self.fits) for name, axis in self.axes(knob).items()}

    def cycles(self, knob: Knob, value: Any) -> np.ndarray:
        """That a frequency of this value adds over the data."""
        first, middle, last = (self.at(knob.site, knob, self.along(knob, k) | {knob.name: value}) for k in (0, 0.5, 1))
        return (abs(last - middle) + abs(middle - first)) / (2 * math.pi)  # type: ignore[no-any-return]


class Sampler(Values):
    """Each knob is solved for, so that its site does what its role says at a place or a distance that is drawn."""

    def __init__(self, trials: Trials, p: np.ndarray, fits: np.ndarray, hints: Hints, strata: int, count: int) -> None:
        super().__init__(trials, p, fits)
        self._p, self._hints, self._shape = p, hints, (len(fits), strata, count)
        self._coordinates = coordinates(strata, count)
        self._pace = np.arange(strata * count).reshape(1, strata, count) * 0.7548776662466927 % 1  # shared by all waves
        self._anchors: dict[str, dict[str, np.ndarray]] = {}  # of each position
        self._flippable = {flip.watched for flip in trials.anatomy.flips}

    def _hinted(self, table: dict[str, np.ndarray], variable: str, near: Any, otherwise: np.ndarray) -> np.ndarray:
        if variable not in table:
            return otherwise
        hint = table[variable][:, :, None]
        return np.where(np.isnan(hint), otherwise, near(hint))

    def _anchor(self, knob: Knob, variable: str, axis: Axis) -> np.ndarray:
        share, jitter = next(self._coordinates), 2 * next(self._coordinates) - 1
        if knob.is_pole:  # mostly outside, at any distance
            beyond = _between(1e-3, 3.0, 2 * share % 1)
            share = np.where(abs(jitter) > 0.7, share, np.where(share < 0.5, -beyond, 1 + beyond))
        elif axis.is_only:
            share = share * (1 + 2 * _BEYOND) - _BEYOND
        anywhere = axis.quantiles(share.reshape(1, -1), self.fits).reshape(-1, *self._shape[1:])
        if knob.is_pole or variable not in self._hints.places:
            return anywhere
        reach = self._hints.widths[variable][:, :, None] * jitter * (0.15 + 1.5 * jitter**4)
        return self._hinted(self._hints.places, variable, lambda place: place + reach, anywhere)

    def _resized(self, knob: Knob, size_at: Any, target: Any = 1.0) -> np.ndarray:
        """The value at which a size that is a power of the parameter, or of its exponential, meets the target."""
        at_one = size_at(1.0)
        steps = np.log(target / at_one) / np.log(size_at(2.0) / at_one)
        return 1 + steps if knob.is_logarithm else np.exp2(steps)  # type: ignore[no-any-return]

    def _placed(self, knob: Knob, target: Any = 0.0) -> np.ndarray:
        at: dict[str, Any] = self._anchors[knob.name]
        if knob.role == Role.CROSSING:
            return self._resized(knob, lambda value: abs(self.at(knob.site, knob, at | {knob.name: value})))
        at = at | {knob.name: 0.0}
        return (target - self.at(knob.site, knob, at)) / self.at(knob.slope, knob, at)  # type: ignore[no-any-return]

    def _scale(self, knob: Knob, signs: Any) -> np.ndarray:
        share, near, far = next(self._coordinates), {}, {}
        for variable, axis in self.axes(knob).items():
            span, gap = _by_fit(axis.span, self.fits), _by_fit(axis.gap, self.fits)
            centres = [own[variable] for name, own in self._anchors.items() if variable in own and name in knob.centres]
            if centres:
                near[variable] = centres[0]
                widths = self._hints.widths, variable, lambda width: width * _between(0.2, 1.5, share)
                far[variable] = centres[0] + self._hinted(*widths, _between(gap, span, share))
            elif knob.role == Role.SCALE:
                near[variable] = _by_fit(axis.ends[0], self.fits)
                far[variable] = near[variable] + _between(axis.least_gap(self.fits)[:, None, None], 5 * span, share)
            else:
                sizes = abs(of_fits(axis.rising, self.fits))
                most = sizes.max(axis=1, keepdims=True)
                least = np.where(sizes > 1e-12 * most, sizes, most).min(axis=1, keepdims=True)
                far[variable] = _between(least[:, None] / 3, 5 * most[:, None], share)

        def size_at(value: float) -> np.ndarray:
            there = self.at(knob.site, knob, far | {knob.name: value})
            return abs(
                there - self.at(knob.site, knob, near | {knob.name: value}) if knob.role == Role.SCALE else there
            )

        return self._resized(knob, size_at) * (1 if knob.is_logarithm else signs)  # type: ignore[no-any-return]

    def _frequency(self, knob: Knob, share: np.ndarray, is_first: bool) -> np.ndarray:
        axes, kind = self.axes(knob), next(self._coordinates)
        most = _by_fit(functools.reduce(np.minimum, (axis.span / axis.gap for axis in axes.values())), self.fits) / 2
        cycles = share * np.minimum(_between(1.0, 4 * most, self._pace**0.6), most)
        if knob.is_wave and is_first:  # the square of a wave shows at twice its frequency
            cycles = self._hinted(
                self._hints.cycles, knob.variables[0], lambda hint: hint * np.where(kind < 0.75, 1, 0.5), cycles
            )
        elif self._hints.cycles:
            cycles = _between(0.03, 3.0, share)
        return self._resized(knob, lambda value: self.cycles(knob, value), cycles)

    def _in_equations(self, knob: Knob) -> np.ndarray:
        """Positive, and near a product of the data's units: a rate, a constant of second order, a flux or a level."""
        level = abs(self.trials.plan.rows[knob.data_set].y[self.fits]).max(axis=1)[:, None, None]
        if knob.role == Role.LEVEL:
            return level * _between(0.3, 3.0, next(self._coordinates))
        span = _by_fit(next(iter(self.axes(knob).values())).span, self.fits) if knob.variables else 1.0
        by_level, by_span = np.array([[0, 0, 0, -1, 1, 1], [1, 1, 1, 1, 1, 0]])[
            :, (6 * next(self._coordinates)).astype(int)
        ]
        return level**by_level / span**by_span * _between(0.1, 30.0, next(self._coordinates))  # type: ignore[no-any-return]

    def _signs(self, knob: Knob) -> Any:
        low, high = (end[:, knob.place, None, None] for end in self.trials.bounds(self.fits))
        either = np.where(next(self._coordinates) < (0.7 if knob.role == Role.BALANCE else 0.5), 1.0, -1.0)
        return np.where(low >= 0, 1.0, np.where(high <= 0, -1.0, 1.0 if knob.place in self._flippable else either))

    def _set(self, knob: Knob, values: np.ndarray, spare: np.ndarray) -> None:
        """A value beyond the bounds makes way for one within them."""
        low, high = (end[:, knob.place, None, None] for end in self.trials.bounds(self.fits))
        values = np.where(np.isfinite(values), values, np.nan_to_num(self.named[knob.name], nan=1.0))
        if np.isfinite(low).any() or np.isfinite(high).any():
            within = np.where(
                (low * high > 0) & (high / low > 30), _between(low, high, spare), low + spare * (high - low)
            )
            nearest = values.clip(low, high)
            mirrored = (nearest + (0.05 + spare) * (nearest - values)).clip(low, high)
            values = np.where(nearest == values, values, np.where(np.isfinite(within), within, mirrored))
        self.named[knob.name] = values

    def points(self, knobs: Sequence[Knob]) -> np.ndarray:
        """By fit, stratum and member. The linear parameters are left to be solved for."""
        knobs = sorted(knobs, key=lambda knob: knob.role)
        positions, waves = [k for k in knobs if k.role in PLACING], [k for k in knobs if k.role == Role.FREQUENCY]
        shares = {knob.name: next(self._coordinates) for knob in waves}
        for knob in positions:
            self._anchors[knob.name] = {name: self._anchor(knob, name, axis) for name, axis in self.axes(knob).items()}
            self.named[knob.name] = float(knob.role == Role.CROSSING)
        for knob in self.trials.anatomy.knobs:
            if knob.role in PLACING and knob.is_on_axis and knob not in knobs:
                self._anchors[knob.name] = {knob.variables[0]: self.named[knob.name]}
        spares = {}
        nulls = {
            place: each.null
            for each in self.trials.anatomy.features
            if {*each.knobs} & {*knobs}
            for place in each.amplitudes
        }
        early = Role.ANGLE, Role.EXPONENT, Role.OTHER
        for knob in sorted(knobs, key=lambda knob: (knob.place in nulls, knob.role not in early)):
            if knob.place in nulls:  # a faint feature shows where it belongs as well as one of the right size does
                size = 3.0 if knob.role == Role.OTHER else self._scale(knob, 1.0)
                values = nulls[knob.place] + size * _between(0.01, 1.0, next(self._coordinates)) * self._signs(knob)
            elif knob.role in PLACING:
                values = self._placed(knob)
            elif knob.role == Role.FREQUENCY:
                values = self._frequency(knob, shares[knob.name], knob is waves[0]) * self._signs(knob)
            elif knob.role in (Role.SCALE, Role.BALANCE):
                values = self._scale(knob, self._signs(knob))
            elif knob.role == Role.PHASE:
                self._anchors[knob.name] = self.along(knob, 0.5)
                values = self._placed(knob, 2 * math.pi * next(self._coordinates))
            elif knob.role in (Role.RATE, Role.LEVEL):
                values = self._in_equations(knob)
            elif knob.role == Role.ANGLE:
                values = math.pi * (next(self._coordinates) - 0.5)
            else:
                values = _between(*(0.3, 5.0) if knob.role == Role.EXPONENT else (0.05, 5.0), next(self._coordinates))
                values = values * self._signs(knob)
            spares[knob.name] = next(self._coordinates)
            self._set(knob, values, spares[knob.name])
        for knob in positions:  # again, as the scales may have moved them
            if not knob.is_on_axis:
                self._set(knob, self._placed(knob), spares[knob.name])
        table = np.empty((*self._shape, self._p.shape[1]))
        table[:] = self._p[:, None, None]
        for knob in knobs:
            table[..., knob.place] = self.named[knob.name]
        lower, upper = (end[:, None, None] for end in self.trials.bounds(self.fits))
        for place in self.trials.anatomy.linear:
            table[..., place] = np.where(lower[..., place] < upper[..., place], np.nan, lower[..., place])
        return table
