"""Lines and rows as the specifications have them, or as a spreadsheet saved them again."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from fitd.errors import InvalidRequest
from fitd.tables.cells import Grid, TextColumn
from fitd.tables.formats.base import Choice
from fitd.tables.source import Content
from fitd.tables.splitting import SPACES, split
from fitd.tables.table import Column, Reading

NUMBER = r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_Parsed = TypeVar("_Parsed")


class Line(NamedTuple):
    number: int
    text: str


class Row(NamedTuple):
    number: int
    cells: list[str]


class Derived:
    """A column that is computed only if it is used."""

    is_numeric = True

    def __init__(self, compute: Callable[[], np.ndarray]) -> None:
        self._compute = compute

    def read(self, label: str) -> Reading:
        with np.errstate(all="ignore"):
            return Reading(np.array(self._compute()))


def once(parse: Callable[[Content], _Parsed]) -> Callable[[Content], _Parsed]:
    """`fitd inspect` reads every part, and a file may have thousands."""
    known: WeakKeyDictionary[Content, _Parsed] = WeakKeyDictionary()

    def remembered(content: Content) -> _Parsed:
        if content not in known:
            known[content] = parse(content)
        return known[content]

    return remembered


def bare(line: str) -> str:
    """Without the quotes and the padding of a spreadsheet."""
    return line.replace('"', "").strip().rstrip(",;| \t")


def delimiter_of(row: str) -> str:
    """Of a row of numbers that should be parted by spaces."""
    if found := re.search(r"[;|]", row):
        return found[0]
    return "," if "," in row and not any(len(cell.split()) > 1 for cell in split(row, ",")) else SPACES


def cells_of(line: str, delimiter: str) -> list[str]:
    cells = split(line, delimiter)
    while cells and not cells[-1]:
        cells.pop()
    return cells


def whole_rows(rows: list[Row], width: int, part: str, notes: list[str]) -> list[Row]:
    """Only the last row may be short, as it is when a run is stopped while it is written."""
    if len(rows) > 1 and len(rows[-1].cells) < width:
        notes.append(f"Line {rows[-1].number}, the last of {part}, is cut short and was left out.")
        rows = rows[:-1]
    for number, cells in rows:
        if len(cells) != width:
            raise InvalidRequest(
                f"line {number} has {len(cells)} cells, but {part} has {width} columns; correct or delete it", "file"
            )
    return rows


def columns_of(rows: Sequence[Row], choice: Choice) -> tuple[list[Column], np.ndarray]:
    """The columns and their lines. No instrument parts thousands, so a comma in a number marks its decimals."""
    lines, cells = np.array([row.number for row in rows]), list(zip(*(row.cells for row in rows), strict=True))
    marks = {mark for column in cells for mark in ".," if re.search(rf"\d\{mark}\d", " ".join(column))}
    decimal = choice.decimal or (marks.pop() if len(marks) == 1 else None)
    grid = Grid(cells, lines, "line", SPACES, decimal, choice.date_order)
    return [TextColumn(grid, index) for index in range(len(cells))], lines


def spread(column: Column) -> float:
    """0 for a column that stays the same, or that holds no numbers."""
    try:
        values = column.read("").values
    except InvalidRequest:
        return 0.0
    values = values[np.isfinite(values)]
    return float(values.max()) - float(values.min()) if len(values) else 0.0


def floats(row: Row) -> list[float]:
    found = []
    for cell in row.cells:
        try:
            found.append(float(cell.replace(",", ".").replace("D", "E").replace("_", "?")))
        except ValueError:
            raise InvalidRequest(f"line {row.number}: {cell[:60]!r} is not a number; correct it", "file") from None
    return found
