"""Opens a file and reads its table."""

from __future__ import annotations

import os
import re
import sys
from pathlib import Path

import numpy as np

from fitd.errors import InvalidRequest
from fitd.tables.table import Numbers, Table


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
    """Read the table in a file, or in standard input for "-"."""
    try:
        data = sys.stdin.buffer.read() if source == "-" else Path(source).read_bytes()
    except OSError as error:
        raise InvalidRequest(f"cannot read {source}: {error.strerror}", "file") from None
    rows, lines, names = [], [], []
    for number, line in enumerate(data.decode(encoding or "latin-1").splitlines()[skip:], (skip or 0) + 1):
        if cells := re.findall(r"[^\s,;]+", line):
            try:
                rows.append([float(cell) for cell in cells])
                lines.append(number)
            except ValueError:
                names = names if rows else cells
    if len({len(row) for row in rows}) != 1:
        raise InvalidRequest("no table of numbers was found", "file")
    width = len(rows[0])
    return Table(([""] * width + names)[-width:], [Numbers(c) for c in np.array(rows).T], np.array(lines))
