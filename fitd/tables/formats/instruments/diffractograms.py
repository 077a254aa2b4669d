"""Diffractometers' text files with keywords: Philips UDF, Sietronics CPI, Bruker UXD, and Rigaku's ASC and RAS."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from fitd.errors import InvalidRequest
from fitd.tables.formats.base import Choice
from fitd.tables.formats.instruments.sections import Section, sectioned
from fitd.tables.formats.instruments.series import (
    Field,
    blocks,
    index_of,
    leading_numbers,
    miscounted,
    number,
    paired_table,
    series_in,
    series_of,
    settings_in,
    stepped_table,
    table_between,
    table_of,
    words,
)
from fitd.tables.source import Content
from fitd.tables.table import Table

_UXD_DATA = r"\s*_(2THETA)?(COUNTS|CPS)\s*$"
_UXD_SETTING = r"\s*_(\w+)\s*=(.*)"
_RIGAKU_SETTING = r"\*(\w+)\s*=?(.*)"


def _having(*patterns: str) -> Callable[[Content], bool]:
    return lambda content: all(index_of(content.first_lines, pattern) is not None for pattern in patterns)


def _after(lines: list[str], keyword: str, block: range) -> range:
    if (start := index_of(lines, rf"\s*{re.escape(keyword)}\b", block)) is None:
        raise InvalidRequest(f"there is no line {keyword} after line {block.start + 1}; the file is cut short", "file")
    return range(start + 1, block.stop)


def _udf_scans(lines: list[str], choice: Choice) -> Iterator[Section]:
    for block in blocks(lines, "SampleIdent,") or [range(len(lines))]:
        yield Section("", "", partial(_read_udf, lines, block))


def _read_udf(lines: list[str], block: range) -> Table:
    rows = _after(lines, "RawScan", block)
    header = settings_in(lines[block.start : rows.start], r"(\w+),(.*)")
    ends, steps = (leading_numbers(header.get(key, ""), False) for key in ("DATAANGLERANGE", "SCANSTEPSIZE"))
    series = series_of((index, words(lines[index].replace("/", " "), False)) for index in rows)
    if len(ends) != 2 or len(steps) != 1:
        return stepped_table(series, None, None)
    return table_between(series, ends[0], steps[0], ends[1])


def _cpi_scans(lines: list[str], choice: Choice) -> Iterator[Section]:
    for block in blocks(lines, "SIETRONICS XRD SCAN"):
        yield Section("", "", partial(_read_cpi, lines, block))


def _read_cpi(lines: list[str], block: range) -> Table:
    series = series_in(lines, _after(lines, "SCANDATA", block), True)
    start, end, step = map(number, [*lines[block.start + 1 : block.start + 4], "", ""][:3])
    return table_between(series, start, step, end)


def _uxd_scans(lines: list[str], choice: Choice) -> Iterator[Section]:
    top, drive = 0, "2Theta"
    for block in blocks(lines, _UXD_DATA):
        header = settings_in(lines[top : block.start], _UXD_SETTING)
        top, drive = index_of(lines, r"\s*_", block[1:]) or block.stop, header.get("DRIVE", drive)
        rows = [index for index in range(block.start + 1, top) if not lines[index].lstrip().startswith(";")]
        axis = "2Theta" if re.search("COUPLED|2THETA|DETECTOR|PSD", drive, re.I) else drive.capitalize()
        read = partial(_read_uxd, lines, rows, lines[block.start].strip().upper(), header, axis)
        yield Section("", f"{drive} from {header.get('START', '?')}", read)


def _read_uxd(lines: list[str], rows: list[int], kind: str, header: dict[str, str], axis: str) -> Table:
    x, y = (axis, "" if axis in "XYZ" else "deg"), ("Intensity", "cps" if kind.endswith("CPS") else "counts")
    series = series_in(lines, rows, "," in header.get("STEPSIZE", ""))
    if kind.startswith("_2THETA"):
        return paired_table(series, x, y)
    series = series.exactly(number(header.get("STEPCOUNT")), "_STEPCOUNT")
    return stepped_table(series, number(header.get("START")), number(header.get("STEPSIZE")), x, y)


def _asc_scans(lines: list[str], choice: Choice) -> Iterator[Section]:
    groups = blocks(lines, r"\*BEGIN\b")
    common = settings_in(lines[: groups[0].start] if groups else [], _RIGAKU_SETTING)
    for block in groups:
        header = common | settings_in(lines[block.start : block.stop], _RIGAKU_SETTING)
        yield Section(
            "", f"from {header.get('START')} to {header.get('STOP')}", partial(_read_asc, lines, block, header)
        )


def _read_asc(lines: list[str], block: range, header: dict[str, str]) -> Table:
    rows = [index for index in _after(lines, "*COUNT", block) if not lines[index].startswith(("*", "#"))]
    series = series_in(lines, rows).exactly(number(header.get("COUNT")), "*COUNT")
    axis = header.get("SCAN_AXIS", "2theta")
    x = "2Theta" if axis.lower().startswith("2theta") else axis, header.get("XUNIT", "deg").rstrip(".")
    y = "Intensity", header.get("YUNIT", "")
    return stepped_table(series, number(header.get("START")), number(header.get("STEP")), x, y)


def _ras_scans(lines: list[str], choice: Choice) -> Iterator[Section]:
    for block in blocks(lines, r"\*RAS_HEADER_START"):
        header = settings_in(lines[block.start : block.stop], _RIGAKU_SETTING)
        about = f"{header.get('MEAS_SCAN_AXIS_X', 'scan')} from {header.get('MEAS_SCAN_START', '?')}"
        yield Section("", about, partial(_read_ras, lines, block, header))


def _read_ras(lines: list[str], block: range, header: dict[str, str]) -> Table:
    rows = _after(lines, "*RAS_INT_START", block)
    series = series_in(lines, range(rows.start, _after(lines, "*RAS_INT_END", rows).start - 1), True)
    columns, numbers = series.rows(2 if np.count_nonzero(series.lines == series.lines[0]) == 2 else 3)
    if (count := number(header.get("MEAS_DATA_COUNT"))) and count != len(numbers):
        raise miscounted(len(numbers), count, "*MEAS_DATA_COUNT")
    names = header.get("MEAS_SCAN_AXIS_X", "x"), "Intensity", "Attenuation"
    units = header.get("MEAS_SCAN_UNIT_X", ""), header.get("MEAS_SCAN_UNIT_Y", ""), ""
    fields = list(map(Field, names, units, columns))
    if len(columns) == 2 or (columns[2] == 1).all():
        return table_of(fields, numbers, x=0, y=1)
    note = "Corrected is the intensity times the attenuator's factor; --y Intensity is without it."
    return table_of([*fields, Field("Corrected", units[1], columns[1] * columns[2])], numbers, [note], x=0, y=3)


FORMATS = (
    sectioned("Philips UDF", _having(r"DataAngleRange,", r"RawScan\b"), _udf_scans),
    sectioned("Sietronics CPI", _having("SIETRONICS XRD SCAN"), _cpi_scans),
    sectioned("Bruker UXD", _having(_UXD_SETTING, _UXD_DATA), _uxd_scans),
    sectioned("Rigaku ASC", _having(r"\*TYPE\s*=", r"\*BEGIN\b", r"\*COUNT\s*="), _asc_scans),
    sectioned("Rigaku RAS", _having(r"\*RAS_HEADER_START"), _ras_scans),
)
