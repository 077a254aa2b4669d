"""`scipy.optimize.curve_fit`'s interface over fitd's solver."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeWarning

from fitd.api import fit
from fitd.errors import FitdError, InvalidRequest, ModelError, name_all, name_rows
from fitd.fitting.plan.weights import whitening
from fitd.models.registry import python_model
from fitd.result import FitResult
from fitd.values.arguments import as_array
from fitd.values.options import Options

_METHODS = (None, "lm", "trf", "dogbox")
_DIFFERENCES = (None, "2-point", "3-point", "cs")
_LIMITS = ("maxfev", "max_nfev")
_TOLERANCES = ("ftol", "xtol", "gtol")
_HINTS = ("x_scale", "diag", "factor")  # how to scale steps, which the solver finds for itself


class NotConverged(FitdError, RuntimeError):
    """`result` has the best point that was found."""

    result: FitResult


def curve_fit(
    f: Callable[..., Any],
    xdata: Any,
    ydata: Any,
    p0: Any = None,
    sigma: Any = None,
    absolute_sigma: bool = False,
    bounds: Any = (-np.inf, np.inf),
    *,
    check_finite: bool | None = None,
    method: str | None = None,
    jac: Callable[..., Any] | str | None = None,
    full_output: bool = False,
    nan_policy: str | None = None,
    **keywords: Any,
) -> tuple[Any, ...]:
    """Fit `f(xdata, *params)` to `ydata` and return `(popt, pcov)`, as `scipy.optimize.curve_fit` does.

    Raises a ValueError for bad input, and a RuntimeError if the fit does not converge. Each of fitd's warnings is
    issued as an `OptimizeWarning`. A parameter that has no error has inf in its row and column of `pcov`.
    """
    if not callable(f):
        raise InvalidRequest("f must be a function f(x, a, b, ...); for a formula, use fitd.fit", "f")
    if method not in _METHODS:
        raise InvalidRequest(
            f"method: {method!r} is unknown; choose from lm, trf and dogbox, or leave it out", "method"
        )
    if not (callable(jac) or jac in _DIFFERENCES):
        raise InvalidRequest(f"jac must be a function, '2-point', '3-point' or 'cs', not {jac!r}", "jac")
    x, y, sigma = _data(xdata, ydata, sigma, check_finite, nan_policy)
    names, start, lower, upper = _parameters(f, p0, bounds)
    # Only SciPy's "lm" counts the calls for its differences against the limit.
    is_lm = method == "lm" or (method is None and not np.isfinite([lower, upper]).any())
    settings = _settings(keywords, 1 if is_lm else 1 + len(names)) | {"absolute_sigma": absolute_sigma}
    model = _model(f, jac if callable(jac) else None, x, names)
    settings["data_covariance" if np.ndim(sigma) == 2 and y.ndim == 1 else "sigma"] = sigma
    try:
        result = fit(model, None, y, start=start, bounds=(lower, upper), **settings)
    except ModelError as error:
        if error.__cause__ is None:
            raise
        raise error.__cause__ from None  # what f raised, as SciPy lets it through
    if not result.converged:
        causes = [result.message, *(each.message for each in result.warnings if each.parameters)]
        failure = NotConverged(f"Optimal parameters not found: {'; '.join(causes)}")
        failure.result = result
        raise failure
    popt, covariance = np.array([result.params[name] for name in names]), result.covariance
    if any(each.code == "on_bound" for each in result.warnings):
        covariance = _unbounded_covariance(model, y, popt, lower, upper, settings)
    _warn(result, covariance)
    pcov = np.where(np.isnan(covariance), np.inf, covariance)
    if not full_output:
        return popt, pcov
    details = {"nfev": result.n_evaluations, "fvec": _weighted(np.asarray(f(x, *popt)) - y, sigma), "result": result}
    return popt, pcov, details, result.message, 1


def _settings(keywords: dict[str, Any], calls_per_step: int) -> dict[str, Any]:
    for name in keywords.keys() - {*_LIMITS, *_TOLERANCES, *_HINTS, "loss", "f_scale"}:
        raise TypeError(f"curve_fit does not take {name!r}; for control of the solver, use fitd.fit with fitd.Options")
    limit = next((keywords[name] for name in _LIMITS if keywords.get(name)), None)
    # The default stops well within the errors. A tolerance tighter than SciPy's own asks for every digit.
    is_tight = any(keywords.get(name) is not None and keywords[name] < 1e-8 for name in _TOLERANCES)
    options = Options(
        max_evaluations=limit and int(min(limit * calls_per_step, 2**31 - 1)),
        tolerance=0 if is_tight else None,
        check=False,  # as in SciPy, the answer is the minimum that the start leads to
    )
    loss = keywords.get("loss", "linear")
    return {"options": options, "loss": loss, "loss_scale": None if loss == "linear" else keywords.get("f_scale", 1.0)}


def _real(values: Any, field: str) -> np.ndarray:
    array = as_array(values, field)
    if array.dtype.kind == "c":
        raise InvalidRequest(f"{field} is complex; fitd.fit takes complex data and parameters", field)
    return array


def _data(x: Any, y: Any, sigma: Any, check_finite: bool | None, nan_policy: str | None) -> tuple[Any, np.ndarray, Any]:
    """As in SciPy, an x that is no list or array goes to the function as it is."""
    if nan_policy not in (None, "raise", "omit"):
        raise InvalidRequest(f"nan_policy must be None, 'raise' or 'omit', not {nan_policy!r}", "nan_policy")
    y, is_array = _real(y, "ydata"), isinstance(x, list | tuple | np.ndarray)
    x = _real(x, "xdata") if is_array else x
    if sigma is not None:
        sigma = _real(sigma, "sigma")
        if sigma.size != 1 and sigma.shape not in (y.shape, (y.size, y.size)):
            raise InvalidRequest(f"sigma has the shape {sigma.shape}, but ydata has {y.shape}", "sigma")
        sigma = sigma.reshape(()) if sigma.size == 1 else sigma
    if nan_policy == "omit" and not check_finite:
        return _without_nan(x, y, sigma)
    checked = {"ydata": y, "xdata": x} if is_array and (check_finite is not False or nan_policy) else {"ydata": y}
    for field, values in checked.items():
        if len(wrong := np.flatnonzero(~np.isfinite(values))):
            where = name_rows(np.unique(wrong % y.size))
            raise InvalidRequest(f'{field} has infs or NaNs in {where}; nan_policy="omit" leaves out NaNs', field)
    return x, y, sigma


def _without_nan(x: Any, y: np.ndarray, sigma: Any) -> tuple[Any, np.ndarray, Any]:
    values = _real(x, "xdata")
    if not (np.isnan(values).any() or np.isnan(y).any()):
        return x, y, sigma
    if y.ndim != 1 or values.shape[-1:] != y.shape:
        raise InvalidRequest("nan_policy: to omit points, ydata must be a list, and xdata's last axis as long", "xdata")
    keep = ~(np.isnan(y) | np.isnan(values).reshape(-1, len(y)).any(axis=0))
    if np.ndim(sigma):
        sigma = sigma[np.ix_(*[keep] * sigma.ndim)]
    return values[..., keep], y[keep], sigma


def _parameters(f: Any, p0: Any, bounds: Any) -> tuple[list[str], np.ndarray, np.ndarray, np.ndarray]:
    """Names, for the messages; the start; and the bounds."""
    try:
        arguments = inspect.signature(f).parameters.values()
        names = [each.name for each in arguments if each.kind < each.VAR_POSITIONAL][1:]
    except (TypeError, ValueError):
        names = []
    start = None if p0 is None else _real(p0, "p0").ravel()
    count = len(names) if start is None else len(start)
    if not count:
        raise InvalidRequest("p0: unable to determine the number of fit parameters; give a start for each", "p0")
    names = names[:count] if len(names) >= count else [f"p{place}" for place in range(count)]
    try:
        ends = (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else bounds
        lower, upper = (np.broadcast_to(np.asarray(end, float), count) for end in ends)
    except (TypeError, ValueError):
        message = f"bounds must be (lower, upper), each a number or {count} numbers; check_finite goes by name"
        raise InvalidRequest(message, "bounds") from None
    if start is None:
        has_lower, has_upper = np.isfinite(lower), np.isfinite(upper)
        with np.errstate(invalid="ignore"):
            middle = lower / 2 + upper / 2
        start = np.select([has_lower & has_upper, has_lower, has_upper], [middle, lower + 1, upper - 1], 1.0)
    return names, start, lower, upper


def _model(f: Any, jac: Any, x: Any, names: list[str]) -> Callable[..., Any]:
    """A function of the parameters alone, so that x reaches `f` whole and in its own order."""

    def given() -> Any:
        return x.copy() if isinstance(x, np.ndarray) else x  # f may change it in place

    def model(*p: float) -> Any:
        return f(given(), *p)

    kind = inspect.Parameter.POSITIONAL_ONLY
    model.__signature__ = inspect.Signature([inspect.Parameter(name, kind) for name in names])  # type: ignore[attr-defined]
    model.__name__ = getattr(f, "__name__", type(f).__name__)
    if jac is not None:
        model.fitd_model = python_model(model, variables=(), jacobian=lambda *p: jac(given(), *p))  # type: ignore[attr-defined]
    return model


def _unbounded_covariance(
    model: Any, y: np.ndarray, popt: np.ndarray, lower: np.ndarray, upper: np.ndarray, settings: dict[str, Any]
) -> np.ndarray:
    """SciPy's covariance ignores bounds. A fit of no steps gives it, and still never calls f beyond them."""

    def fenced(*p: float) -> Any:
        return model(*p) if ((lower <= p) & (p <= upper)).all() else np.full(y.shape, np.nan)

    still = settings | {"options": Options(method="more", max_iterations=0, check=False)}
    held = [f"p{place}" for place in np.flatnonzero(lower == upper)]
    return fit(fenced, None, y, start=popt, fixed=held, **still).covariance


def _warn(result: FitResult, covariance: np.ndarray) -> None:
    messages = ["Covariance of the parameters could not be estimated"] * bool(np.isnan(covariance).any())
    for code, message, names in result.warnings:
        if code == "on_bound":
            message = f"{name_all(names)} ended on a bound, which pcov ignores, as SciPy's does"
        messages.append(f"{code}: {message}")
    for message in messages:
        warnings.warn(message, OptimizeWarning, stacklevel=3)


def _weighted(residuals: np.ndarray, sigma: Any) -> np.ndarray:
    if np.ndim(sigma) == 2 and residuals.ndim == 1:
        return np.linalg.solve(whitening(sigma, len(residuals), np.arange(len(residuals))), residuals)
    return residuals if sigma is None else residuals / sigma  # type: ignore[no-any-return]
