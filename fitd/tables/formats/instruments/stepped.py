"""Diffractograms that are a line of start, step and end, and then the intensities (DBWS, FullProf, ILL)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fitd.errors import InvalidRequest
from fitd.tables.formats.base import Choice, Format
from fitd.tables.formats.instruments.series import (
    Field,
    Series,
    leading_numbers,
    series_in,
    stepped_table,
    table_between,
    table_of,
    words,
)
from fitd.tables.source import Content
from fitd.tables.table import Table

_REACH, _SAMPLE, _FEWEST = 12, 1000, 10  # lines of the header, lines of values, and points


class _Range(NamedTuple):
    line: int
    start: float
    step: float
    end: float
    has_decimal_comma: bool


def _range_of(lines: list[str]) -> _Range | None:
    for index, line in enumerate(lines[:_REACH]):
        for has_comma in False, True:
            if len(found := leading_numbers(line, has_comma)) != 3:
                continue
            start, step, end = found[0], min(found[1:]), max(found[1:])  # some programs put the end before the step
            if start >= -180 and end <= 360 and 0 < step <= min(1, (end - start) / _FEWEST):
                below = [words(each, has_comma) for each in lines[index + 1 : index + _SAMPLE]]
                if _run_on([cells for cells in below if cells][:-1]):
                    return _Range(index, start, step, end, has_comma)
    return None


def _run_on(rows: list[list[str]]) -> bool:
    """Whether the rows are one series, and no table with an x of its own."""
    if len(rows) < 2 or len(rows[0]) in (2, 3) or any(len(row) != len(rows[0]) for row in rows[:3]):
        return False
    numbers = [leading_numbers(" ".join(row)) for row in rows]
    if any(len(found) != len(row) for found, row in zip(numbers, rows, strict=True)):
        return False
    first = [found[0] for found in numbers]
    return len(rows[0]) == 1 or len(set(first)) == 1 or first not in (sorted(first), sorted(first, reverse=True))


def _read(content: Content, choice: Choice) -> Table:
    lines, notes = content.text
    if (found := _range_of(lines)) is None:
        raise InvalidRequest("no line gives the start, step and end", "file")
    series = series_in(lines, range(found.line + 1, len(lines)), found.has_decimal_comma)
    count = round((found.end - found.start) / found.step) + 1
    # The ILL's files give the count on the line above, and the errors after all the intensities.
    if found.line and leading_numbers(lines[found.line - 1])[:1] == [count] and len(series.values) >= 2 * count:
        second = int(np.searchsorted(series.lines, series.lines[count - 1], "right"))
        if len(errors := series.values[second : second + count]) == count:
            return stepped_table(
                Series(series.values[:count], series.lines[:count]), found.start, found.step, errors=errors
            )
    try:
        table = table_between(series, found.start, found.step, found.end)
    except InvalidRequest:
        size = len(series.values)
        cause = f"line {found.line + 1} looks like the start, step and end of {count:,} points, but {size:,} follow"
        way_out = f"if they are a table, give --skip {found.line + 1}"
        if len(set(series.lines)) < len(series.lines):
            raise InvalidRequest(f"{cause}; the file is cut short or damaged, or {way_out}", "file") from None
        table = table_of([Field("Intensity", "", series.values)], series.lines, y=0, lacks_x=cause)
    table.notes += notes
    return table


FORMAT = Format(
    "start-step-end", lambda content: _range_of(content.first_lines) is not None, _read, has_plain_rows=True
)
