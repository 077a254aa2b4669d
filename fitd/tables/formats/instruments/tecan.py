"""Kinetic reads as Tecan's i-control and SparkControl export them, with a row or a column for each well."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import partial
from itertools import zip_longest

import numpy as np

from fitd.errors import InvalidRequest
from fitd.tables.cells import Grid, TextColumn
from fitd.tables.formats.base import Choice
from fitd.tables.formats.instruments.plates import WELL, measured_wells
from fitd.tables.formats.instruments.sections import Section, sectioned
from fitd.tables.source import Content
from fitd.tables.splitting import split
from fitd.tables.table import Table

_HEADING = re.compile(r'"?Cycle Nr\."?([\t,;])')
_TIME = re.compile(r"Time \[m?s\]")
_REACH = 4  # the first well follows the cycle, the time, the temperature and perhaps the gases


def _tables(lines: list[str]) -> Iterator[tuple[int, str, bool]]:
    """The index of each table's heading, its delimiter, and whether a well is a row."""
    for top, line in enumerate(lines):
        if found := _HEADING.match(line):
            down = ["".join(split(each, found[1])[:1]) for each in lines[top + 1 : top + 2 + _REACH]]
            for names in down, split(line, found[1])[1 : 2 + _REACH]:
                if names and _TIME.fullmatch(names[0]) and any(map(WELL.fullmatch, names)):
                    yield top, found[1], names is down
                    break


def _reads(lines: list[str], choice: Choice) -> Iterator[Section]:
    for top, delimiter, is_across in _tables(lines):
        above = [cell for cell in split(lines[top - 1], delimiter) if cell] if top else []
        read = partial(_read, lines, top, delimiter, is_across, choice)
        yield Section(above[0] if len(above) == 1 else "", f"from line {top + 1}", read)


def _read(lines: list[str], top: int, delimiter: str, is_across: bool, choice: Choice) -> Table:
    rows = [split(lines[top], delimiter)]
    numbers, is_after_gap = [], False
    for number, line in enumerate(lines[top + 1 :], top + 2):
        if not any(cells := split(line, delimiter)):
            is_after_gap = True
            continue
        is_row = any(cells[1:]) and (WELL.fullmatch(cells[0]) if is_across else cells[0].isdecimal())
        if _HEADING.match(line) or cells[0].startswith("End Time") or (is_after_gap and not is_row):
            break
        if any(cells[1:]):
            rows.append(cells)
            numbers.append(number)
    columns = rows if is_across else [list(column) for column in zip_longest(*rows, fillvalue="")]
    names = [column[0] for column in columns if column[0]]
    if any(any(column) for column in columns[len(names) :]):
        raise InvalidRequest(f"the table on line {top + 1} has values of no well; correct it", "file")
    # A run that was stopped still numbers all its cycles.
    count = max((n for column in columns[1:] for n, cell in enumerate(column) if cell), default=0)
    values = [(column[1:] + [""] * count)[:count] for column in columns[: len(names)]]
    notes: list[str] = []
    wells = [place for place, name in enumerate(names) if WELL.fullmatch(name)]
    batch = measured_wells(names, {place: values[place] for place in wells}, notes)
    places, noun = (np.arange(count) + 1, "point") if is_across else (np.array(numbers[:count]), "line")
    grid = Grid(values, places, noun, delimiter, choice.decimal, None)
    y, batch = (batch[0], []) if len(batch) == 1 else (None, batch)
    parsed = [TextColumn(grid, place) for place in range(len(names))]
    return Table(names, parsed, places, notes, noun=noun, x=1, y=y, batch=batch)


def _recognises(content: Content) -> bool:
    return any(_tables(content.first_lines[:400]))


FORMAT = sectioned("Tecan", _recognises, _reads, "read")
