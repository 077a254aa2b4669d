"""The record of a batch. Users get it as a `fitd.BatchResult`."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntFlag
from functools import cached_property
from typing import Any, Self

import numpy as np

from fitd.values.codes import HARMLESS, Doubt, Note, Stop
from fitd.values.record import FitWarning, correlation_of

_MEANINGS = {
    Doubt.ON_BOUND: "ended on a bound",
    Doubt.UNDETERMINED: "the data determine only a combination of parameters",
    Doubt.NO_EFFECT: "a parameter has no effect on the model here",
    Doubt.EVAPORATED: "a parameter ran off towards infinity",
    Doubt.NO_DEGREES_OF_FREEDOM: "there are no degrees of freedom",
    Doubt.STOPPED_SHORT: "the fit stopped short of a minimum",
    Doubt.CHI2_IMPLAUSIBLE: "χ² is implausible for the data's errors",
    Doubt.RESIDUAL_STRUCTURE: "the residuals are not noise: the model misses something",
    Doubt.NOT_FITTED: "the row was not fitted: see its stop_reason, or fit it alone for the cause",
    Doubt.ROWS_OMITTED: "points with NaN were left out",
    Doubt.SEVERAL_MINIMA: "another minimum fits about as well",
    Doubt.OUT_OF_BOUNDS: "a tied parameter cannot be brought within its bounds",
    Doubt.RESPONSE_UNRESOLVED: "the bins are too wide to give the response's shape",
    Doubt.NO_SIGNAL: "noise alone could have made the feature: do not use its parameters",
    Doubt.BETTER_MINIMUM: "the start is on a real feature, but another fits better; fit the row alone for more",
    Doubt.ERRORS_UNRELIABLE: "the errors are too small on one side; fit the row alone with profile=",
    Doubt.UNDERSAMPLED: "a feature is narrower than the distance between points; fit the row alone with profile=",
    Doubt.COARSE_BINS: "the bins are about as wide as the feature, which widens it; give bin_width=",
    Doubt.CLIPPED: "the data are clipped; give saturation=",
    Doubt.SQRT_SIGMA: 'sigma = sqrt(y) biases a fit of so few counts; use estimator="poisson"',
}
_NOTES = {
    Note.RESCUED: "the start led to a poorer minimum, and a search found this one",
    Note.RELABELLED: "of equivalent values, those with the start's signs, order and alias are given",
    Note.SLIGHT_MISFIT: "the structure in the residuals is slight beside the signal",
}
# The fields that have an entry, or a row, for each fit.
COLUMNS = (
    *("values", "errors", "chi2", "dof", "r_squared", "converged", "stop_codes", "warning_bits"),
    *("parameter_warning_bits", "n_iterations", "n_evaluations", "n_jacobians", "derived_values", "derived_errors"),
    *("covariance", "note_bits"),
)


@dataclass(eq=False, repr=False)
class BatchRecord:
    """Arrays under the names that a `FitRecord` has, with an entry for each fit. A row that was not fitted is NaN."""

    names: tuple[str, ...]  # the columns of `values` and `errors`
    derived_names: tuple[str, ...]
    fixed: tuple[str, ...]
    errors_scaled: bool
    values: np.ndarray
    errors: np.ndarray
    chi2: np.ndarray
    dof: np.ndarray
    r_squared: np.ndarray
    converged: np.ndarray
    stop_codes: np.ndarray  # `fitd.values.codes.Stop`
    warning_bits: np.ndarray  # `fitd.values.codes.Doubt`
    parameter_warning_bits: np.ndarray
    n_iterations: np.ndarray
    n_evaluations: np.ndarray
    n_jacobians: np.ndarray
    derived_values: np.ndarray
    derived_errors: np.ndarray
    covariance: np.ndarray | None  # on request
    n_difference_jacobians: int = 0  # these two are totals, for the service's metrics; not stored
    n_broyden_updates: int = 0
    estimator: str = "least_squares"
    loss: str = "linear"
    note_bits: Any = None  # `fitd.values.codes.Note`

    def __post_init__(self) -> None:
        if self.note_bits is None:
            self.note_bits = np.zeros(len(self.chi2), np.uint32)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An earlier release's pickle lacks the later fields."""
        vars(self).update(state)
        self.__post_init__()

    def _columns(self) -> list[str]:
        return [name for name in COLUMNS if getattr(self, name) is not None]

    def __len__(self) -> int:
        return len(self.chi2)

    def __getitem__(self, rows: Any) -> Self:
        """Some of the fits, by a slice, a mask or their numbers. A slice gives views."""
        rows = [rows] if isinstance(rows, int | np.integer) else rows
        return dataclasses.replace(self, **{name: getattr(self, name)[rows] for name in self._columns()})

    def _by_parameter(self, table: np.ndarray) -> dict[str, np.ndarray]:
        found = {}
        for place, name in enumerate(self.names):
            if name.endswith(".real"):
                found[name[:-5]] = np.ascontiguousarray(table[:, place : place + 2]).view(complex)[:, 0]
            elif not name.endswith(".imag"):
                found[name] = table[:, place]
        return found

    @cached_property
    def params(self) -> dict[str, np.ndarray]:
        return self._by_parameter(self.values)

    @cached_property
    def stderr(self) -> dict[str, np.ndarray]:
        return self._by_parameter(self.errors)

    @property
    def derived(self) -> dict[str, np.ndarray]:
        return dict(zip(self.derived_names, self.derived_values.T, strict=True))

    @property
    def derived_stderr(self) -> dict[str, np.ndarray]:
        return dict(zip(self.derived_names, self.derived_errors.T, strict=True))

    @cached_property
    def correlation(self) -> np.ndarray | None:
        return None if self.covariance is None else correlation_of(self.covariance)

    @cached_property
    def reduced_chi2(self) -> np.ndarray:
        return self.chi2 / np.where(self.dof > 0, self.dof, np.nan)  # type: ignore[no-any-return]

    @cached_property
    def stop_reason(self) -> np.ndarray:
        return np.array([stop.name.lower() for stop in Stop], object)[self.stop_codes]  # type: ignore[no-any-return]

    @cached_property
    def warnings(self) -> np.ndarray:
        """A tuple of `FitWarning` for each fit."""
        found = np.empty(len(self), object)
        found.fill(())
        doubted = np.flatnonzero(self.warning_bits)
        table = np.column_stack([self.warning_bits[doubted], self.parameter_warning_bits[doubted]])
        kinds, kind_of = np.unique(table, axis=0, return_inverse=True)
        described = np.empty(len(kinds), object)
        for number, (bits, *own) in enumerate(kinds.tolist()):
            described[number] = tuple(
                FitWarning(
                    str(code.name).lower(),
                    _MEANINGS.get(code, ""),
                    tuple(name for name, its in zip(self.names, own, strict=True) if its & code),
                )
                for code in Doubt(bits)
            )
        found[doubted] = described[kind_of.ravel()]
        return found

    @cached_property
    def notes(self) -> np.ndarray:
        """A tuple of `FitWarning` for each fit."""
        described = np.empty(1 << len(Note), object)
        for bits in range(len(described)):
            described[bits] = tuple(FitWarning(str(code.name).lower(), _NOTES[code]) for code in Note(bits))
        return described[self.note_bits % len(described)]  # type: ignore[no-any-return]

    @property
    def ok(self) -> np.ndarray:
        """Converged, and with no warning that bears on the numbers."""
        excused = HARMLESS | np.where(self.note_bits & Note.SLIGHT_MISFIT.value, Doubt.RESIDUAL_STRUCTURE.value, 0)
        return self.converged & (self.warning_bits & ~excused == 0)  # type: ignore[no-any-return]

    @property
    def finished(self) -> np.ndarray:
        """False for the rows that a batch which is running, was cancelled or failed had not reached."""
        return self.stop_codes != Stop.UNFINISHED.value  # type: ignore[no-any-return]

    def warning_counts(self) -> dict[str, int]:
        """How many fits have each warning."""
        return _counts(Doubt, self.warning_bits)

    def note_counts(self) -> dict[str, int]:
        """How many fits have each note."""
        return _counts(Note, self.note_bits)

    def __repr__(self) -> str:
        return f"<BatchResult of {len(self):,} fits, {np.count_nonzero(self.converged):,} converged>"


