"""A plate reader's kinetic read as a table: the time, the temperature and a column for each well."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from fitd.errors import InvalidRequest
from fitd.tables.cells import MISSING, Grid, TextColumn
from fitd.tables.formats.base import Choice, listing
from fitd.tables.table import Column, Numbers, Table

WELL = re.compile(r"[A-Z]{1,2}\d{1,2}")
CLOCK = re.compile(r"(?:(\d{1,3})[. ](?=\d+:\d+:))?(?:(\d{1,5}):)?(\d{1,5}):([0-5]\d(?:[.,]\d+)?)", re.A)
# What the programs write for a value that is out of range, missed or masked.
_UNMEASURED = re.compile(
    r"OVRFLW|OVER(?:FLOW)?|MISSED|\?+|#\w+|\w+\?|Masked|Invalid|Error|NoFit|\*.*\*|[<>][-\d.,]+", re.I
)
_CHANGED = "a spreadsheet may have changed them, so use the file as it was exported"


@dataclass
class Kinetics:
    """`rows` hold a cell for each of `names`, the time first."""

    names: list[str]
    intervals: Sequence[float]  # between reads, in seconds, as the header has them
    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    planned: float | None = None  # reads
    noun: str = "line"
    margin: int = 0  # empty columns before the time, which are kept so that a column's number is as in the file

    def add(self, cells: list[str], line: int) -> None:
        width = len(self.names)
        if any(cells[width:]):
            raise InvalidRequest(f"line {line} has more cells than there are wells; correct it", "file")
        self.rows.append((cells + [""] * width)[:width])
        self.lines.append(line)


def plate_table(read: Kinetics, delimiter: str, choice: Choice) -> Table:
    wells = [place for place, name in enumerate(read.names) if WELL.fullmatch(name)]
    # A run that was stopped is filled up with empty reads.
    count = max((n + 1 for n, row in enumerate(read.rows) if any(row[place] for place in wells)), default=0)
    if not count:
        raise InvalidRequest("no well of this read holds a value", "file")
    notes, lines = [], np.array(read.lines[:count])
    if count < (planned := max(read.planned or 0, len(read.rows))):
        notes.append(f"The run has {count} of the {planned:.0f} reads that were planned.")
    clocks, *cells = map(list, zip(*read.rows[:count], strict=True))
    times = _seconds(clocks, read, choice.clock, notes)
    batch = measured_wells(read.names, {place: cells[place - 1] for place in wells}, notes)
    grid = Grid(cells, lines, read.noun, delimiter, choice.decimal, None)
    columns: list[Column] = [Numbers(times), *(TextColumn(grid, index) for index in range(len(cells)))]
    names, units = [re.sub(r" ?\(.*", "", read.names[0]) or "Time", *read.names[1:]], ["s", *[""] * len(cells)]
    if margin := read.margin:
        blank = TextColumn(Grid([[""] * count], lines, read.noun, delimiter, None, None), 0)
        names, units, columns = [""] * margin + names, [""] * margin + units, [blank] * margin + columns
        batch = [place + margin for place in batch]
    y, batch = (batch[0], []) if len(batch) == 1 else (None, batch)
    return Table(names, columns, lines, notes, noun=read.noun, units=units, x=margin, y=y, batch=batch)


def measured_wells(names: list[str], wells: dict[int, list[str]], notes: list[str]) -> list[int]:
    """The places of the wells that hold a number. Marks for what was not measured are blanked in their cells."""
    marks: dict[str, str] = {}
    for place, cells in wells.items():
        for row, cell in enumerate(cells):
            if _UNMEASURED.fullmatch(cell):
                marks.setdefault(names[place], cell)
                cells[row] = ""
    if marks:
        notes.append(f"Cells such as {next(iter(marks.values()))} count as blank, in {listing(list(marks))}.")
    if not (batch := [place for place, cells in wells.items() if any(cell.lower() not in MISSING for cell in cells)]):
        raise InvalidRequest("no well of this read holds a number", "file")
    return batch


def seconds_of(clock: str) -> float:
    """Two fields are minutes and seconds."""
    days, hours, minutes, seconds = (float(each.replace(",", ".") or 0) for each in CLOCK.findall(clock)[0])
    return ((24 * days + hours) * 60 + minutes) * 60 + seconds


def _seconds(clocks: list[str], read: Kinetics, told: str | None, notes: list[str]) -> np.ndarray:
    """From the first read."""
    for clock, line in zip(clocks, read.lines, strict=False):
        if not CLOCK.fullmatch(clock):
            raise InvalidRequest(
                f"{read.noun} {line}: {clock[:60]!r} is not a time such as 0:01:30; correct it", "file"
            )
    times, is_short = np.array([*map(seconds_of, clocks)]), np.array([clock.count(":") == 1 for clock in clocks])
    steps = np.diff(times)

    def is_interval(factor: float) -> bool:
        return len(steps) > 0 and any(0.8 < np.median(steps) * factor / each < 1.25 for each in read.intervals if each)

    if is_short.all():
        has_fraction = any(re.search("[.,]", clock) for clock in clocks)
        fits = ["m:s"] if has_fraction else [name for name, factor in (("m:s", 1), ("h:m", 60)) if is_interval(factor)]
        if not told and len(fits) != 1:
            raise InvalidRequest(
                f"the time {clocks[-1]} may be minutes and seconds or hours and minutes, and the header does not "
                "settle it; give --clock m:s or --clock h:m",
                "--clock",
            )
        is_hours = (told or fits[0]) == "h:m"
        times, why = times * (60 if is_hours else 1), "--clock says" if told else "the file shows"
        notes.append(f"{clocks[-1]} is {'hours and minutes' if is_hours else 'minutes and seconds'}, as {why}.")
    elif is_short.any():  # 59:30 is followed by 1:00:00, but a spreadsheet follows 23:30 with 24:00:00
        first = int(np.argmin(is_short))
        if times[first] > 2 * (3600 + max([*read.intervals, *times[:first], 0])):
            raise InvalidRequest(f"the times jump to {clocks[first]}; {_CHANGED}", "file")
    elif is_interval(1 / 60) and not is_interval(1):
        raise InvalidRequest(f"the times are 60 times as far apart as the header says; {_CHANGED}", "file")
    if len(back := np.flatnonzero(steps < 0)):
        where = f"{read.noun} {read.lines[back[0] + 1]}"
        raise InvalidRequest(f"{where}: the time goes back to {clocks[back[0] + 1]}; {_CHANGED}", "file")
    notes.append(f"Times are given as seconds from the first read, at {clocks[0]}.")
    return np.round(times - times[0], 9)
