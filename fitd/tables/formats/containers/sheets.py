"""The sheets of a workbook of any kind, read by the rules for text."""

from __future__ import annotations

import datetime
import io
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from fitd.errors import InvalidRequest, suggest
from fitd.tables.choice import NoRows
from fitd.tables.decoding import tidy
from fitd.tables.formats.base import Choice, Format, Part, listing
from fitd.tables.formats.instruments import gen5, oscilloscopes, softmax, tecan
from fitd.tables.source import Content
from fitd.tables.table import Table
from fitd.tables.text import parse_lines

_BYTES_A_CELL = 64  # while it is text
_MOST_ROWS = 1 << 20  # as in Excel
# Formats that are written to a workbook, or often saved as one.
_EXPORTS = gen5.FORMAT, tecan.FORMAT, softmax.FORMAT, oscilloscopes.FORMAT
_HEADER_ROWS = 400
# Past 24 hours, a duration that is formatted as a time of day comes as a date in January 1900.
_FIRST_DAYS = re.compile(r"(?<![^\t])1900-01-(\d\d) (\d\d)(?=:\d\d:\d\d)")


class Sheet(NamedTuple):
    title: str
    is_visible: bool
    rows: Callable[[], Iterable[Sequence[object]]]  # from the first row and column, with None for an empty cell


def afford_cells(content: Content, rows: int, width: int) -> None:
    content.afford(rows * max(width, 1) * _BYTES_A_CELL, f"a sheet of {rows:,} rows and {width:,} columns")


def read_sheets(content: Content, sheets: Sequence[Sheet], choice: Choice) -> Table:
    """The sheet that is named, or the first visible one that has a table."""
    titles, wanted = [sheet.title for sheet in sheets], choice.sheet
    if wanted is None:
        chosen = [sheet for sheet in sheets if sheet.is_visible]
    else:
        chosen = [sheet for sheet in sheets if sheet.title.casefold() == str(wanted).casefold()]
        chosen = chosen or [sheet for number, sheet in enumerate(sheets, 1) if str(number) == str(wanted)]
        if not chosen:
            raise InvalidRequest(f"--sheet: no sheet {wanted!r}; {suggest(str(wanted), titles)}", "--sheet")
    for sheet in chosen:
        try:
            table = _read_sheet(content, sheet, choice)
        except NoRows:
            if wanted is None:
                continue  # a cover sheet
            raise
        others = [repr(title) for title in titles if title != sheet.title and wanted is None]
        ending = f"; --sheet chooses among the others: {listing(others)}." if others else "."
        table.notes.insert(0, f"Read sheet {sheet.title!r}{ending}")
        table.part = ", ".join(filter(None, (f"sheet {sheet.title}", table.part)))
        table.noun = "point" if table.noun == "point" else "row"
        return table
    raise InvalidRequest("no sheet holds a row of numbers; formulas have none until a spreadsheet saves them", "file")


def parts_of(content: Content, sheet: Sheet, choice: Choice) -> list[Part]:
    whole = Part({"sheet": sheet.title}, "" if sheet.is_visible else "hidden")
    try:
        found = _export_in(content, _lines(content, sheet), choice)
    except InvalidRequest:
        found = None  # reading the part says why
    return [Part(whole.choice | part.choice, whole.about or part.about) for part in found.parts] if found else [whole]


class _Export(NamedTuple):
    format: Format
    content: Content
    parts: list[Part]


def _export_in(content: Content, lines: list[str], choice: Choice) -> _Export | None:
    """The instrument's export that a sheet holds, unless --skip or --block asks for its plain columns."""

    def as_text(some: list[str]) -> Content:
        text = "\n".join(_FIRST_DAYS.sub(lambda found: str(24 * int(found[1]) + int(found[2])), line) for line in some)
        return Content(io.BytesIO(text.encode(errors="replace")), None, content.name, "utf-8", content.max_bytes)

    head = as_text(lines[:_HEADER_ROWS])
    known = next((each for each in _EXPORTS if each.recognises(head)), None)
    if known is None or choice.skip or choice.block is not None:
        return None
    whole = as_text(lines)
    try:
        return _Export(known, whole, known.parts(whole, choice))
    except InvalidRequest:
        return None  # it has the instrument's header, and other tables than the reader knows


def _read_sheet(content: Content, sheet: Sheet, choice: Choice) -> Table:
    lines = _lines(content, sheet)
    notes = []
    if export := _export_in(content, lines, choice):
        try:
            table = export.format.read(export.content, replace(choice, delimiter=None))
            table.format = export.format.name
            return table
        except InvalidRequest as error:
            # A trace in a workbook has often been trimmed or added to, and then the columns that are named will do.
            if export.format is not oscilloscopes.FORMAT or len(export.parts) > 1 or len(choice.columns) < 2:
                raise
            notes = [f"The sheet is read as plain columns, since it is not as the oscilloscope wrote it: {error}."]
    table = parse_lines(
        lines,
        delimiter="\t",
        noun="row",
        decimal=choice.decimal,
        skip=choice.skip or 0,
        date_order=choice.date_order,
        block=choice.block,
    )
    if choice.dataset is not None:
        message = f"sheet {sheet.title!r} is a plain table; leave --dataset out, and choose with --sheet"
        raise InvalidRequest(message, "--dataset")
    table.notes += notes
    return table


def _lines(content: Content, sheet: Sheet) -> list[str]:
    """Tab-separated, and all of one width."""
    lines, width = list[str](), 1
    for number, row in enumerate(sheet.rows(), 1):
        if number > _MOST_ROWS:
            raise InvalidRequest(f"sheet {sheet.title!r} has more than {_MOST_ROWS:,} rows; save it as CSV", "file")
        line = "\t".join(map(_cell_text, row)).rstrip("\t")
        if line:  # cells that are only formatted may reach to the end of the sheet
            width = max(width, line.count("\t") + 1)
            afford_cells(content, number, width)
            lines += [""] * (number - 1 - len(lines)) + [line]
    return [line + "\t" * (width - 1 - line.count("\t")) for line in lines] or [""]


def _cell_text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        text = repr(value)
        return f"{text}e0" if text[-4:-3] == "." and "e" not in text else text  # 1.234 must not pass for thousands
    if isinstance(value, datetime.timedelta) and value.days >= 0:
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    text = " ".join(re.split(r"[\t\r\n]+", tidy(str(value))))
    return '"' + text.replace('"', '""') + '"' if '"' in text else text


def as_number(value: float) -> float | int:
    """A whole number as it is shown, since it may be a column's name."""
    return int(value) if value.is_integer() and abs(value) < 1e15 else value
