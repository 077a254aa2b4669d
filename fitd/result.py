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
    """A fit's numbers. Test `ok` before you use them; `print(result)` gives a report.

    Attributes:
        ok: The fit converged, and no warning bears on the numbers.
        params: Each parameter's value, by name.
        stderr: Each parameter's error, one standard deviation; NaN where there is none to give. A complex
            parameter has a complex one: the errors of its two parts.
        derived: The values of derived quantities, by name.
        derived_stderr: Their propagated errors.
        intervals: With `profile`, the ends of each profile-likelihood interval.
        warnings: Every `FitWarning`.
        findings: The warnings that make the fit not ok.
        notes: What the checks did or judged, in the form of warnings.
        names: The rows of `covariance`: each parameter, or its `.real` and `.imag`.
        covariance: The covariance matrix. It is zero for a fixed parameter, and NaN for another without an error.
        correlation: The correlation matrix.
        errors_scaled: Whether the errors were scaled by χ²/dof.
        chi2: χ²; the deviance of a Poisson fit, or the summed loss of a robust one.
        dof: The degrees of freedom.
        reduced_chi2: χ²/dof.
        chi2_probability: The probability of a larger χ²; NaN unless sigma is absolute.
        r_squared: 1 − RSS/TSS, weighted.
        squared_correlation: Of data and fit, lm.m's `R_sq`; given with `opts` or `curve`.
        aic: Akaike's information criterion.
        bic: The Bayesian information criterion.
        curve: With `curve` or `curve_x`, the first data set's `Curve`; otherwise None.
        curves: Likewise, a `Curve` for each data set.
        minima: Each `Minimum` that a search found, best first; also given with the warning `better_minimum`.
        n_points: The number of points that were fitted.
        omitted_rows: The rows that were left out for NaN.
        downweighted_rows: The rows that a robust loss left with under half their weight.
        loss_scale: The scale that a robust loss used.
        converged: Whether the solver reached a minimum.
        stop_reason: A code for why the solver stopped.
        message: The same in words, with the value and the threshold.
        history: A sequence with an `Iteration` for each step.
        n_iterations: The steps that were tried, rejected ones included.
        n_evaluations: Every call of the model.
        n_jacobians: The true Jacobians, exact or by differences.
        n_difference_jacobians: Those of them that came from differences.
        n_broyden_updates: The times that a Jacobian was updated instead of computed.
        model: The model as it was asked for; a global fit's are joined by "; ".
        fixed: The names of the fixed parameters.
        estimator: The estimator that was used.
        loss: The loss that was used; `"linear"` if none was asked for.
    """

    __slots__ = ()

    def bands(self, x: Any = None, level: float | None = None, data_set: int = 0) -> Curve:
        """The fitted curve with its confidence and prediction bands.

        Args:
            x: Where to evaluate it; by default at the data's own x.
            level: The probability that the bands cover; by default the fit's own.
            data_set: In a global fit, which data set, from 0.
        """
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
        """Draw the data, the fit, its residuals and its convergence.

        Args:
            path: A PNG, SVG or PDF file to save the picture in.
            surface: Two parameters to draw χ² over.
            level: The probability that the bands cover; by default the fit's own.
            xlabel: Plain text for the x axis.
            ylabel: Plain text for the y axis.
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
    """Arrays under the names that a `FitResult` has, with an entry for each fit. A row that was not fitted is NaN.

    `len(batch)` counts the fits, and `batch[rows]` picks some by a slice, a mask or their numbers.

    Attributes:
        ok: For each fit, whether it converged with no warning that bears on the numbers.
        params: An array for each parameter, by name.
        stderr: Their errors, likewise.
        derived: An array for each derived quantity, by name.
        derived_stderr: Their errors, likewise.
        names: The columns of `values` and `errors`.
        values: The parameters as one matrix, with a row for each fit.
        errors: Their errors, likewise.
        covariance: With `covariance=True`, a matrix for each fit; otherwise None.
        correlation: Likewise.
        warnings: A tuple of `FitWarning` for each fit.
        notes: Likewise, what the checks did or judged.
        finished: In partial results, False for the rows that the batch has not reached.

    `chi2`, `dof`, `reduced_chi2`, `r_squared`, `converged`, `stop_reason`, `n_iterations`, `n_evaluations` and
    `n_jacobians` are arrays too.
    """

    def plot(self, path: str | PathLike[str] | None = None, *, shape: Sequence[int] | None = None) -> Figure:
        """Draw each parameter's distribution, and how the fits ended.

        Args:
            path: A PNG, SVG or PDF file to save the picture in.
            shape: `(rows, columns)`, to lay the fits out as a map, row by row.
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
