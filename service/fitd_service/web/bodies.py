"""A JSON body as the arguments of `fitd.fit`."""

from __future__ import annotations

import json
import math
from collections.abc import Callable
from datetime import datetime
from typing import Any

import numpy as np

from fitd.errors import InvalidRequest, LimitExceeded
from fitd.values.arguments import as_array, data_set
from fitd.wire.arrays import by_name

MAX_DEPTH = 32
_WORDS = {"NaN": math.nan, "Infinity": math.inf, "-Infinity": -math.inf}
_WORDS |= {"NA": math.nan, "Inf": math.inf, "-Inf": -math.inf}  # as R and MATLAB write them
_FLAGS = {"absolute_sigma", "curve", "chain", "covariance"}
_IDS = {"request_id", "append_id"}
_SINGLE = {"model", "estimator", "loss", "loss_scale", "nan_policy", "level", "period", "profile", *_FLAGS, *_IDS}
_SINGLE |= {"priority", "deadline", "idle_seconds", "workers"}
_SINGLE_BY_NAME = {"start", "dp", "tied", "derived", "rename", "labels", "options"}
_TEXTS = {"model", "labels", "request_id", "fixed", "tied", "derived", "rename", "profile", "append_id"}
_NUMBERS = {int, float, type(None)}
_TOO_DEEP = f"the body is nested deeper than {MAX_DEPTH} levels"
_NOT_HERE = ("timeout", "progress", "self")  # arguments of the client, not of a job


def document(body: bytes) -> dict[str, Any]:
    try:
        found = json.loads(body, object_pairs_hook=lambda pairs: by_name(pairs, "body"))
    except RecursionError:
        raise LimitExceeded(_TOO_DEEP, "body") from None
    except InvalidRequest:
        raise
    except ValueError as error:
        raise InvalidRequest(f"the body is not JSON: {str(error)[:200]}", "body") from None
    if not isinstance(found, dict):
        raise InvalidRequest('the body must be an object, such as {"model": "a*x", "x": [1, 2], "y": [2, 4]}', "body")
    return found


def arguments(body: bytes, *needed: str) -> dict[str, Any]:
    given = _converted(document(body))
    for name in needed:
        if name not in given:
            raise InvalidRequest(f"{name} is missing", name)
    if isinstance(parts := given.get("model"), list) and all(isinstance(part, dict) for part in parts):
        if not all(part.get("model") for part in parts):
            raise InvalidRequest("model: each data set of a global fit needs a model of its own", "model")
        given["model"] = [called(data_set, _converted(part)) for part in parts]
    if isinstance(deadline := given.get("deadline"), str):
        try:
            given["deadline"] = datetime.fromisoformat(deadline)
        except ValueError:
            message = f"deadline must be seconds from now or an ISO 8601 time, not {deadline[:60]!r}"
            raise InvalidRequest(message, "deadline") from None
        if given["deadline"].tzinfo is None:  # the server's zone need not be the sender's
            raise InvalidRequest("deadline needs its time zone, such as Z or +01:00", "deadline")
    labels = given.get("labels", {})
    if not (isinstance(labels, dict) and all(type(value) in (str, int, float) for value in labels.values())):
        raise InvalidRequest("labels must be an object of names and texts", "labels")
    return given


def called(function: Callable[..., Any], given: dict[str, Any]) -> Any:
    """In Python an unknown argument is a TypeError; here it is the sender's mistake."""
    try:
        return function(**given)
    except TypeError as error:
        if "argument" not in str(error) and "solver option" not in str(error):
            raise
        field = next((name for name in given if repr(name) in str(error) or str(error).startswith(f"{name} ")), "body")
        raise InvalidRequest(str(error), field) from None


def _converted(found: dict[str, Any]) -> dict[str, Any]:
    """Null is an argument left out."""
    for name in _NOT_HERE:
        if name in found:
            raise InvalidRequest(f"unknown argument {name!r}", name)
    given = {_text(name, "body"): _unboxed(_value(value, name, 2), name) for name, value in found.items()}
    return {name: _typed(value, name) for name, value in given.items() if value is not None}


def _unboxed(value: Any, field: str) -> Any:
    """R has no scalars, and writes each as a list of one."""

    def single(item: Any) -> Any:
        return item[0] if isinstance(item, list) and len(item) == 1 and not isinstance(item[0], list | dict) else item

    if field in _SINGLE_BY_NAME and isinstance(value, dict):
        return {name: single(item) for name, item in value.items()}
    return single(value) if field in _SINGLE else value


def _typed(value: Any, field: str) -> Any:
    """Python would take "false" for true, and would not take 100.0 for a count."""
    if field in _FLAGS and not (isinstance(value, int | float) and value in (0, 1)):
        raise InvalidRequest(f"{field} must be true or false", field)
    if field in _IDS:
        if type(value) not in (str, int):
            raise InvalidRequest(f"{field} must be text or a whole number", field)
        return str(value)
    if field == "options":
        if not isinstance(value, dict):
            raise InvalidRequest("options must be an object; Gavin's vector goes in opts", field)
        return {name: _whole(item) for name, item in value.items()}
    return _whole(value) if field in ("priority", "workers") else value


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _text(text: str, field: str) -> str:
    try:
        text.encode()
    except UnicodeEncodeError:
        raise InvalidRequest(f"{field} has half of a surrogate pair, which is no text", field) from None
    return text


def _value(value: Any, field: str, depth: int) -> Any:
    if isinstance(value, str):
        return _text(value, field) if field in _TEXTS else _WORDS.get(value, _text(value, field))
    if not isinstance(value, list | dict):
        return value
    if depth > MAX_DEPTH:
        raise LimitExceeded(_TOO_DEEP, "body")
    if isinstance(value, list):
        return value if set(map(type, value)) <= _NUMBERS else [_value(item, field, depth + 1) for item in value]
    items = {_text(key, field): _value(item, field, depth + 1) for key, item in value.items()}
    return _complex(items, field) if items.keys() == {"real", "imag"} and field not in _TEXTS else items


def _complex(parts: dict[str, Any], field: str) -> Any:
    real, imag = (as_array(parts[name], field) for name in ("real", "imag"))
    if real.shape != imag.shape or "c" in (real.dtype.kind, imag.dtype.kind):
        raise InvalidRequest(f"{field}: real and imag must be real numbers in one shape", field)
    (numbers := np.array(real, complex)).imag = imag
    return numbers if numbers.ndim else complex(numbers)
