"""Reads a plain table: rows of numbers, under an optional line of names. `#` starts a comment line."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import numpy as np

from fitd.errors import InvalidRequest, suggest


class Table(NamedTuple):
    names: list[str]
    values: np.ndarray

    def column(self, which: str, field: str) -> np.ndarray:
        """The column with this name, or with this number from 1."""
        width = self.values.shape[1]
        if which in self.names:
            return self.values[:, self.names.index(which)]
        if which.isdecimal() and 1 <= int(which) <= width:
            return self.values[:, int(which) - 1]
        way_out = suggest(which, self.names or map(str, range(1, width + 1)))
        raise InvalidRequest(f"{field}: the table has no column {which!r}; {way_out}", field)


def read_table(path: Path) -> Table:
    heading: str | None = None
    rows: list[list[float]] = []
    for number, line in enumerate(path.read_text("utf-8-sig", errors="replace").splitlines(), 1):
        is_comment = line.lstrip().startswith("#")
        if is_comment and not rows:
            heading = line.strip().lstrip("#")
        if is_comment or not line.strip():
            continue
        try:
            rows.append([float(cell) for cell in _cells(line)])
        except ValueError:
            if rows:
                raise InvalidRequest(f"{path}, line {number}: {line[:60]!r} is not a row of numbers", "file") from None
            heading = line
        if rows and len(rows[-1]) != len(rows[0]):
            raise InvalidRequest(f"{path}, line {number} has {len(rows[-1])} columns, not {len(rows[0])}", "file")
    if not rows:
        raise InvalidRequest(f"{path} has no rows of numbers", "file")
    names = [cell.strip().strip('"') for cell in _cells(heading or "")]
    return Table(names if len(names) == len(rows[0]) else [], np.array(rows))


def _cells(line: str) -> list[str]:
    return line.strip().split(next((mark for mark in ";\t," if mark in line.strip()), None))
