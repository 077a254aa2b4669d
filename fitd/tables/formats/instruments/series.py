"""Numbers that run on from line to line, and the table that they make with an x from the header."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from fitd.errors import InvalidRequest
from fitd.tables.table import Numbers, Table

_NUMBER = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eEdD][+-]?\d+)?", re.A)
_DECIMAL_COMMA = re.compile(r"(?<=\d),(?=\d)")
_WORD = re.compile(r'[^\s,;"]+')


class Field(NamedTuple):
    name: str
    unit: str
    values: np.ndarray


class Series(NamedTuple):
    values: np.ndarray
    lines: np.ndarray  # of each value, from 1

    def exactly(self, count: float | None, source: str) -> Series:
        """Without the zeros that fill up the last line. `source` is what gave the count."""
        size = len(self.values)
        if count is None or count == size:
            return self
        if 0 < count < size and self.lines[int(count) - 1] == self.lines[-1] and not self.values[int(count) :].any():
            return Series(self.values[: int(count)], self.lines[: int(count)])
        raise miscounted(size, count, source)

    def rows(self, width: int) -> tuple[np.ndarray, np.ndarray]:
        """The columns, and the line of each row. No row may run on into the next line."""
        lines, counts = np.unique(self.lines, return_counts=True)
        if len(bad := lines[counts % width > 0]):
            raise InvalidRequest(f"line {bad[0]} does not hold whole rows of {width} numbers; correct it", "file")
        return self.values.reshape(-1, width).T, self.lines[::width]


def miscounted(found: int, count: float, source: str) -> InvalidRequest:
    return InvalidRequest(
        f"there are {found:,} values, but {count:,.0f} by {source}; the file is cut short or damaged", "file"
    )


def words(line: str, has_decimal_comma: bool) -> list[str]:
    return _WORD.findall(_DECIMAL_COMMA.sub(".", line) if has_decimal_comma else line)


def number(text: str | None) -> float | None:
    """A setting's value, with either decimal mark; None unless it is a finite number."""
    text = (text or "").strip().replace(",", ".")
    if _NUMBER.fullmatch(text) and math.isfinite(value := float(text.lower().replace("d", "e"))):
        return value
    return None


def leading_numbers(line: str, has_decimal_comma: bool = True) -> list[float]:
    found = []
    for word in words(line, has_decimal_comma):
        if (value := number(word)) is None:
            break
        found.append(value)
    return found


def series_of(numbered: Iterable[tuple[int, Sequence[str]]]) -> Series:
    """From the words of each line, with its index."""
    values, lines = [], []
    for index, cells in numbered:
        for cell in cells:
            if (value := number(cell)) is None:
                raise InvalidRequest(f"line {index + 1}: {cell[:60]!r} is not a number; correct it", "file")
            values.append(value)
        lines += [index + 1] * len(cells)
    if not values:
        raise InvalidRequest("no values follow the header", "file")
    return Series(np.array(values), np.array(lines))


def series_in(lines: list[str], indices: Iterable[int], has_decimal_comma: bool = False) -> Series:
    return series_of((index, words(lines[index], has_decimal_comma)) for index in indices)


def table_of(fields: Sequence[Field], lines: np.ndarray, notes: Iterable[str] = (), **facts: Any) -> Table:
    columns = [Numbers(field.values) for field in fields]
    return Table([field.name for field in fields], columns, lines, notes, units=[f.unit for f in fields], **facts)


def polynomial(coefficients: Sequence[float], places: np.ndarray) -> np.ndarray:
    """The constant comes first."""
    values = np.zeros(len(places))
    with np.errstate(all="ignore"):
        for coefficient in coefficients[::-1]:  # in place, as there may be many millions
            values *= places
            values += coefficient
    if np.isinf(values).any():
        raise InvalidRequest("the header's scale for x gives no finite numbers; correct it", "file")
    return values


def stepped_table(
    series: Series,
    start: float | None,
    step: float | None,
    x: tuple[str, str] = ("2Theta", "deg"),
    y: tuple[str, str] = ("Intensity", ""),
    errors: np.ndarray | None = None,
) -> Table:
    """`x` and `y` are a name and a unit."""
    fields = [Field(*y, series.values), *([] if errors is None else [Field("Error", y[1], errors)])]
    sigma = 1 if errors is not None and (errors > 0).all() else None
    if start is None or not step:
        return table_of(fields, series.lines, y=0, sigma=sigma, lacks_x="the header gives no start and step for x")
    fields.append(Field(*x, polynomial([start, step], np.arange(len(series.values)))))
    note = f"{x[0]} is from the header: it starts at {start:.10g}, in steps of {step:.10g}."
    return table_of(fields, series.lines, [note], x=len(fields) - 1, y=0, sigma=sigma)


def paired_table(series: Series, x: tuple[str, str], y: tuple[str, str], notes: Iterable[str] = ()) -> Table:
    (first, second), lines = series.rows(2)
    return table_of([Field(*x, first), Field(*y, second)], lines, notes, x=0, y=1)


def table_between(series: Series, start: float | None, step: float | None, end: float | None) -> Table:
    """A diffractogram whose header gives its end too. The count of values must bear the three out."""
    if start is None or end is None or not step:
        return stepped_table(series, start, step)
    size, count = len(series.values), (end - start) / step + 1
    exact, places = (end - start) / max(size - 1, 1), len(np.format_float_positional(step).partition(".")[2])
    # A step that was rounded for print adds up over thousands of points, and then the ends are the better guide.
    is_rounded = abs(count - np.round(count)) > 1e-3 and abs(exact - step) <= min(0.5 * 10.0**-places, abs(step) / 50)
    if is_rounded and (_is_odd(step) or abs(count - size) < 0.5):
        return stepped_table(series, start, exact)
    if not 0.5 < count - size < 1.01:
        return stepped_table(series.exactly(np.round(count), "the header's start, step and end"), start, step)
    table = stepped_table(series, start, step)  # some programs leave that point out
    table.notes.append(f"There is no value at the header's end, {end:.10g}.")
    return table


def _is_odd(step: float) -> bool:
    """As 0.0167 is, and 0.02 and 0.025 are not."""
    return len(np.format_float_positional(abs(step)).replace(".", "").strip("0").removesuffix("5")) > 1


def blocks(lines: list[str], opening: str) -> list[range]:
    """From each line that matches `opening` to the next."""
    pattern = re.compile(opening, re.I)
    starts = [index for index, line in enumerate(lines) if pattern.match(line)]
    return [range(start, stop) for start, stop in zip(starts, [*starts[1:], len(lines)], strict=False)]


def index_of(lines: list[str], pattern: str, within: range | None = None) -> int | None:
    """Of the first line that matches."""
    compiled = re.compile(pattern, re.I)
    return next(
        (index for index in (range(len(lines)) if within is None else within) if compiled.match(lines[index])), None
    )


def settings_in(lines: Iterable[str], pattern: str) -> dict[str, str]:
    """`pattern` has a group for the key, which comes back in capitals, and one for the value."""
    return {found[1].upper(): found[2].strip(" \t'\"") for line in lines if (found := re.match(pattern, line))}