def _counts(kind: type[IntFlag], bits: np.ndarray) -> dict[str, int]:
    present = kind(int(np.bitwise_or.reduce(bits)))
    return {str(code.name).lower(): int(np.count_nonzero(bits & int(code))) for code in present}


def empty_record(
    fits: int,
    names: tuple[str, ...],
    derived_names: tuple[str, ...],
    fixed: tuple[str, ...],
    errors_scaled: bool,
    covariance: bool,
) -> BatchRecord:
    """Every row is yet to be filled in, or marked as unfitted."""
    n, k = len(names), len(derived_names)
    return BatchRecord(
        names,
        derived_names,
        fixed,
        errors_scaled,
        values=np.empty((fits, n)),
        errors=np.empty((fits, n)),
        chi2=np.empty(fits),
        dof=np.zeros(fits, np.int64),
        r_squared=np.empty(fits),
        converged=np.zeros(fits, bool),
        stop_codes=np.zeros(fits, np.uint32),
        warning_bits=np.zeros(fits, np.uint32),
        parameter_warning_bits=np.zeros((fits, n), np.uint32),
        n_iterations=np.zeros(fits, np.int64),
        n_evaluations=np.zeros(fits, np.int64),
        n_jacobians=np.zeros(fits, np.int64),
        derived_values=np.empty((fits, k)),
        derived_errors=np.empty((fits, k)),
        covariance=np.empty((fits, n, n)) if covariance else None,
    )


def joined_records(parts: Sequence[BatchRecord]) -> BatchRecord:
    """With arrays of its own, so that a small one keeps no large one alive."""
    columns: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts]) for name in parts[0]._columns()
    }
    return dataclasses.replace(parts[0], **columns)


def mark_unfitted(record: BatchRecord, rows: Any, stop: Stop) -> None:
    for column in (getattr(record, name) for name in COLUMNS):
        if column is not None:
            column[rows] = np.nan if column.dtype.kind == "f" else 0
    record.stop_codes[rows], record.warning_bits[rows] = stop.value, Doubt.NOT_FITTED.value
