"""What to fit, as plain values. These are what travels to the service; `fitd.fitting.plan` gives them meaning."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from fitd.values.options import DEFAULT_OPTIONS, Options

# Numbers for parameters: by name, or in the model's order. Only a start may be complex.
PerParameter: TypeAlias = dict[str, Any] | tuple[Any, ...]
Range: TypeAlias = tuple[str, float, float]  # variable ("" for the only one), low, high; ends included

ESTIMATORS = ("least_squares", "poisson")
LOSSES = ("linear", "huber", "soft_l1", "cauchy")
NAN_POLICIES = ("raise", "omit")
OF_X = ("sigma_x", "bin_width")  # the fields that say something of each variable


class Table(NamedTuple):
    """A measured function. `values` has an axis for each list of knots."""

    knots: tuple[np.ndarray, ...]
    values: np.ndarray


@dataclass(slots=True)
class DataSet:
    """One model and its data. Arrays are float64 or complex128, of any shape."""

    model: str | Callable[..., Any]
    x: np.ndarray | dict[str, np.ndarray] | None = None
    y: np.ndarray | None = None  # None: the model returns residuals
    sigma: np.ndarray | None = None
    weight: np.ndarray | None = None  # 1/σ²; uniform weights mean that σ is unknown
    data_covariance: np.ndarray | None = None
    constants: dict[str, np.ndarray] = field(default_factory=dict)
    include: tuple[Range, ...] = ()
    exclude: tuple[Range, ...] = ()
    response: np.ndarray | None = None  # the instrument's response, sampled on x
    rename: dict[str, str] = field(default_factory=dict)  # the model's name for a parameter → the fit's
    tables: dict[str, Table] = field(default_factory=dict)
    sigma_x: dict[str, np.ndarray] = field(default_factory=dict)  # by variable; "" stands for all
    bin_width: dict[str, np.ndarray] = field(default_factory=dict)  # likewise
    saturation: np.ndarray | None = None
    period: float | None = None  # between the pulses that the response is to

    def __setstate__(self, state: tuple[None, dict[str, Any]]) -> None:
        """An earlier release's pickle lacks the later fields."""
        self.__init__(**state[1])  # type: ignore[misc]


@dataclass(slots=True)
class FitRequest:
    """One fit. Several data sets make a global fit, which shares parameters by name."""

    data: tuple[DataSet, ...]
    start: PerParameter = ()
    lower: PerParameter = ()  # -inf: no bound
    upper: PerParameter = ()
    fixed: tuple[str, ...] = ()
    tied: dict[str, str] = field(default_factory=dict)  # parameter → formula in other parameters
    derived: dict[str, str] = field(default_factory=dict)
    priors: dict[str, tuple[float, float]] = field(default_factory=dict)  # mean, standard deviation
    estimator: str = "least_squares"
    loss: str = "linear"
    loss_scale: float | None = None
    absolute_sigma: bool | None = None
    nan_policy: str = "raise"
    dp: PerParameter = ()  # one number serves all parameters
    opts: tuple[float, ...] | None = None
    options: Options = DEFAULT_OPTIONS
    curve: bool = False
    curve_x: np.ndarray | dict[str, np.ndarray] | None = None  # implies `curve`; None: the data's own x
    level: float | None = None  # of bands and profile intervals; None: one standard deviation, 0.6827
    profile: tuple[str, ...] = ()  # ("*",): every free parameter


@dataclass(slots=True)
class BatchRequest:
    """What the fits of a batch share. `fit` has one data set, without y."""

    fit: FitRequest
    chain: bool = False  # start each fit from its predecessor's result
    covariance: bool = False


@dataclass(slots=True)
class BatchRows:
    """Consecutive fits of a batch: what differs between them. The first axis of every array counts fits."""

    y: np.ndarray  # (fits, points), of any real or complex type
    sigma: np.ndarray | None = None  # (fits, points) or (fits, 1)
    start: dict[str, np.ndarray] = field(default_factory=dict)  # keys are names, or positions such as "0"
    lower: dict[str, np.ndarray] = field(default_factory=dict)
    upper: dict[str, np.ndarray] = field(default_factory=dict)
    x: dict[str, np.ndarray] = field(default_factory=dict)  # like y; keys are variables, or "" for an unnamed one
    sigma_x: dict[str, np.ndarray] = field(default_factory=dict)  # like y, or (fits, 1); keyed as a data set's
    bin_width: dict[str, np.ndarray] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, rows: slice | np.ndarray) -> BatchRows:
        named = (
            {k: v[rows] for k, v in part.items()}
            for part in (self.start, self.lower, self.upper, self.x, self.sigma_x, self.bin_width)
        )
        return BatchRows(self.y[rows], None if self.sigma is None else self.sigma[rows], *named)
