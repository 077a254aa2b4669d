"""The sheets of a workbook of any kind, read by the rules for text."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from fitd.errors import InvalidRequest, suggest
from fitd.tables.choice import NoRows
from fitd.tables.decoding import tidy
from fitd.tables.formats.base import Choice, listing
from fitd.tables.source import Content
from fitd.tables.table import Table
from fitd.tables.text import parse_lines

_BYTES_A_CELL = 64  # while it is text
_MOST_ROWS = 1 << 20  # as in Excel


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
            table = parse_lines(
                _lines(content, sheet),
                delimiter="\t",
                noun="row",
                decimal=choice.decimal,
                skip=choice.skip or 0,
                date_order=choice.date_order,
                block=choice.block,
            )
        except NoRows:
            if wanted is None:
                continue  # a cover sheet
            raise
        others = [repr(title) for title in titles if title != sheet.title and wanted is None]
        ending = f"; --sheet chooses among the others: {listing(others)}." if others else "."
        table.notes.insert(0, f"Read sheet {sheet.title!r}{ending}")
        table.part, table.noun = f"sheet {sheet.title}", "row"
        return table
    raise InvalidRequest("no sheet holds a row of numbers; formulas have none until a spreadsheet saves them", "file")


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
