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
        given["model"] = [called(data_set, _converted(part)) for part in parts]
    if isinstance(deadline := given.get("deadline"), str):
        try:
            given["deadline"] = datetime.fromisoformat(deadline)
        except ValueError:
            message = f"deadline must be seconds from now or an ISO 8601 time, not {deadline[:60]!r}"
            raise InvalidRequest(message, "deadline") from None
    if not isinstance(given.get("labels", {}), dict):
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
    return {_text(name, "body"): _value(value, name, 2) for name, value in found.items() if value is not None}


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
