"""LabVIEW's measurement files (.lvm) that leave the column for x empty. Those that fill it are plain tables."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from fitd.errors import InvalidRequest
from fitd.tables.cells import Grid, TextColumn
from fitd.tables.formats.base import Choice
from fitd.tables.formats.instruments.sections import Section, sectioned
from fitd.tables.formats.instruments.series import blocks, index_of, number, polynomial
from fitd.tables.source import Content
from fitd.tables.splitting import split
from fitd.tables.table import Column, Numbers, Table

_SEGMENT, _HEADING = r"Channels[\t,;]", r"X_Value[\t,;]"


def _recognises(content: Content) -> bool:
    lines = content.first_lines[:100]
    return all(index_of(lines, each) is not None for each in ("LabVIEW Measurement", r"X_Columns\WNo\b", _SEGMENT))


def _segments(lines: list[str], choice: Choice) -> Iterator[Section]:
    for block in blocks(lines, _SEGMENT):
        yield Section("", f"from line {block.start + 1}", partial(_read, lines, block, choice))


def _read(lines: list[str], block: range, choice: Choice) -> Table:
    if (top := index_of(lines, _HEADING, block)) is None:
        raise InvalidRequest(f"no line X_Value follows line {block.start + 1}; the file is cut short", "file")
    delimiter = lines[top][len("X_Value")]
    names = [name for name in split(lines[top], delimiter) if name not in ("", "Comment")]
    # The next segment's header may have named settings before its line Channels.
    end = index_of(lines, r"[A-Za-z*]", range(top + 1, block.stop)) or block.stop
    if end < block.stop == len(lines):
        raise InvalidRequest(f"line {end + 1} is no row of samples; correct or remove it", "file")
    rows = {index + 1: split(lines[index], delimiter) for index in range(top + 1, end) if lines[index].strip("\t,; ")}
    if not rows or len(names) < 2:
        raise InvalidRequest(f"no samples follow line {top + 1}", "file")
    cells = [[row[place] if place < len(row) else "" for row in rows.values()] for place in range(len(names))]
    grid = Grid(cells, np.array(list(rows)), "line", delimiter, choice.decimal, None)
    columns: list[Column] = [TextColumn(grid, place) for place in range(len(names))]
    header = {key: rest for key, *rest in (split(line, delimiter) or [""] for line in lines[block.start : top])}
    units = ["", *header.get("Y_Unit_Label", ()), *[""] * len(names)][: len(names)]

    def shared(key: str) -> str:
        found = set(filter(None, header.get(key, ())))
        return found.pop() if len(found) == 1 else ""

    start, step = number(shared("X0")), number(shared("Delta_X"))
    if start is None or not step:
        lacks_x = "the header gives no X0 and Delta_X that all channels share"
        return Table(names, columns, grid.lines, units=units, y=1, lacks_x=lacks_x)
    x = shared("X_Dimension") or "Time"
    columns.append(Numbers(polynomial([start, step], np.arange(len(rows)))))
    units.append(shared("X_Unit_Label") or "s" * (x == "Time"))
    note = f"{x} is from the header: it starts at {start:.10g}, in steps of {step:.10g}."
    return Table([*names, x], columns, grid.lines, [note], units=units, x=len(names), y=1)


FORMAT = sectioned("LabVIEW", _recognises, _segments, "segment")
