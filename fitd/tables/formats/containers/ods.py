"""The sheets of an OpenDocument spreadsheet. A count of repeats is believed only once it is afforded."""

from __future__ import annotations

import datetime
import re
import zipfile
from collections.abc import Iterator
from functools import partial
from xml.etree.ElementTree import Element, iterparse

from fitd.tables.formats.containers.sheets import Sheet, afford_cells, as_number
from fitd.tables.source import Content

_OFFICE, _TABLE, _TEXT, _STYLE = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}" for name in ("office", "table", "text", "style")
)
_CALC_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"
_DURATION = re.compile(r"(-?)P(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?")

_Runs = list[tuple[int, object]]  # values, each with how often it stands in a row


def sheets_of(content: Content) -> list[Sheet]:
    archive = zipfile.ZipFile(content.file)
    if "META-INF/manifest.xml" in archive.namelist() and b"encryption-data" in archive.read("META-INF/manifest.xml"):
        raise ValueError("it has a password; save it without one")
    sheets, hidden, rows = [], set(), list[tuple[int, _Runs]]()
    for _, element in iterparse(archive.open("content.xml")):
        if element.tag == f"{_STYLE}style":
            if any(each.get(f"{_TABLE}display") == "false" for each in element):
                hidden.add(element.get(f"{_STYLE}name"))
        elif element.tag == f"{_TABLE}table-row":
            cells = [each for each in element if each.tag.endswith("table-cell")]
            rows.append((_repeats(element, "rows"), [(_repeats(each, "columns"), _value(each)) for each in cells]))
            element.clear()
        elif element.tag == f"{_TABLE}table":
            is_visible = element.get(f"{_TABLE}style-name") not in hidden
            sheets.append(Sheet(element.get(f"{_TABLE}name", ""), is_visible, partial(_rows, content, rows)))
            rows = []
            element.clear()
    return sheets


def _repeats(element: Element, what: str) -> int:
    if (count := int(element.get(f"{_TABLE}number-{what}-repeated", 1))) < 1:
        raise ValueError(f"{what} are repeated {count} times")
    return count


def _rows(content: Content, rows: list[tuple[int, _Runs]]) -> Iterator[list[object]]:
    """Empty cells and rows are repeated to the ends of the sheet."""
    for _, runs in rows:
        while runs and runs[-1][1] is None:
            runs.pop()
    while rows and not rows[-1][1]:
        rows.pop()
    widths = [sum(count for count, _ in runs) for _, runs in rows]
    afford_cells(content, sum(count for count, _ in rows), max(widths, default=0))
    for repeats, runs in rows:
        yield from [[value for count, value in runs for _ in range(count)]] * repeats


def _value(cell: Element) -> object:
    kind = "" if cell.get(_CALC_TYPE) == "error" else cell.get(f"{_OFFICE}value-type")
    shown = " ".join(_shown(each) for each in cell.findall(f"{_TEXT}p"))
    if kind in ("float", "percentage", "currency") and not shown.startswith(("#", "Err:")):
        return as_number(float(cell.attrib[f"{_OFFICE}value"]))
    if kind == "date":
        return datetime.datetime.fromisoformat(cell.attrib[f"{_OFFICE}date-value"])
    if kind == "time" and (parts := _DURATION.fullmatch(cell.attrib[f"{_OFFICE}time-value"])):
        days, hours, minutes, seconds = (float(each or 0) for each in parts.groups()[1:])
        return datetime.timedelta(days, seconds, minutes=minutes, hours=hours) * (-1 if parts[1] else 1)
    return shown or cell.get(f"{_OFFICE}string-value") or None


def _shown(element: Element) -> str:
    if element.tag in (f"{_TEXT}s", f"{_TEXT}tab", f"{_TEXT}line-break"):
        return " "
    return (element.text or "") + "".join(_shown(each) + (each.tail or "") for each in element)
