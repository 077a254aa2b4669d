"""The `opts` of Gavin's lm.m."""

import math

from fitd.errors import InvalidRequest

GAVIN_OPTS = ("prnt", "MaxIter", "epsilon_1", "epsilon_2", "epsilon_3", "epsilon_4", "lambda_0")
GAVIN_OPTS += ("lambda_UP_fac", "lambda_DN_fac", "Update_Type")  # type: ignore[assignment]


def gavin_opts(opts: tuple[float, ...], n: int) -> dict[str, float]:
    """His `opts` by name, checked, with his defaults filled in."""
    if len(opts) > len(GAVIN_OPTS):
        raise InvalidRequest(f"opts has {len(opts)} entries; it takes up to 10: {', '.join(GAVIN_OPTS)}", "opts")
    chosen = dict(zip(GAVIN_OPTS, (3.0, 10.0 * n, 1e-3, 1e-3, 0.1, 0.1, 1e-2, 11.0, 9.0, 1.0), strict=True))
    rules = {
        "MaxIter": (lambda value: value >= 0 and value == int(value), "a whole number of at least 0"),
        "epsilon_4": (lambda value: 0 <= value < 1, "at least 0 and under 1"),
        "lambda_0": (lambda value: value > 0, "above 0"),
        "lambda_UP_fac": (lambda value: value > 1, "above 1"),
        "lambda_DN_fac": (lambda value: value >= 1, "at least 1"),
        "Update_Type": (lambda value: value in (1, 2, 3), "1, 2 or 3"),
    }
    for position, (name, value) in enumerate(zip(GAVIN_OPTS, opts, strict=False)):
        if not math.isnan(value):
            holds, rule = rules.get(name, (lambda value: value >= 0, "a finite number of at least 0"))
            if not (math.isfinite(value) and holds(value)):
                raise InvalidRequest(f"opts[{position}] ({name}) must be {rule}, not {value:g}", "opts")
            chosen[name] = value
    return chosen
