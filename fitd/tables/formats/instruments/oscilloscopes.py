"""Oscilloscopes' CSV whose time is in the header, or whose settings stand beside the samples."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fitd.errors import InvalidRequest
from fitd.tables.formats.base import Choice, Format
from fitd.tables.formats.instruments.samples import read_samples
from fitd.tables.formats.instruments.series import miscounted, number, polynomial
from fitd.tables.source import Content
from fitd.tables.splitting import DELIMITERS, split
from fitd.tables.table import Column, Numbers, Reading, Table, with_unit

_REACH, _SAMPLE = 60, 200  # lines of the header, and of samples
_BLOCK = 1 << 16
_HINT = re.compile(r"Increment|tInc|Sample Interval|XInc|HResolution", re.I)
_STEP = ("sample interval", "xinc", "xincrement", "hresolution")
_START = ("xorg", "xorigin", "xzero", "hoffset")
_ZERO = ("zero index", "trigger point")  # the sample at which the time is 0
_COUNT = ("record length", "points", "blocksize")
Rows = list[list[str]]


class _Export(NamedTuple):
    top: int  # the index of the first line of samples
    names: list[str]  # of all columns
    used: Sequence[int]  # those with samples
    start: float | None = None
    step: float | None = None
    counter: int | None = None  # the column that numbers the samples
    time: int | None = None
    length: float | None = None
    remark: str = ""


class _Settings:
    """A column of the header that stands beside the samples."""

    is_numeric = False

    def read(self, label: str) -> Reading:
        raise InvalidRequest(f"{label} holds the oscilloscope's settings; choose a column of samples", "file")


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((place + 1 for place, cell in enumerate(cells) if cell), default=0)]


def _value(cell: str) -> float | None:
    """Of `2e-9`, `2e-9s` or `CH1:2e-9`."""
    return number(cell.rpartition(":")[2].removesuffix("s"))


def _next_rows(rows: Rows, index: int) -> list[int]:
    return [later for later in range(index + 1, len(rows)) if rows[later]]


def _start_and_increment(rows: Rows) -> _Export | None:
    """Rigol: `X,CH1,Start,Increment` over `Sequence,Volt,-3e-3,5e-6`."""
    for index, names in enumerate(rows[:_REACH]):
        width = len(names) - 2
        if width < 1 or [name.lower() for name in names[width:]] != ["start", "increment"]:
            continue
        if len(below := _next_rows(rows, index)) < 2 or len(rows[below[0]]) != width + 2 or len(rows[below[1]]) > width:
            return None
        *units, start, step = rows[below[0]]
        if all(number(cell) is not None for cell in units):
            return None
        names = list(map(with_unit, names, units))
        if units[0].lower() in ("second", "s"):
            return _Export(below[1], names, range(width), time=0)
        is_counted = rows[index][0].upper() in ("X", "") or units[0].lower() == "sequence"
        used = range(int(is_counted and not rows[below[1]][0]), width)
        counter = 0 if is_counted and used.start == 0 else None
        return _Export(below[1], names, used, _value(start), _value(step), counter)
    return None


def _named_in_heading(rows: Rows) -> _Export | None:
    """Newer Rigols: `CH1V,CH2V,t0 = -5e-3,tInc = 1e-8`."""
    for index, cells in enumerate(rows[:_REACH]):
        given = {key.strip().lower(): _value(text) for key, _, text in (cell.partition("=") for cell in cells[-2:])}
        if given.keys() == {"t0", "tinc"} and len(cells) > 2 and all("=" in cell for cell in cells[-2:]):
            time = 0 if cells[0].lower().startswith("time") else None
            return _Export(index + 1, cells[:-2], range(len(cells) - 2), given["t0"], given["tinc"], time=time)
    return None


def _settings_beside(rows: Rows) -> _Export | None:
    """Tektronix: for each channel three columns of settings, the time and the samples."""
    first = rows[0]
    starts = [place for place, cell in enumerate(first) if cell == "Record Length"]
    used = [place + offset for place in starts for offset in (3, 4)]
    if starts[:1] != [0] or used[-1] != len(first) - 1 or any(number(first[place]) is None for place in used):
        return None
    if not first[1] or (first[2] and number(first[2]) is not None):
        return None
    names = [""] * len(first)
    for place in starts:
        source = next((row[place + 1] for row in rows if row[place : place + 1] == ["Source"] and row[place + 1 :]), "")
        names[place + 3 : place + 5] = "Time (s)" if place == 0 else f"{source} time (s)".strip(), source
    return _Export(0, names, used, time=3, length=number(first[1]))


def _settings_above(rows: Rows) -> _Export | None:
    """Keysight, Siglent, Tektronix and Yokogawa, when told to save no times: a setting on each line."""
    is_sample = [bool(row) and all(number(cell) is not None for cell in row[not row[0] :]) for row in rows]
    if True not in is_sample[:_REACH]:
        return None
    top = is_sample.index(True)
    header = {row[0].lower().rstrip(": "): row[1:] for row in rows[:top] if row}
    if not header.keys() & _STEP or not header.keys() & _COUNT:
        return None
    samples = [row for row, is_one in zip(rows[top:-1], is_sample[top:], strict=False) if is_one]
    width = len(rows[top])
    used = range(int(not rows[top][0]), width)
    for place in used if width > 1 else ():
        values = [number(row[place]) or 0.0 for row in samples if len(row) == width]
        if len(values) < 3 or (values == sorted(values) and values[0] < values[-1]):
            return None  # the times are there, and the table is plain

    def setting(keys: tuple[str, ...]) -> float | None:
        cells = next((header[key] for key in keys if key in header), [])
        values = {value for cell in cells for word in cell.split() if (value := _value(word)) is not None}
        if any(re.search(r"(?<![a-z])[mµunp]s\b", cell) for cell in cells):
            return None
        return values.pop() if len(values) == 1 else None

    start, step, zero, remark = setting(_START), setting(_STEP), setting(_ZERO), ""
    if not header.keys() & _START:
        start = -(zero or 0) * (step or 0)
        remark = "The header gives no start, so the time counts from the first sample." * (zero is None)
    above = next(row for row in reversed(rows[:top]) if row)
    if width > 1 and re.match("time|second", above[0], re.I) and len(above) == width:
        return None
    is_heading = len(above) == width and all(number(cell) is None and not cell.endswith(":") for cell in above)
    return _Export(top, above if is_heading else [""] * width, used, start, step, length=setting(_COUNT), remark=remark)


def _export_of(content: Content, delimiter: str | None = None) -> tuple[_Export, str] | None:
    lines = content.first_lines[: _REACH + _SAMPLE]
    if not any(map(_HINT.search, lines[:_REACH])):
        return None
    for each in [delimiter] if delimiter else DELIMITERS:
        rows = [_trimmed(split(line, each)) for line in lines]
        for layout in _start_and_increment, _named_in_heading, _settings_beside, _settings_above:
            if (export := layout(rows)) and export.used:
                return export, each
    return None


def _read(content: Content, choice: Choice) -> Table:
    if (found := _export_of(content, choice.delimiter)) is None:
        raise InvalidRequest("the oscilloscope's header is not parted by that; leave --delimiter out", "--delimiter")
    export, delimiter = found
    samples, lines = read_samples(content, choice, export.top, delimiter, export.used)
    if export.length and export.length != len(lines):
        raise miscounted(len(lines), export.length, "the header")
    placed = dict(zip(export.used, samples, strict=True))
    columns: list[Column] = [placed.get(place, _Settings()) for place in range(len(export.names))]
    y = next((place for place in export.used if place not in (export.counter, export.time)), None)
    table = Table(export.names, columns, lines, x=export.time, y=y)
    if export.time is not None:
        return table
    if export.start is None or not export.step:
        table.lacks_x = "the header gives no one start and increment, in seconds, for the time"
        return table
    places = np.arange(len(lines)) if export.counter is None else _counted(table, export.counter)
    time = Numbers(polynomial([export.start, export.step], places))
    counter = "the sample's number from 0" if export.counter is None else table.label(export.counter)
    notes = [f"By the header, Time = {export.start:.10g} + {export.step:.10g} * {counter}.", export.remark]
    units = [*table.units, "s"]
    return Table(
        [*export.names, "Time"], [*columns, time], lines, filter(None, notes), units=units, x=len(columns), y=y
    )


def _counted(table: Table, counter: int) -> np.ndarray:
    places = table.column(counter)
    for start in range(0, len(places), _BLOCK):
        block = places[start : start + _BLOCK]
        if len(odd := np.flatnonzero(block != np.round(block))):
            line = table.lines[start + odd[0]]
            raise InvalidRequest(f"line {line}: the sample's number is not a whole number; correct it", "file")
    return places


FORMAT = Format("oscilloscope CSV", lambda content: _export_of(content) is not None, _read, has_plain_rows=True)
