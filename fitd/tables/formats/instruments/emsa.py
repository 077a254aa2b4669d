"""EMSA/MAS spectra (ISO 22029)."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import partial

from fitd.errors import InvalidRequest
from fitd.tables.formats.base import Choice
from fitd.tables.formats.instruments.sections import Section, sectioned
from fitd.tables.formats.instruments.series import (
    blocks,
    index_of,
    miscounted,
    number,
    paired_table,
    series_in,
    settings_in,
    stepped_table,
)
from fitd.tables.source import Content
from fitd.tables.table import Table

_OPENING = r'[\s"]*#FORMAT\s*:\s*EMSA'
_SETTING = r'[\s"]*#(\w+)[^:]*:(.*)'


def _recognises(content: Content) -> bool:
    return index_of(content.first_lines[:20], _OPENING) is not None


def _spectra(lines: list[str], choice: Choice) -> Iterator[Section]:
    for block in blocks(lines, _OPENING):
        header = {
            key: text.rstrip(",; ") for key, text in settings_in(lines[block.start : block.stop], _SETTING).items()
        }
        yield Section("", header.get("TITLE", ""), partial(_read, lines, block, header, choice.decimal))


def _read(lines: list[str], block: range, header: dict[str, str], decimal: str | None) -> Table:
    start, kind = index_of(lines, r'[\s"]*#SPECTRUM\b', block), header.get("DATATYPE", "").upper()
    if start is None or kind not in ("Y", "XY"):
        raise InvalidRequest("an EMSA file needs a #DATATYPE of Y or XY, and a #SPECTRUM line", "file")
    end = index_of(lines, r'[\s"]*#ENDOFDATA', range(start, block.stop))
    rows = [index for index in range(start + 1, end or block.stop) if not lines[index].lstrip().startswith("#")]
    scale = [header.get(key, "").replace(" ", "") for key in ("NPOINTS", "OFFSET", "XPERCHAN")]
    count, offset, step = map(number, scale)
    has_comma = "," in "".join(scale) and not any("." in lines[index] for index in rows)
    series = series_in(lines, rows, decimal == "," if decimal else has_comma)
    x, y = _title(header, "X"), _title(header, "Y")
    if kind == "Y":
        return stepped_table(series.exactly(count, "#NPOINTS"), offset, step, x, y)
    table = paired_table(series, x, y)
    if count is not None and count != len(table):
        # The standard's own example is one out, and each point has its x.
        if end is None or abs(count - len(table)) > 1:
            raise miscounted(len(table), count, "#NPOINTS")
        table.notes.append(f"#NPOINTS is {count:.0f}, but there are {len(table)} points.")
    return table


def _title(header: dict[str, str], axis: str) -> tuple[str, str]:
    """The units may be written as `Energy Loss (eV)`."""
    name, unit = header.get(f"{axis}LABEL", ""), header.get(f"{axis}UNITS", "")
    if found := re.fullmatch(r"([^(]*)\((.*)\)", unit):
        name, unit = name or found[1].strip(), found[2]
    return name or axis.lower(), "" if name.casefold() == unit.casefold() or name.endswith(")") else unit


FORMAT = sectioned("EMSA", _recognises, _spectra, "spectrum")
