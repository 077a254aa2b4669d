"""GSAS powder patterns in records of 80 characters, or in columns (FXY, FXYE)."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import partial

from fitd.errors import InvalidRequest
from fitd.tables.formats.base import Choice
from fitd.tables.formats.instruments.sections import Section, sectioned
from fitd.tables.formats.instruments.series import Series, blocks, index_of, leading_numbers, series_of, stepped_table
from fitd.tables.source import Content
from fitd.tables.table import Table
from fitd.tables.text import parse_lines

_BANK = r"BANK +(\d{1,9}) +(\d{1,9}) +\d+ +(CONS|RALF|SLOG|TIME_MAP|COND|CONQ|LOG6|EDS|LPSD)\w*(.*)"
_FIELD = 8


def _recognises(content: Content) -> bool:
    return index_of(content.first_lines, _BANK) is not None


def _banks(lines: list[str], choice: Choice) -> Iterator[Section]:
    for block in blocks(lines, _BANK):
        heading = lines[block.start].upper()
        read = partial(_read_columns, lines, block, choice) if "FXY" in heading else partial(_read, lines, block)
        yield Section(heading.split()[1], " ".join(heading.split()), read)


def _read_columns(lines: list[str], block: range, choice: Choice) -> Table:
    """x stays as it is written, since only the instrument's own file says whether it is an angle or a time."""
    rows = [""] * (block.start + 1) + lines[block.start + 1 : block.stop]
    table = parse_lines(rows, delimiter=choice.delimiter, decimal=choice.decimal)
    if "CONS" in lines[block.start].upper():
        table.notes.append("GSAS gives angles in hundredths of a degree; --x col1/100 is in degrees.")
    return table


def _read(lines: list[str], block: range) -> Table:
    _, stated, binning, rest = re.findall(_BANK, lines[block.start].upper())[0]
    kind, scale, count = (re.findall(r"\b[A-Z]{3,}", rest) or ["STD"])[0], leading_numbers(rest, False), int(stated)
    if binning != "CONS" or kind not in ("STD", "ESD") or len(scale) < 2 or not count:
        raise InvalidRequest("only GSAS banks of constant steps, as STD or ESD, are read; export it as FXYE", "file")
    records = [(index, lines[index].rstrip()) for index in block[1:] if not lines[index].startswith("#")]
    start, step = scale[0] / 100, scale[1] / 100  # from centidegrees
    if kind == "ESD":
        both = series_of((index, _fields(text)) for index, text in records).exactly(2 * count, "the BANK line")
        return stepped_table(Series(both.values[::2], both.lines[::2]), start, step, errors=both.values[1::2])
    if odd := [index for index, text in records if len(text) % _FIELD]:
        raise InvalidRequest(f"line {odd[0] + 1} is not in fields of {_FIELD} characters; correct it", "file")
    fields = [(index, _fields(text)) for index, text in records]
    # The first two characters count the detectors. Some programs leave them to a large intensity.
    if len({cell[:2].isspace() for _, cells in fields for cell in cells if cell[2:].strip(" 0.")}) > 1:
        raise InvalidRequest("only some intensities have a number of counters, or overflow; export it as FXYE", "file")
    series = series_of((index, [cell[2:] for cell in cells]) for index, cells in fields)
    return stepped_table(series.exactly(count, "the BANK line"), start, step)


def _fields(record: str) -> list[str]:
    """Numbers that fill their fields touch."""
    cells = [record[place : place + _FIELD] for place in range(0, len(record), _FIELD)]
    return record.split() if len(record) % _FIELD or any(cell.endswith(" ") for cell in cells) else cells


FORMAT = sectioned("GSAS", _recognises, _banks, "bank")
