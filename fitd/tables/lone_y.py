"""Tells a table that holds only y, in a format that has no reader: its first column must not be taken for x."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from fitd.errors import InvalidRequest
from fitd.tables.table import Table

_AXIS = re.compile(
    r"(?i)(?<![a-z])(?:x_?|time ?|sampl(?:e|ing)[ _]?)?(?:step|incr(?:ement)?|interval|delta ?[xt]|per ?chan(?:nel)?|"
    r"sampl(?:e|ing)[ _]?(?:rate|freq)|cal(?:ib(?:ration)?)?[ _]?slope|dispersion)(?![a-z]{3})[^\d\n]{0,24}\d"
)
_FEWEST_ROWS, _NARROWEST_WRAP = 8, 4
_WIDER_BY, _SAMPLED_COLUMNS = 5, 50


def why_no_x(table: Table, header: Sequence[str]) -> str:
    """Nothing, unless the first columns look alike, and the header or the order of the numbers says so."""
    if len(table.numeric) < 2 or len(table) < _FEWEST_ROWS:
        return ""
    if len({re.sub(r"\d+", "", table.names[index]) for index in table.numeric[:2]}) > 1:
        return ""
    try:
        first = table.peek(table.numeric[0])
        if (hint := next((line for line in header[-500:] if _AXIS.search(line)), None)) and not _is_ordered(first):
            return f"the first column is in no order, and x seems to be in the header ({' '.join(hint.split())[:50]!r})"
        if len(table.numeric) >= _NARROWEST_WRAP and _is_wrapped(first, *map(table.peek, table.numeric[-2:])):
            return "each row goes on where the last one ends, so all columns seem to be one list of y"
    except InvalidRequest:
        pass
    return ""


def why_sideways(table: Table) -> str:
    """Nothing, unless a few long rows of unnamed columns have x in the first, as `savetxt(file, (x, y))` writes."""
    if table.x is not None or table.stack or not 2 <= len(table) <= _FEWEST_ROWS:
        return ""
    if len(table.numeric) < _WIDER_BY * len(table) or any(table.names[index] for index in table.numeric):
        return ""
    try:
        first = np.array([table.peek(index)[0].real for index in table.numeric[:_SAMPLED_COLUMNS]])
    except InvalidRequest:
        return ""
    if not ((first[1:] > first[:-1]).all() or (first[1:] < first[:-1]).all()):
        return ""
    return "x seems to run along the first row (--batch rows --x 1 fits the other rows against it)"


def _is_ordered(x: np.ndarray) -> bool:
    """Sweeps that turn round or begin again count."""
    steps = np.sign(np.diff(x[np.isfinite(x)]))
    steps = steps[steps != 0]
    return bool(
        np.count_nonzero(np.diff(steps)) <= 0.2 * len(steps) or np.mean(np.diff(x) == 0) > 0.5 > np.mean(x == 0)
    )


@np.errstate(all="ignore")
def _is_wrapped(first: np.ndarray, last_but_one: np.ndarray, last: np.ndarray) -> bool:
    """From a row's end, the next row's start is as near as a neighbour is, and nearer than the row's own start."""
    steps = abs(np.array([first[1:], last_but_one[:-1], first[:-1]]) - last[:-1])
    onward, beside, back = steps[:, np.isfinite(steps).all(axis=0)].sum(axis=1)
    return bool(onward < 1.5 * beside and max(onward, beside) < 0.75 * back)
