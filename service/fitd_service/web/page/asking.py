"""What a page asks to see, as values that pass to a side process."""

from __future__ import annotations

import math
import sys
from typing import NamedTuple

from fitd_service.web.queries import Query

_LARGEST = sys.float_info.max


class Window(NamedTuple):
    """The part of a chart that was zoomed into, in the data's units."""

    left: float = -math.inf
    right: float = math.inf
    bottom: float = -math.inf
    top: float = math.inf


class Asked(NamedTuple):
    row: int | None  # of a batch
    width: int  # lays a batch's rows out as a map; 0: as a line
    cause: str  # that the worst rows must have
    first: int  # of the data sets or quantities, if they are too many for one page
    chart: str  # only this one, within `window`
    window: Window


def asked_by(query: Query) -> Asked:
    query.allow("row", "width", "cause", "first", "chart", *Window._fields)
    row = query.whole("row", 0, 2**53) if query.text("row") else None
    window = Window(**{end: query.number(end, -_LARGEST, _LARGEST) for end in Window._fields if query.text(end)})
    width, first = query.whole("width", 0, 2**31), query.whole("first", 0, 2**31)
    return Asked(row, width, query.text("cause"), first, query.text("chart"), window)
