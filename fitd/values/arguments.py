"""The arguments of `fit`, as users write them, made into a request of plain float64 values."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from numbers import Number
from typing import Any

import numpy as np

from fitd.errors import InvalidRequest, suggest
from fitd.values.options import DEFAULT_OPTIONS, Options
from fitd.values.request import DataSet, FitRequest, PerParameter, Range, Table

_FLOAT = np.dtype(float)


def _rounding_shows(least: int, most: int) -> bool:
    """As for a short run of timestamps in nanoseconds."""
    spacing = math.ulp(max(-least, most))
    return spacing > 1 and 0 < most - least < 1e5 * spacing


def as_array(values: Any, field: str) -> np.ndarray:
    """Float64 or complex128, whatever type came in. A masked entry becomes NaN."""
    if type(values) is np.ndarray and values.dtype is _FLOAT:
        return values
    try:
        if isinstance(values, list | tuple) and any(
            issubclass(kind, np.ma.MaskedArray) for kind in {*map(type, values)}
        ):
            values = [as_array(part, field) for part in values]  # numpy would drop their masks
        array = np.asarray(values)
        if array.dtype.kind in "mM":
            raise TypeError("it holds dates or durations; give them as numbers, such as seconds")
        if array.dtype.kind in "SUV":
            raise TypeError("it holds text")
        if array.dtype.kind in "iu" and array.size and _rounding_shows(int(array.min()), int(array.max())):
            raise TypeError("its integers differ only in digits that float64 lacks; subtract the first from all")
        is_complex = array.dtype.kind == "c" or (array.dtype.kind == "O" and complex in map(type, array.flat))
        array = array.astype(complex if is_complex else float, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise InvalidRequest(f"{field} must be an array of numbers: {str(error)[:200]}", field) from None
    return np.where(values.mask, np.nan, array) if isinstance(values, np.ma.MaskedArray) else array


def _optional_array(values: Any, field: str) -> np.ndarray | None:
    return None if values is None else as_array(values, field)


def is_mapping(values: Any) -> bool:
    """Data frames and the like count."""
    return isinstance(values, dict | Mapping) or hasattr(values, "columns")


def as_variables(x: Any, field: str = "x") -> np.ndarray | dict[str, np.ndarray] | None:
    if type(x) is not np.ndarray and is_mapping(x):
        return {str(name): as_array(x[name], f"{field}[{name!r}]") for name in x}
    return _optional_array(x, field)


def as_number(value: Any, field: str, missing: float = math.nan) -> Any:
    if type(value) is float:
        return value
    if value is None:
        return missing
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    try:
        if isinstance(value, complex | np.complexfloating):
            if field == "start":
                return complex(value)
        elif isinstance(value, Number):
            return float(value)  # type: ignore[arg-type]
    except OverflowError:
        pass
    raise InvalidRequest(f"{field}: {str(value)[:60]!r} is not a real number", field)


def _listed(values: Any) -> Iterable[Any]:
    if isinstance(values, np.ndarray):
        return values.ravel().tolist()  # type: ignore[no-any-return]
    return values if isinstance(values, Iterable) and not isinstance(values, str) else (values,)


def per_parameter(values: Any, field: str, missing: float = math.nan) -> PerParameter:
    if values is None:
        return ()
    if hasattr(values, "keys"):
        return {str(name): as_number(value, field, missing) for name, value in values.items()}
    return tuple([as_number(value, field, missing) for value in _listed(values)])


def split_bounds(bounds: Any) -> tuple[Any, Any]:
    """Lower and upper, from `{name: (low, high)}` or from `(lows, highs)` as SciPy takes them."""
    try:
        if hasattr(bounds, "keys"):
            pairs = {str(name): (low, high) for name, (low, high) in bounds.items()}
            return tuple({name: pair[end] for name, pair in pairs.items() if pair[end] is not None} for end in (0, 1))  # type: ignore[return-value]
        lower, upper = (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else bounds
    except (TypeError, ValueError):
        message = "bounds must be {name: (low, high)}, with None for no bound, or (lows, highs) in the model's order"
        raise InvalidRequest(message, "bounds") from None
    return lower, upper


def _names(names: Any, field: str) -> tuple[str, ...]:
    listed = tuple(_listed(names)) if names is not None else ()
    if hasattr(names, "keys") or not all(isinstance(name, str) for name in listed):
        raise InvalidRequest(f"{field} must list names of parameters; their values go in start", field)
    return listed


def _texts(texts: Any, field: str) -> dict[str, str]:
    if texts is None:
        return {}
    if not (hasattr(texts, "keys") and all(isinstance(text, str) for pair in texts.items() for text in pair)):
        raise InvalidRequest(f"{field} must map names to text", field)
    return dict(texts)


def _priors(priors: Any) -> dict[str, tuple[float, float]]:
    try:
        return {str(name): (float(mean), float(sigma)) for name, (mean, sigma) in priors.items()}
    except (AttributeError, TypeError, ValueError):
        raise InvalidRequest("priors must be {name: (mean, standard deviation)}", "priors") from None


def _ranges(ranges: Any, field: str, variable: str = "") -> tuple[Range, ...]:
    if ranges is None:
        return ()
    if hasattr(ranges, "keys"):
        return tuple(span for name, spans in ranges.items() for span in _ranges(spans, field, str(name)))
    try:
        spans = list(ranges)
        pairs = [spans] if spans and not isinstance(spans[0], Iterable) else spans
        return tuple(
            (variable, as_number(low, field, -math.inf), as_number(high, field, math.inf)) for low, high in pairs
        )
    except (TypeError, ValueError):
        message = f"{field} must be (low, high), a list of such pairs, or a mapping from variables to them"
        raise InvalidRequest(message, field) from None


def by_variable(values: Any, field: str) -> dict[str, np.ndarray]:
    found = as_variables(values, field)
    return found if isinstance(found, dict) else {} if found is None else {"": found}


def _table(given: Any, field: str) -> Table:
    try:
        *knots, values = given
    except (TypeError, ValueError):
        raise InvalidRequest(f"{field} must be (knots, values), or ((knots, knots), values)", "tables") from None
    values = as_array(values, field)
    if len(knots) == 1 and isinstance(knots[0], list | tuple | np.ndarray) and len(knots[0]) and np.ndim(knots[0][0]):
        knots = knots[0]
    return Table(tuple(as_array(each, field) for each in knots), values)


def as_tables(tables: Any) -> dict[str, Table]:
    if tables is not None and not hasattr(tables, "keys"):
        raise InvalidRequest("tables must be {name: (knots, values)}", "tables")
    return {str(name): _table(given, f"tables[{str(name)[:60]!r}]") for name, given in (tables or {}).items()}


def data_set(
    model: Any,
    x: Any = None,
    y: Any = None,
    *,
    sigma: Any = None,
    weight: Any = None,
    data_covariance: Any = None,
    constants: Mapping[str, Any] | None = None,
    include: Any = None,
    exclude: Any = None,
    response: Any = None,
    rename: Mapping[str, str] | None = None,
    tables: Mapping[str, Any] | None = None,
    sigma_x: Any = None,
    bin_width: Any = None,
    saturation: Any = None,
    period: float | None = None,
) -> DataSet:
    """One part of a global fit: `fit([data_set(...), data_set(...)])`. The arguments are those of `fit`."""
    if not (isinstance(model, str) or callable(model)):
        raise InvalidRequest(f"model must be a name, a formula or a function, not {type(model).__name__}", "model")
    data = DataSet(model, as_variables(x), _optional_array(y, "y"), _optional_array(sigma, "sigma"))
    if weight is not None or data_covariance is not None or response is not None:
        data.weight = _optional_array(weight, "weight")
        data.data_covariance = _optional_array(data_covariance, "data_covariance")
        data.response = _optional_array(response, "response")
    if constants is not None:
        if not is_mapping(constants):
            raise InvalidRequest("constants must map names in the model to their values", "constants")
        data.constants = {str(name): as_array(constants[name], f"constants[{name!r}]") for name in constants}
    if include is not None or exclude is not None or rename is not None:
        data.include, data.exclude = _ranges(include, "include"), _ranges(exclude, "exclude")
        data.rename = _texts(rename, "rename")
    if (
        tables is not None
        or sigma_x is not None
        or bin_width is not None
        or saturation is not None
        or period is not None
    ):
        data.tables, data.saturation = as_tables(tables), _optional_array(saturation, "saturation")
        data.sigma_x, data.bin_width = by_variable(sigma_x, "sigma_x"), by_variable(bin_width, "bin_width")
        data.period = None if period is None else as_number(period, "period")
    return data


_OF_DATA = (
    "sigma",
    "weight",
    "data_covariance",
    "constants",
    "include",
    "exclude",
    "response",
    "rename",
    "tables",
    "sigma_x",
    "bin_width",
    "saturation",
    "period",
)
_OF_FIT: dict[str, Any] = {
    "start": per_parameter,
    "dp": per_parameter,
    "fixed": _names,
    "tied": _texts,
    "derived": _texts,
    "priors": lambda priors, _: _priors(priors),
    "estimator": lambda name, _: str(name),
    "loss": lambda name, _: str(name),
    "nan_policy": lambda name, _: str(name),
    "loss_scale": as_number,
    "level": as_number,
    "absolute_sigma": lambda flag, _: bool(flag),
    "curve": lambda flag, _: bool(flag),
    "curve_x": as_variables,
    "opts": lambda opts, field: tuple(as_number(value, field) for value in _listed(opts)),
    "profile": lambda names, field: ("*",) * names if isinstance(names, bool) else _names(names, field),
    "options": lambda options, _: _options(options),
}
_ELSEWHERE = {"p0": "start", "weights": "weight", "yerr": "sigma", "xerr": "sigma_x"}


def _options(options: Any) -> Options:
    if isinstance(options, Options):
        return options
    if not hasattr(options, "keys"):
        raise InvalidRequest("options must be a fitd.Options; Gavin's vector goes in opts", "options")
    for name in options.keys() - vars(DEFAULT_OPTIONS).keys():
        raise InvalidRequest(f"options: {name!r} is unknown; {suggest(str(name), vars(DEFAULT_OPTIONS))}", "options")
    return Options(**options)


def _unknown_keyword(name: str) -> TypeError:
    if name in vars(DEFAULT_OPTIONS):
        return TypeError(f"{name} is a solver option: pass options=fitd.Options({name}=...)")
    return TypeError(
        f"unknown argument {name!r}; {suggest(_ELSEWHERE.get(name, name), [*_OF_DATA, *_OF_FIT, 'bounds'])}"
    )


def fit_request(model: Any, x: Any = None, y: Any = None, **keywords: Any) -> FitRequest:
    """The request that `fitd.fit` would solve."""
    of_data, of_fit = {}, {}
    for name, value in keywords.items():
        if name not in _OF_FIT and name not in _OF_DATA and name != "bounds":
            raise _unknown_keyword(name)
        if value is None:
            continue
        if name in _OF_FIT:
            of_fit[name] = _OF_FIT[name](value, name)
        elif name in _OF_DATA:
            of_data[name] = value
        else:
            lower, upper = split_bounds(value)
            of_fit["lower"] = per_parameter(lower, "bounds", -math.inf)
            of_fit["upper"] = per_parameter(upper, "bounds", math.inf)
    if not isinstance(model, list | tuple | DataSet):
        return FitRequest((data_set(model, x, y, **of_data),), **of_fit)
    parts = (model,) if isinstance(model, DataSet) else tuple(model)
    if not parts or not all(isinstance(part, DataSet) for part in parts):
        raise InvalidRequest("model: a global fit takes a list of fitd.data_set(model, x, y, ...)", "model")
    if x is not None or y is not None or of_data:
        raise InvalidRequest(
            f"in a global fit, {', '.join(['x', 'y', *of_data])} belong in each fitd.data_set", "model"
        )
    return FitRequest(parts, **of_fit)
