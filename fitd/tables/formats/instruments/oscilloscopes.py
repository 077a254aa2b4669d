"""Oscilloscopes' CSV whose time is in the header, or whose settings stand beside the samples."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fitd.errors import InvalidRequest
from fitd.tables.formats.base import Choice, Format, Part
from fitd.tables.formats.instruments.samples import read_samples
from fitd.tables.formats.instruments.series import miscounted, number, polynomial
from fitd.tables.source import Content
from fitd.tables.splitting import DELIMITERS, split
from fitd.tables.table import Column, Numbers, Reading, Table, with_unit

_REACH, _SAMPLE = 60, 200  # lines of the header, and of samples
_BLOCK = 1 << 16
_LISTED_FRAMES = 12  # the whole file is read for each
_HINT = re.compile(r"Increment|tInc|Sample Interval|XInc|HResolution|Time interval|SegmentSize|Sampling Period", re.I)
_STEP = ("sample interval", "xinc", "xincrement", "hresolution")
_START = ("xorg", "xorigin", "xzero", "hoffset")
_ZERO = ("zero index", "trigger point")  # the sample at which the time is 0
_COUNT = ("record length", "points", "blocksize")
_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "n": 1e-9, "p": 1e-12}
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
    frames: int = 1  # triggers whose samples follow one another, `length` of them each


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


def _frames(cell: str) -> int:
    return max(int(number(cell) or 1), 1)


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
            used = range(len(cells) - 2)
            if time == 0 and any(not rows[below][0] for below in _next_rows(rows, index)[:1]):
                time, used = None, used[1:]
                cells = ["", *cells[1:]]  # or it would answer to the name of the time that is made
            return _Export(index + 1, cells[:-2], used, given["t0"], given["tinc"], time=time)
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

    def setting(key: str, place: int) -> str:
        return next((row[place + 1] for row in rows if row[place : place + 1] == [key] and row[place + 1 :]), "")

    names = [""] * len(first)
    for place in starts:
        source, x = (
            setting("Source", place),
            "Frequency (Hz)" if setting("Horizontal Units", place) == "Hz" else "Time (s)",
        )
        names[place + 3 : place + 5] = x if place == 0 else f"{source} {x[0].lower()}{x[1:]}".strip(), source
    return _Export(0, names, used, time=3, length=number(first[1]), frames=_frames(setting("FastFrame Count", 0)))


def _segments(rows: Rows) -> _Export | None:
    """LeCroy's sequences: `Segments,2,SegmentSize,1002`, a line for each trigger, and `Time,Ampl`."""
    sizes = next((row for row in rows[:_REACH] if len(row) == 4 and row[::2] == ["Segments", "SegmentSize"]), None)
    if sizes is None or (frames := _frames(sizes[1])) == 1 or not (length := number(sizes[3])):
        return None
    top = rows.index(sizes) + frames + 3
    names = rows[top - 1] if top < len(rows) else ["Time", "Ampl"]  # many triggers push the heading out of reach
    if names[:1] != ["Time"]:
        return None
    return _Export(top, names, range(len(names)), time=0, length=length, frames=frames)


def _index_and_interval(rows: Rows) -> _Export | None:
    """OWON: `Time interval :,0.20uS` above `index,CH1_Voltage(mV)`."""
    top = next((n for n, row in enumerate(rows[:_REACH]) if row[1:] and row[0] == "index" and row[1][:2] == "CH"), 0)
    cells = {cell for row in rows[:top] if row and re.fullmatch(r"Time interval\s*:", row[0]) for cell in row[1:]}
    if not cells:
        return None
    found = re.fullmatch(r"([\d.,]+) ?([muµnp]?)[sS]", cells.pop())
    step = (number(found[1]) or 0) * _PREFIXES[found[2]] if found and not cells else None
    remark = "The header gives no start, so the time counts from the index 0."
    return _Export(top + 1, rows[top], range(len(rows[top])), 0.0, step, counter=0, remark=remark)


