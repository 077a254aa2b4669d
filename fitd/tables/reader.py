"""Opens a file, checks the flags, and hands the content to the reader for its format."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import Any

from fitd.errors import InvalidRequest, name_all
from fitd.tables import dates
from fitd.tables.formats import FORMATS, format_of
from fitd.tables.formats.base import Choice, Format, Part
from fitd.tables.guessing import TEXT
from fitd.tables.lone_y import why_sideways
from fitd.tables.source import Content, opened
from fitd.tables.splitting import SPACES
from fitd.tables.table import Table

File = str | os.PathLike[str] | bytes
_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": SPACES, "whitespace": SPACES, "comma": ",", "semicolon": ";"}
_DECIMALS = {".": ".", "point": ".", ",": ",", "comma": ","}
_CLOCKS = ("m:s", "h:m")
_CHOOSING = (
    "sheet",
    "dataset",
    "scan",
    "skip",
    "block",
)  # ignored, one of these would give another part than was meant


def read_table(
    source: File,
    *,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    skip: int | None = None,
    sheet: str | int | None = None,
    dataset: str | None = None,
    date_order: str | None = None,
    block: int | None = None,
    scan: str | int | None = None,
    clock: str | None = None,
    columns: Iterable[str] = (),
    max_file_mb: int | None = None,
) -> Table:
    """Read the table in a file. The content decides the format, not the name.

    The keywords are the flags of `fitd fit`. Each settles what would otherwise be detected, or refused as ambiguous.

    Args:
        source: A path, the file's bytes, or `"-"` for standard input.
        delimiter: One character, `"tab"` or `"space"`.
        decimal: `"."` or `","`.
        encoding: A Python codec, such as `"cp1251"`.
        skip: Lines, or rows of a sheet, to pass over.
        sheet: A sheet's name, or its number from 1.
        dataset: The group, array, page, table or extension, as `contents` lists it.
        date_order: `"dmy"`, `"mdy"` or `"ymd"`.
        block: Which of several tables in a text, from 1.
        scan: The scan of a SPEC file.
        clock: `"m:s"` or `"h:m"`, for a time such as 0:30.
        columns: Names or paths that will be asked for; in a container, they can say which arrays are read.
        max_file_mb: The MiB that may be unpacked or loaded; 2,048 by default.

    Raises:
        InvalidRequest: The file is damaged, ambiguous or of a format that is not read.
    """
    given = {"skip": skip or None, "block": block, "sheet": sheet, "dataset": dataset, "clock": clock}
    given |= {"delimiter": delimiter, "decimal": decimal, "date_order": date_order, "scan": scan}
    choice = _checked(given | {"columns": tuple(columns)})
    with opened(source, encoding, _bytes(max_file_mb)) as content:
        return read_content(content, choice)


def read_content(content: Content, choice: Choice) -> Table:
    known, notes = format_of(content) or TEXT, []
    told = [name for name in ("skip", "block") if getattr(choice, name) is not None and name not in known.flags]
    if told and known.has_plain_rows:
        notes = [f"With --{told[0]}, this {known.name} file is read as plain columns, and its header is not applied."]
        known = TEXT
    for name in _CHOOSING:
        if getattr(choice, name) is not None and name not in known.flags:
            raise _unheeded(name, known)
    table = known.read(content, choice)
    table.format, table.notes = table.format or known.name, notes + table.notes
    if not (table.lacks_x or choice.columns):
        table.lacks_x = why_sideways(table)
    return table


def contents(source: File, **keywords: Any) -> tuple[str, list[tuple[Part, Table | InvalidRequest]]]:
    """A file's format, and each of its parts with its table or its refusal. Takes the keywords of `read_table`."""
    encoding, most = keywords.pop("encoding", None), _bytes(keywords.pop("max_file_mb", None))
    found: list[tuple[Part, Table | InvalidRequest]] = []
    with opened(source, encoding, most) as content:
        known = format_of(content) or TEXT
        for part in known.parts(content, _checked(keywords)):
            try:
                found.append((part, read_content(content, _checked(keywords | part.choice)).outline()))
            except InvalidRequest as error:
                found.append((part, error))
    return known.name, found


def _bytes(megabytes: int | None) -> int | None:
    if megabytes is not None and megabytes < 1:
        raise _bad_flag("--max-file-mb", megabytes, "1 or more")
    return None if megabytes is None else int(megabytes) << 20


def _checked(given: dict[str, Any]) -> Choice:
    given = {name: value for name, value in given.items() if value is not None}
    if "delimiter" in given:
        delimiter = given["delimiter"] = _DELIMITERS.get(given["delimiter"].lower(), given["delimiter"])
        if len(delimiter) != 1 or delimiter.isalnum() or delimiter in '.+-"\r\n\0':
            raise _bad_flag("--delimiter", delimiter, "one punctuation mark, or tab or space")
    if "decimal" in given:
        if given["decimal"].lower() not in _DECIMALS:
            raise _bad_flag("--decimal", given["decimal"], "a point or a comma")
        given["decimal"] = _DECIMALS[given["decimal"].lower()]
    for name, choices, allowed in ("date_order", dates.ORDERS, "dmy, mdy or ymd"), ("clock", _CLOCKS, "m:s or h:m"):
        if name in given:
            given[name] = given[name].lower()
            if given[name] not in choices:
                raise _bad_flag("--" + name.replace("_", "-"), given[name], allowed)
    if given.get("skip", 0) < 0:
        raise _bad_flag("--skip", given["skip"], "0 or more")
    if "scan" in given:
        given["scan"] = str(given["scan"])
    return Choice(**given)


def _bad_flag(flag: str, value: object, allowed: str) -> InvalidRequest:
    return InvalidRequest(f"{flag} is {value!r}; it must be {allowed}", flag)


def _unheeded(name: str, known: Format) -> InvalidRequest:
    others = name_all([each.name for each in (TEXT, *FORMATS) if name in each.flags] or ["other"])
    message = f"--{name} is for {others} files, and this one is {known.name}; `fitd inspect` lists its parts"
    return InvalidRequest(message, f"--{name}")
