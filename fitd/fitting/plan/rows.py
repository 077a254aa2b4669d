"""A data set's numbers, checked and cut to the points that are fitted, for any number of fits."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fitd.fitting.plan.binding import Binding
from fitd.fitting.plan.faults import Faults
from fitd.fitting.plan.layout import Layout
from fitd.fitting.plan.measurement import SATURATION, Extras, check_extras
from fitd.fitting.plan.ranges import within_ranges
from fitd.fitting.plan.shapes import align, field_of, flat
from fitd.fitting.plan.weights import among, check_counts, check_magnitude, check_positive, has_ordinary_size, whitening
from fitd.values.request import DataSet, FitRequest

UNWEIGHTED = np.ones((1, 1))


@dataclass(slots=True)
class Rows:
    """The points of one data set that are fitted. Arrays are fits by points, and a single row serves all fits."""

    layout: Layout
    columns: dict[str, np.ndarray]
    y: np.ndarray
    root_weight: np.ndarray = dataclasses.field(default_factory=lambda: UNWEIGHTED)  # 1/σ; complex if the parts differ
    index: np.ndarray | None = None  # where in the layout each point came from; None: all of them, in their order
    counts: np.ndarray | None = None  # of each fit's points, if they differ; after them y and the weights are 0
    omitted: np.ndarray | None = None  # for NaN, among the layout's points
    whitening: np.ndarray | None = None  # the Cholesky factor of the data's covariance
    has_sigma: bool = False
    has_y: bool = True
    extras: Extras = dataclasses.field(default_factory=dict)

    @classmethod
    def spanning(cls, binding: Binding, inputs: dict[str, np.ndarray], shape: tuple[int, ...], kind: Any) -> Rows:
        """Every point of `shape`, without data: there the residuals are the model's values."""
        names = {name for name in binding.used_inputs if name in binding.variables or inputs[name].size > 1}
        names |= {name for name in binding.variables if inputs[name].shape == shape}
        columns = {name: flat(align(inputs[name], shape, name, False), shape)[None] for name in names}
        y = np.zeros((1, math.prod(shape)), kind)
        return cls(Layout(shape, inputs, columns, y, "", None), columns, y)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.layout.shape

    @property
    def inputs(self) -> dict[str, np.ndarray]:
        return self.layout.inputs

    @property
    def size(self) -> int:
        """The most points of a fit."""
        return self.y.shape[1]

    @property
    def is_complex(self) -> bool:
        return self.y.dtype.kind == "c"

    @property
    def n_residuals(self) -> int:
        return self.y.shape[1] * (1 + (self.y.dtype.kind == "c"))

    @property
    def complex_inputs(self) -> tuple[str, ...]:
        found: tuple[str, ...] = ()
        for name, values in self.layout.inputs.items():
            if values.dtype.kind == "c":
                found += (name,)
        return found

    @property
    def places(self) -> np.ndarray:
        """`index`, spelled out."""
        return np.arange(self.size)[None] if self.index is None else self.index

    @property
    def present(self) -> Any:
        """True at each fit's points."""
        return (
            True
            if self.counts is None
            else np.arange(self.size, dtype=np.int32) < self.counts[:, None].astype(np.int32)
        )

    def source_rows(self, positions: np.ndarray) -> list[int]:
        """Of the first fit."""
        return sorted(self.places[0, positions].tolist())

    def kept(self, keep: np.ndarray) -> Rows:
        """With only some of each fit's points, moved to the front."""
        keep = among(keep, self.present)
        if len(keep) == 1 or ((keep[1] == keep[0]).all() and (keep == keep[0]).all()):
            return (
                self if keep[0].all() else self._with(lambda values: values[:, keep[0]], self.places[:, keep[0]], None)
            )
        counts, firsts = np.add.reduce(keep, axis=1, dtype=np.int32), self.size * np.arange(len(keep))[:, None]
        front, fewest = np.arange(counts.max(), dtype=np.int32) < counts[:, None], counts.min()
        in_all = np.repeat(firsts, front.shape[1], axis=1)
        in_all[front] = np.flatnonzero(keep)
        in_row = in_all - firsts

        def packed(values: np.ndarray) -> np.ndarray:
            if values.shape[1] == 1:
                return front * values  # type: ignore[no-any-return]
            found = values.take(in_all if len(values) > 1 else in_row, mode="wrap")
            found[:, fewest:][~front[:, fewest:]] = 0
            return found

        return self._with(packed, in_row if self.index is None else packed(self.index), counts.astype(int))

    def sorted_by(self, name: str) -> Rows:
        """The answer then owes nothing to the points' order, and neighbours can be compared."""
        x = self.columns[name]
        if x.dtype.kind == "c":
            return self
        is_behind = x[0, 1:] < x[0, :-1] if len(x) == 1 else x[:, 1:] < x[:, :-1]  # numpy starts sooner on one axis
        if self.counts is not None:
            is_behind = is_behind & self.present[:, 1:]
        if not is_behind.size or not is_behind.flat[is_behind.argmax()]:
            return self
        order = np.argsort(x if self.counts is None else np.where(self.present, x, np.inf), axis=1, kind="stable")

        def moved(values: np.ndarray) -> np.ndarray:
            return values[:, order[0]] if len(order) == 1 else np.take_along_axis(values, order, axis=1)

        return self._with(moved, moved(self.places), self.counts)

    def _with(self, choose: Any, index: np.ndarray, counts: np.ndarray | None) -> Rows:
        is_uniform = self.root_weight.shape[1] == 1 and counts is None
        return dataclasses.replace(
            self,
            columns={name: choose(values) for name, values in self.columns.items()},
            y=choose(self.y),
            extras={key: values if values.shape[1] == 1 else choose(values) for key, values in self.extras.items()},
            root_weight=self.root_weight if is_uniform else choose(self.root_weight),
            index=index,
            counts=counts,
        )


