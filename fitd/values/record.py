"""The record of a fit. Users get it as a `fitd.FitResult`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, overload

import numpy as np

from fitd.values.codes import HARMLESS, Doubt
from fitd.values.request import FitRequest

JACOBIAN_KINDS = ("exact", "difference", "broyden")
STRATEGIES = ("chosen", "gauss_newton", "geodesic", "rescaled", "cautious", "displaced", "polish", "scanned")
_HARMLESS = {str(code.name).lower() for code in Doubt(HARMLESS)}


class FitWarning(NamedTuple):
    """Something to know before the numbers are used.

    Attributes:
        code: A stable name such as `no_signal`: one from `fitd.values.codes.Doubt`, in lower case.
        message: The same in words.
        parameters: The parameters that it concerns.
    """

    code: str
    message: str
    parameters: tuple[str, ...] = ()


class Iteration(NamedTuple):
    """One step of the solver, and where it stood afterwards.

    It has the step's number in `iteration`, the model calls so far in `n_evaluations`, and `params`, `chi2`,
    `reduced_chi2`, `damping` and `accepted`. `gain` is the actual over the predicted fall of χ². `jacobian` is
    "exact", "difference" or "broyden". `attempt` goes up when the solver starts again with another `strategy`.
    """

    iteration: int
    n_evaluations: int
    chi2: float
    reduced_chi2: float
    damping: float
    gain: float  # actual over predicted fall of χ²; NaN if the step was not evaluated
    accepted: bool
    jacobian: str  # one of JACOBIAN_KINDS
    strategy: str  # one of STRATEGIES
    attempt: int  # goes up when the solver starts again with another strategy
    params: dict[str, float]


HISTORY_COLUMNS = Iteration._fields[:-1]


class History(Sequence[Iteration]):
    """Every iteration. `table` has a row for each: HISTORY_COLUMNS (names by their index), then `names`."""

    __slots__ = ("names", "table")

    def __init__(self, names: tuple[str, ...], table: np.ndarray) -> None:
        self.names = names
        self.table = table

    def __len__(self) -> int:
        return len(self.table)

    @overload
    def __getitem__(self, index: int) -> Iteration: ...
    @overload
    def __getitem__(self, index: slice) -> History: ...
    def __getitem__(self, index: int | slice) -> Iteration | History:
        if isinstance(index, slice):
            return History(self.names, self.table[index])
        step, calls, chi2, reduced, damping, gain, accepted, jacobian, strategy, attempt, *values = self.table[
            index
        ].tolist()
        kinds = JACOBIAN_KINDS[int(jacobian)], STRATEGIES[int(strategy)]
        params = dict(zip(self.names, values, strict=True))
        return Iteration(
            int(step), int(calls), chi2, reduced, damping, gain, bool(accepted), *kinds, int(attempt), params
        )

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, History):
            return NotImplemented
        return self.names == other.names and np.array_equal(self.table, other.table, equal_nan=True)

    def __repr__(self) -> str:
        return f"<History of {len(self)} iterations>"


class Curve(NamedTuple):
    """The fitted model at some x. For complex data, each error holds those of the real and imaginary parts.

    Attributes:
        y: The model's values.
        stderr: Their standard errors, from those of the parameters.
        prediction_error: The standard deviation of a new measurement about them.
        level: The probability that the bands cover.
        factor: How many of those errors the bands reach to either side.
    """

    y: np.ndarray
    stderr: np.ndarray  # Gavin, eq. 23
    prediction_error: np.ndarray  # Gavin, eq. 24
    level: float
    factor: float  # the bands at `level` are y ± factor·stderr and y ± factor·prediction_error

    @property
    def confidence_band(self) -> tuple[np.ndarray, np.ndarray]:
        """The lower and the upper edge of where the true curve lies."""
        return self.y - self.factor * self.stderr, self.y + self.factor * self.stderr

    @property
    def prediction_band(self) -> tuple[np.ndarray, np.ndarray]:
        """The lower and the upper edge of where a new measurement falls."""
        return self.y - self.factor * self.prediction_error, self.y + self.factor * self.prediction_error


class Minimum(NamedTuple):
    """One of the distinct minima of a search: its `chi2`, its `params`, and in `hits` how many starts ended there."""

    chi2: float
    params: dict[str, float]
    hits: int


@dataclass(slots=True, eq=False, repr=False)
class FitRecord:
    """A fit's numbers. A complex parameter has a complex `stderr`: the errors of its two parts."""

    params: dict[str, Any]
    stderr: dict[str, Any]  # NaN where there is no error to give
    names: tuple[str, ...]  # the rows of `covariance`: each parameter, or its `.real` and `.imag`
    covariance: np.ndarray  # zero for a fixed parameter, NaN for another without an error
    chi2: float  # the deviance of a Poisson fit; the summed loss of a robust one
    dof: int
    n_points: int
    r_squared: float  # 1 − RSS/TSS, weighted
    aic: float
    bic: float
    chi2_probability: float  # of a larger χ²; NaN unless sigma is absolute
    errors_scaled: bool  # by χ²/dof
    converged: bool
    stop_reason: str  # a name from `fitd.values.codes.Stop`, in lower case
    message: str  # the stop in words, with the value and the threshold
    warnings: tuple[FitWarning, ...]
    history: History
    n_iterations: int
    n_evaluations: int  # every call of the model
    n_jacobians: int  # true ones: exact or by differences
    n_difference_jacobians: int
    n_broyden_updates: int
    model: str  # as it was asked for; a global fit's are joined by "; "
    fixed: tuple[str, ...] = ()
    derived: dict[str, float] = field(default_factory=dict)
    derived_stderr: dict[str, float] = field(default_factory=dict)
    curves: tuple[Curve, ...] = ()  # on request, one for each data set
    squared_correlation: float = np.nan  # of data and fit, lm.m's R_sq; with `opts` or `curve`
    intervals: dict[str, tuple[float, float]] = field(default_factory=dict)  # profile likelihood
    minima: tuple[Minimum, ...] = ()  # of a search, or with the warning better_minimum; best first
    loss_scale: float = np.nan
    downweighted_rows: tuple[int, ...] = ()  # by a robust loss, to under half their weight
    omitted_rows: tuple[int, ...] = ()  # for NaN
    estimator: str = "least_squares"
    loss: str = "linear"
    request: FitRequest | None = None  # at hand for bands and plots; not part of the stored result
    registry: Any = None  # where the request's models are found; likewise
    notes: tuple[FitWarning, ...] = ()  # what the checks did or judged; codes from `fitd.values.codes.Note`

    def __getstate__(self) -> tuple[None, dict[str, Any]]:
        """Results pass between processes, as from a pool; models and registries may not."""
        state = {name: getattr(self, name) for name in FitRecord.__slots__} | {"registry": None}
        if self.request is not None and not all(isinstance(data.model, str) for data in self.request.data):
            state["request"] = None
        return None, state

    def __setstate__(self, state: tuple[None, dict[str, Any]]) -> None:
        """An earlier release's pickle lacks the later fields."""
        for name, value in ({"notes": ()} | state[1]).items():
            setattr(self, name, value)

    @property
    def findings(self) -> tuple[FitWarning, ...]:
        """The warnings that bear on the numbers."""
        is_slight = any(note.code == "slight_misfit" for note in self.notes)
        excused = _HARMLESS | {"residual_structure"} if is_slight else _HARMLESS
        return tuple(warning for warning in self.warnings if warning.code not in excused)

    @property
    def ok(self) -> bool:
        """Converged, and with no warning that bears on the numbers."""
        return bool(self.converged) and not self.findings

    @property
    def reduced_chi2(self) -> float:
        return self.chi2 / self.dof if self.dof > 0 else np.nan

    @property
    def correlation(self) -> np.ndarray:
        return correlation_of(self.covariance)

    @property
    def curve(self) -> Curve | None:
        """The first data set's curve, if one was asked for."""
        return self.curves[0] if self.curves else None

    def __repr__(self) -> str:
        return f"<FitResult {self.params} chi2={self.chi2:.6g} converged={self.converged}>"


def correlation_of(covariance: np.ndarray) -> np.ndarray:
    """The correlation matrix of each covariance matrix in the last two axes."""
    with np.errstate(invalid="ignore", divide="ignore"):
        errors = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))
        return covariance / errors[..., :, None] / errors[..., None, :]
