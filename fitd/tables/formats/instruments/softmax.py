"""Kinetic reads as Molecular Devices' SoftMax Pro exports them, in its plate and column layouts."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from fitd.errors import InvalidRequest
from fitd.tables.formats.base import Choice
from fitd.tables.formats.instruments.plates import CLOCK, WELL, Kinetics, plate_table
from fitd.tables.formats.instruments.sections import Section, sectioned
from fitd.tables.formats.instruments.series import blocks, index_of, number
from fitd.tables.source import Content
from fitd.tables.splitting import split
from fitd.tables.table import Table

_PLATE = r'"?Plate:"?([\t,;|]).*?(?:Plate|Time)Format\W+Kinetic\b'
_END = r'"?~End'
_ROWS_OF_PLATE = {6: 2, 12: 3, 24: 4, 48: 6, 96: 8, 384: 16, 1536: 32}
Rows = list[tuple[int, list[str]]]  # with the number of each line


class _Plate(NamedTuple):
    name: str
    delimiter: str
    is_columns: bool
    reads: float | None
    interval: float | None
    wavelengths: list[str]
    wells: float | None
    first_row: float | None


def _recognises(content: Content) -> bool:
    lines = content.first_lines
    if index_of(lines, _PLATE) is not None:
        return True
    is_long = content.size > len(content.head) and index_of(lines[:3], r'"?##BLOCKS= *\d') is not None
    try:
        return is_long and index_of(content.text[0], _PLATE) is not None
    except InvalidRequest:
        return False


def _plate(line: str) -> _Plate:
    delimiter = re.findall(_PLATE, line, re.I)[0]
    cells = split(line, delimiter) + [""] * 32
    name, layout, is_absorbance = cells[1], cells[3], cells[5] == "Absorbance"
    # Fluorescence has a cell more, which says whether the plate was read from below.
    cells = cells[1:] if cells[6].upper() in ("TRUE", "FALSE") else cells
    count, wavelengths = number(cells[14]) or 1, cells[15].split()
    if len(wavelengths) != count:
        wavelengths = [f"Lm{n + 1}" for n in range(int(min(max(count, 1), 64)))]
    reads, interval, wells, first_row = (number(cells[place]) for place in (8, 10, 18, 19 if is_absorbance else 28))
    return _Plate(name, delimiter, layout == "TimeFormat", reads, interval, wavelengths, wells, first_row)


def _reads(lines: list[str], choice: Choice) -> Iterator[Section]:
    found = [(block, _plate(lines[block.start])) for block in blocks(lines, _PLATE)]
    for block, plate in found:
        for place, wavelength in enumerate(plate.wavelengths):
            levels = [plate.name] * (len(found) > 1 or len(plate.wavelengths) == 1)
            name = "/".join(levels + [wavelength] * (len(plate.wavelengths) > 1))
            yield Section(name, f"{plate.name}, at {wavelength}", partial(_read, lines, block, plate, place, choice))


def _read(lines: list[str], block: range, plate: _Plate, wavelength: int, choice: Choice) -> Table:
    if (end := index_of(lines, _END, block)) is None:
        raise InvalidRequest(f"the plate on line {block.start + 1} has no ~End; the file is cut short", "file")
    rows = [(index + 1, split(lines[index], plate.delimiter)) for index in range(block.start + 1, end)]
    top = next((place for place, (_, cells) in enumerate(rows) if any(cells)), 0)
    if not any(CLOCK.fullmatch(cells[0]) for _, cells in rows) or len(rows[top][1]) < 3:
        raise InvalidRequest(f"the plate on line {block.start + 1} has no reads in time; export its raw data", "file")
    layout = _in_columns if plate.is_columns else _in_plates
    read = layout(rows[top][1], rows[top + 1 :], plate, wavelength)
    read.planned = plate.reads
    return plate_table(read, plate.delimiter, choice)


def _empty(heading: list[str], wells: list[str], plate: _Plate) -> Kinetics:
    temperature = re.sub(r"\(\W*C\)", "(°C)", heading[1])  # the sign is written in a Macintosh's encoding
    return Kinetics([heading[0], temperature, *wells], [plate.interval] if plate.interval else [])


def _in_columns(heading: list[str], rows: Rows, plate: _Plate, wavelength: int) -> Kinetics:
    """The wavelengths follow one another, each after an empty line. The reduced values come last."""
    runs: list[Rows] = [[]]
    for line, cells in rows:
        is_heading = any(map(WELL.fullmatch, cells[2:]))
        if is_heading and not cells[0] and not cells[1]:
            break
        if not any(cells) or is_heading:
            runs += [[]] * bool(runs[-1])
        elif cells[0]:
            runs[-1].append((line, cells))
        elif len(runs) <= len(plate.wavelengths) and runs[-1]:
            raise InvalidRequest(f"line {line} has no time; correct it", "file")
    runs = [run for run in runs if run] if len(plate.wavelengths) > 1 else [[row for run in runs for row in run]]
    if len(runs) != len(plate.wavelengths):
        raise InvalidRequest(f"there are {len(runs)} tables for {len(plate.wavelengths)} wavelengths", "file")
    read = _empty(heading, [name for name in heading[2:] if name], plate)
    if read.names[2:] != heading[2 : len(read.names)]:
        raise InvalidRequest("the plate's heading has a gap among its wells; correct it", "file")
    for line, cells in runs[wavelength]:
        read.add(cells, line)
    return read


def _in_plates(heading: list[str], rows: Rows, plate: _Plate, wavelength: int) -> Kinetics:
    """Each read is a picture of the plate, with the wavelengths side by side. Only its place names a row."""
    groups: list[list[int]] = []
    for place, cell in enumerate(heading[2:], 2):
        if re.fullmatch("[0-9]{1,2}", cell):
            groups += [[]] * (not groups or groups[-1][-1] != place - 1)
            groups[-1].append(place)
    height = _ROWS_OF_PLATE.get(int(plate.wells or 0))
    if len(groups) != len(plate.wavelengths) or height is None:
        raise InvalidRequest("the plate's heading does not go with its wells and wavelengths; export columns", "file")
    places, span = groups[wavelength], slice(2, groups[0][-1] + 1)
    reduced = (n for n, (_, cells) in enumerate(rows) if not any(cells[:2]) and cells[span] == heading[span])
    rows = rows[: next(reduced, None)]
    if not (starts := [place for place, (_, cells) in enumerate(rows) if cells[0]]):
        raise InvalidRequest("the plate has no reads in time; export its raw data", "file")
    room = [*starts, len(rows)][1] - starts[0]
    first = _first_row([any(cells[2:]) for _, cells in rows[starts[0] :][:room]], height, int(plate.first_row or 0) - 1)
    height = min(height - first, room)
    letters = [("A" * (row // 26) + chr(ord("A") + row % 26)) for row in range(first, first + height)]
    read = _empty(heading, [letter + heading[place] for letter in letters for place in places], plate)
    for start, stop in zip(starts, [*starts[1:], len(rows)], strict=True):
        picture = [cells + [""] * len(heading) for _, cells in rows[start:stop]]
        is_even = len(picture) == room or (stop == len(rows) and len(picture) >= room - 1)
        if not is_even or any(map(any, picture[height:])):
            raise InvalidRequest(f"the read on line {rows[start][0]} has other rows than the plate; correct it", "file")
        read.add([*picture[0][:2], *(row[place] for row in picture[:height] for place in places)], rows[start][0])
    return read


def _first_row(are_filled: list[bool], height: int, stated: int) -> int:
    """A plate that was read in part is written whole, with empty rows, or from the first row that was read."""
    if len(are_filled) > height or stated == 0 or (len(are_filled) == height and not (are_filled[0] and stated > 0)):
        return 0
    if not 0 < stated < height or not are_filled[0]:
        raise InvalidRequest(f"a read has fewer than {height} rows, and which is unknown; export columns", "file")
    return stated


FORMAT = sectioned("SoftMax Pro", _recognises, _reads, "read")
