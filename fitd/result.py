"""What users get: the records of `fitd.values`, with their bands, reports and pictures, which load on first use."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from fitd.values.batch_record import BatchRecord
from fitd.values.record import Curve, FitRecord, FitWarning, History, Iteration, Minimum

if TYPE_CHECKING:
    from os import PathLike

    from matplotlib.figure import Figure

__all__ = ["BatchResult", "Curve", "FitResult", "FitWarning", "History", "Iteration", "Minimum"]  # pickles look here


class FitResult(FitRecord):
    """A fit's numbers. A complex parameter has a complex `stderr`: the errors of its two parts."""

    __slots__ = ()

    def bands(self, x: Any = None, level: float | None = None, data_set: int = 0) -> Curve:
        """The fitted curve with its confidence and prediction bands, at any x; by default at the data's own."""
        from fitd.fitting.revisit import bands_of

        return bands_of(self, x, level, data_set)

    def plot(
        self,
        path: str | PathLike[str] | None = None,
        *,
        surface: Sequence[str] | None = None,
        level: float | None = None,
        xlabel: str | None = None,
        ylabel: str | None = None,
    ) -> Figure:
        """Draw the data, the fit, its residuals and its convergence, and save that if `path` is a PNG, SVG or PDF.

        surface: two parameters to draw χ² over.
        level: the probability that the bands cover; by default the fit's own.
        """
        from fitd.display.plots.fit import plot_fit

        return plot_fit(self, path, surface, level, xlabel, ylabel)

    def _repr_html_(self) -> str:
        from fitd.display.notebook import fit_html

        return fit_html(self)

    def __str__(self) -> str:
        from fitd.display.report import as_text

        return as_text(self)


class BatchResult(BatchRecord):
    """Arrays under the names that a `FitResult` has, with an entry for each fit. A row that was not fitted is NaN."""

    def plot(self, path: str | PathLike[str] | None = None, *, shape: Sequence[int] | None = None) -> Figure:
        """Draw each parameter's distribution and how the fits ended, and save that if `path` is a PNG, SVG or PDF.

        shape: (rows, columns), to lay the fits out as a map, row by row.
        """
        from fitd.display.plots.batch import plot_batch

        return plot_batch(self, path, shape)

    def to_dataframe(self) -> Any:
        """A pandas DataFrame with a row for each fit: each value and its `_stderr`, the statistics and the warnings."""
        from fitd.display.notebook import batch_frame

        return batch_frame(self)

    def _repr_html_(self) -> str:
        from fitd.display.notebook import batch_html

        return batch_html(self)

    def __str__(self) -> str:
        from fitd.display.report import batch_as_text

        return batch_as_text(self)


def fit_result(record: FitRecord) -> FitResult:
    """The same object, not a copy."""
    record.__class__ = FitResult
    return record  # type: ignore[return-value]


def batch_result(record: BatchRecord) -> BatchResult:
    return BatchResult(**{name: getattr(record, name) for name in record.__dataclass_fields__})
