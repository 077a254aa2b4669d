"""Opens a file, checks the flags, and hands the content to the reader for its format."""

from __future__ import annotations

import gzip
import os
import sys
from functools import partial
from pathlib import Path

from fitd.errors import InvalidRequest
from fitd.tables import binary, dates
from fitd.tables.choice import NoRows
from fitd.tables.decoding import decode
from fitd.tables.splitting import SPACES
from fitd.tables.table import Table
from fitd.tables.text import parse_lines

_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": SPACES, "whitespace": SPACES, "comma": ",", "semicolon": ";"}
_DECIMALS = {".": ".", "point": ".", ",": ",", "comma": ","}


def read_table(
    source: str | os.PathLike[str],
    *,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    skip: int | None = None,
    sheet: str | int | None = None,
    dataset: str | None = None,
    date_order: str | None = None,
    block: int | None = None,
) -> Table:
    """Read the table in a file, or in standard input for "-". The content decides the format, not the name.

    The keywords are the flags of `fitd fit`. Each settles what would otherwise be detected, or refused as ambiguous.
    """
    if delimiter is not None:
        delimiter = _DELIMITERS.get(delimiter.lower(), delimiter)
        if len(delimiter) != 1 or delimiter.isalnum() or delimiter in '.+-"\r\n\0':
            raise _bad_flag("--delimiter", delimiter, "one punctuation mark, or tab or space")
    if decimal is not None:
        if decimal.lower() not in _DECIMALS:
            raise _bad_flag("--decimal", decimal, "a point or a comma")
        decimal = _DECIMALS[decimal.lower()]
    if date_order is not None and (date_order := date_order.lower()) not in dates.ORDERS:
        raise _bad_flag("--date-order", date_order, "dmy, mdy or ymd")
    if skip is not None and skip < 0:
        raise _bad_flag("--skip", skip, "0 or more")

    data = _content(source)
    kind = binary.sniff(data)
    for flag, value, kinds in (
        ("--sheet", sheet, ["xlsx"]),
        ("--dataset", dataset, ["npz", "hdf5"]),
        ("--skip", skip or None, ["text", "xlsx"]),
        ("--block", block, ["text", "xlsx"]),
    ):
        if value is not None and kind not in kinds:
            raise InvalidRequest(f"{flag} is for {' and '.join(kinds)} files, and this one is {kind}", flag)
    if kind == "npy":
        return binary.read_npy(data)
    if kind == "npz":
        return binary.read_npz(data, dataset)
    if kind == "hdf5":
        return binary.read_hdf5(data, dataset)
    parse = partial(parse_lines, decimal=decimal, skip=skip or 0, date_order=date_order, block=block)
    if kind == "text":
        lines, notes = decode(data, encoding)
        table = parse(lines, delimiter=delimiter)
        table.notes += notes
        return table
    for lines, note in binary.read_sheets(data, sheet):
        try:
            table = parse(lines, delimiter="\t", noun="row")
        except NoRows:
            if sheet is None:
                continue  # a cover sheet
            raise
        table.notes.insert(0, note)
        return table
    raise InvalidRequest("no sheet holds a row of numbers; formulas have none until a spreadsheet saves them", "file")


def _bad_flag(flag: str, value: object, allowed: str) -> InvalidRequest:
    return InvalidRequest(f"{flag} is {value!r}; it must be {allowed}", flag)


def _content(source: str | os.PathLike[str]) -> bytes:
    name = "standard input" if source == "-" else repr(os.fspath(source))
    try:
        data = sys.stdin.buffer.read() if source == "-" else Path(source).read_bytes()
    except (OSError, ValueError) as error:
        raise InvalidRequest(f"cannot read {name}: {getattr(error, 'strerror', None) or error}", "file") from None
    if data.startswith(b"\x1f\x8b"):
        with binary.refusing_damage("gzip"):
            data = gzip.decompress(data)
    if not data or data.isspace():
        raise InvalidRequest(f"{name} is empty", "file")
    return data
