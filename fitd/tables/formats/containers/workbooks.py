"""Workbooks: Excel's of both generations, and OpenDocument's."""

from __future__ import annotations

import datetime
import io
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from fitd.tables.formats.base import Choice, Format, Part
from fitd.tables.formats.containers import ods
from fitd.tables.formats.containers.sheets import Sheet, as_number, parts_of, read_sheets
from fitd.tables.formats.containers.zips import afford_members, members
from fitd.tables.source import Content, refusing_damage
from fitd.tables.table import Table

_OLE = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
_SECTOR_BYTES = 512
_ODS = b"application/vnd.oasis.opendocument.spreadsheet"
# Instruments still write the records of Excel 2 to 5 with no container around them.
_BARE = (b"\x09\x00\x04\x00", b"\x09\x02\x06\x00", b"\x09\x04\x06\x00", b"\x09\x08\x08\x00", b"\x09\x08\x10\x00")
_BARE_KINDS = (b"\x10\x00", b"\x05\x00", b"\x00\x01")


def _is_xlsx(content: Content) -> bool:
    names = members(content)
    return any(name.startswith("xl/") for name in names) and "xl/workbook.bin" not in names


def _xlsx_sheets(content: Content) -> list[Sheet]:
    import openpyxl

    def rows(page: Any) -> Any:
        page.reset_dimensions()  # some writers declare too small a size, which would hide rows
        return page.iter_rows(values_only=True)

    afford_members(content)
    pages = openpyxl.load_workbook(content.file, read_only=True, data_only=True).worksheets
    return [Sheet(page.title, page.sheet_state == "visible", partial(rows, page)) for page in pages]


def _ods_sheets(content: Content) -> list[Sheet]:
    afford_members(content)
    return ods.sheets_of(content)


def _is_ods(content: Content) -> bool:
    if "mimetype" not in members(content):
        return False
    try:
        with zipfile.ZipFile(content.file) as archive, archive.open("mimetype") as member:
            return member.read(100).startswith(_ODS)
    except Exception:
        return _ODS in content.head[:200]


def _streams(content: Content) -> tuple[Any, list[Any]]:
    """The container, and its entries for a workbook."""
    from xlrd.compdoc import CompDoc

    content.afford(content.size, "the file")
    document = CompDoc(content.file.read(), logfile=io.StringIO())
    return document, [
        each for each in document.dirlist if each.name.lower() in ("workbook", "book") and not each.parent
    ]


def _is_xls(content: Content) -> bool:
    if not content.head.startswith(_OLE):
        return content.head.startswith(_BARE) and content.head.startswith(_BARE_KINDS, 6)
    try:
        return bool(_streams(content)[1])  # other programs use the same container
    except Exception:
        return content.head.startswith(_BARE, _SECTOR_BYTES)


def _require_end(content: Content) -> None:
    """The library would follow a short stream's sectors in a circle until memory ran out."""
    document, entries = _streams(content)
    for entry in entries:
        sector, seen = entry.first_SID, set()
        while sector >= 0 and entry.tot_size < document.min_size_std_stream:
            if sector in seen:
                raise ValueError("its sectors run in a circle")
            seen.add(sector)
            sector = document.SSAT[sector]


def _xls_sheets(content: Content) -> list[Sheet]:
    import xlrd

    if content.head.startswith(_OLE):
        _require_end(content)
    book = xlrd.open_workbook(file_contents=content.file.read(), logfile=io.StringIO(), ragged_rows=True)

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_NUMBER:
            return as_number(float(cell.value))
        if cell.ctype == xlrd.XL_CELL_DATE:
            if cell.value < 366:  # a time or a duration; nothing was measured in 1900
                return datetime.timedelta(milliseconds=round(cell.value * 86_400_000))
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#N/A")
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value or None

    def rows(page: Any) -> Iterator[list[object]]:
        return ([value(cell) for cell in row] for row in page.get_rows())

    return [Sheet(page.name, not page.visibility, partial(rows, page)) for page in book.sheets()]


def _format(name: str, recognises: Callable[[Content], bool], sheets_of: Callable[[Content], list[Sheet]]) -> Format:
    def read(content: Content, choice: Choice) -> Table:
        with refusing_damage(f".{name}"):
            return read_sheets(content, sheets_of(content), choice)

    def parts(content: Content, choice: Choice) -> list[Part]:
        with refusing_damage(f".{name}"):
            return [part for sheet in sheets_of(content) for part in parts_of(content, sheet, choice)]

    return Format(name, recognises, read, parts, ("sheet", "dataset", "skip", "block"))


FORMATS = (
    _format("xlsx", _is_xlsx, _xlsx_sheets),
    _format("xls", _is_xls, _xls_sheets),
    _format("ods", _is_ods, _ods_sheets),
)