def _levels(rows: Rows) -> _Export | None:
    """GW Instek, when told to save no times: for each channel two columns, of settings and then of samples."""
    top = next((n + 1 for n, row in enumerate(rows[:_REACH]) if row[:1] == ["Waveform Data"]), len(rows))
    if top >= len(rows) or not rows[top] or any(rows[top][1::2]):
        return None
    header = {row[0]: row[1::2] for row in rows[:top] if row}
    used, steps = range(0, len(rows[top]), 2), {number(cell) for cell in header.get("Sampling Period", ())}
    names = [""] * len(rows[top])
    if len(sources := header.get("Source", [])) == len(used):
        names[::2] = sources
    remark = "The time counts from the first sample. The samples are the converter's levels as stored, not volts."
    return _Export(top, names, used, 0.0, steps.pop() if len(steps) == 1 else None, remark=remark)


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
    is_clock = any(re.match(r"\d+:\d\d", cell) for cell in above)  # Yokogawa's last setting is the time of day
    if width > 1 and re.match("time|second", above[0], re.I) and len(above) == width and not is_clock:
        return None
    is_heading = len(above) == width and all(number(cell) is None and not cell.endswith(":") for cell in above)
    if is_clock or not is_heading:
        above = (
            ["", *header["tracename"]] if used.start and len(header.get("tracename", ())) == len(used) else [""] * width
        )
    return _Export(top, above, used, start, step, length=setting(_COUNT), remark=remark)


_LAYOUTS = (
    _start_and_increment,
    _named_in_heading,
    _settings_beside,
    _segments,
    _index_and_interval,
    _levels,
    _settings_above,
)


def _export_of(content: Content, delimiter: str | None = None) -> tuple[_Export, str] | None:
    lines = content.first_lines[: _REACH + _SAMPLE]
    if not any(map(_HINT.search, lines[:_REACH])):
        return None
    for each in [delimiter] if delimiter else DELIMITERS:
        rows = [_trimmed(split(line, each)) for line in lines]
        for layout in _LAYOUTS:
            if (export := layout(rows)) and export.used:
                return export, each
    return None


def _read(content: Content, choice: Choice) -> Table:
    if (found := _export_of(content, choice.delimiter)) is None:
        raise InvalidRequest("the oscilloscope's header is not parted by that; leave --delimiter out", "--delimiter")
    export, delimiter = found
    frame = _chosen_frame(export, choice)
    samples, lines = read_samples(content, choice, export.top, delimiter, export.used)
    notes = []
    if export.length and export.length * export.frames != len(lines):
        # A trace is often trimmed by hand. That does no harm if its rows carry their own times.
        if export.time is None or export.frames > 1 or len(choice.columns) < 2:
            raise miscounted(len(lines), export.length * export.frames, "the header")
        notes = [f"There are {len(lines):,} samples, but {export.length:,.0f} by the header."]
    if export.frames > 1:
        size = len(lines) // export.frames
        rows = range(frame * size, (frame + 1) * size)
        samples, lines = [column.within(rows) for column in samples], lines[rows.start : rows.stop]
    placed = dict(zip(export.used, samples, strict=True))
    columns: list[Column] = [placed.get(place, _Settings()) for place in range(len(export.names))]
    y = next((place for place in export.used if place not in (export.counter, export.time)), None)
    part = f"segment {frame + 1}" * (export.frames > 1)
    table = Table(export.names, columns, lines, notes, x=export.time, y=y, part=part)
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


def _chosen_frame(export: _Export, choice: Choice) -> int:
    """From 0."""
    key = (choice.dataset or "").strip()
    if export.frames == 1 and key in ("", "1"):
        return 0
    if re.fullmatch("[0-9]{1,9}", key) and 1 <= int(key) <= export.frames:
        return int(key) - 1
    if export.frames == 1:
        raise InvalidRequest("this file has one trace for each channel; leave --dataset out, and give --y", "--dataset")
    message = f"there are {export.frames:,} segments; choose one with --dataset, from 1 to {export.frames}"
    raise InvalidRequest(message, "--dataset")


def _parts(content: Content, choice: Choice) -> list[Part]:
    frames = found[0].frames if (found := _export_of(content, choice.delimiter)) else 1
    if frames == 1:
        return [Part({}, "")]
    return [Part({"dataset": str(n + 1)}, f"of {frames:,} segments") for n in range(min(frames, _LISTED_FRAMES))]


def _counted(table: Table, counter: int) -> np.ndarray:
    places = table.column(counter)
    for start in range(0, len(places), _BLOCK):
        block = places[start : start + _BLOCK]
        if len(odd := np.flatnonzero(block != np.round(block))):
            line = table.lines[start + odd[0]]
            raise InvalidRequest(f"line {line}: the sample's number is not a whole number; correct it", "file")
    return places


FORMAT = Format(
    "oscilloscope CSV",
    lambda content: _export_of(content) is not None,
    _read,
    _parts,
    ("dataset",),
    has_plain_rows=True,
)