def _is_finite(values: np.ndarray) -> bool:
    """Quick: a sum of squares is finite only if its terms are. Huge ones are merely looked at more closely."""
    return abs(np.vdot(values, values)) < math.inf  # type: ignore[no-any-return]


def _missing(field: str, values: np.ndarray, keep: Any, request: FitRequest, faults: Faults) -> Any:
    """The points to leave out for NaN."""
    argument, empty = field.split("[")[0], among(np.isnan(values), keep)
    faults.at_points(among(np.isinf(values), keep), argument, f"{field} is infinite in {{rows}}")
    if request.nan_policy == "raise":
        faults.at_points(empty, argument, f'{field} is NaN in {{rows}}; to leave such rows out, use nan_policy="omit"')
    return empty


def _check_steps(x: np.ndarray, faults: Faults) -> None:
    message = "x must rise in equal steps for a convolution with the response"
    with np.errstate(all="ignore"):
        step = (x[:, -1:] - x[:, :1]) / (x.shape[1] - 1)
        even = abs(x - x[:, :1] - step * np.arange(x.shape[1])) <= 0.05 * abs(
            step
        )  # x is often printed with few digits
    faults.at_points(~even, "x", message + "; it is off in {rows}")
    faults.unless(x.dtype.kind != "c" and step[:, 0] > 0, "x", lambda: message)


def _root_weight(field: str, spread: np.ndarray) -> np.ndarray:
    root = np.sqrt if field == "weight" else np.reciprocal
    with np.errstate(all="ignore"):  # at points that are left out
        return root(spread.real) + 1j * root(spread.imag) if spread.dtype.kind == "c" else root(spread)  # type: ignore[no-any-return]


def make_rows(layout: Layout, data: DataSet, binding: Binding, request: FitRequest, faults: Faults) -> Rows:
    y, columns, field, spread = layout.y, layout.columns, layout.spread_field, layout.spread
    rows = Rows(layout, columns, y, UNWEIGHTED, has_y=data.y is not None, extras=layout.extras)
    if not y.size:
        rows.has_sigma = data.sigma is not None
        return rows
    if data.response is not None:
        _check_steps(columns[binding.variables[0]], faults)
    keep: Any = within_ranges(data, layout, faults) if data.include or data.exclude else True
    is_ordinary = has_ordinary_size(y)
    checked = {} if is_ordinary else {"y": y}
    for name, values in columns.items():
        if not _is_finite(values):
            checked[field_of(name, data)] = values
    if spread is not None and spread.shape[1] > 1 and not _is_finite(spread):
        checked[field] = spread
    checked |= {
        field: values for (field, _), values in layout.extras.items() if field != SATURATION and values.shape[1] > 1
    }
    for name, values in checked.items():
        if (missing := _missing(name, values, keep, request, faults)).any():
            rows.omitted = missing if rows.omitted is None else missing | rows.omitted
    if rows.omitted is not None:
        keep = among(~rows.omitted, keep)
    if spread is not None:
        keep = check_positive(spread, field, keep, faults)
        rows.root_weight = _root_weight(field, spread)
    if layout.extras or data.period is not None:
        rows.y = check_extras(layout.extras, data, columns, y, keep, faults)
    if request.estimator == "poisson":
        check_counts(y, keep, faults)
    if keep is not True:
        faults.unless(keep.any(axis=1), "y", lambda: "y: no row is left to fit")
        rows = rows.kept(keep)
    if field == "data_covariance":
        rows.whitening = whitening(data.data_covariance, y.shape[1], rows.places[0])  # type: ignore[arg-type]
    elif faults.will_fit and len(binding.variables) == 1 == len(layout.shape) and binding.variables[0] in columns:
        rows = rows.sorted_by(binding.variables[0])
    rows.has_sigma = request.estimator == "poisson" or bool(field)
    if field == "weight":  # uniform weights mean that σ is unknown
        rows.has_sigma = bool(np.any((rows.root_weight != rows.root_weight[:, :1]) & rows.present))
    if not (is_ordinary and spread is None and keep is True):
        check_magnitude(rows.y, None if spread is None else rows.root_weight, faults)
    return rows
