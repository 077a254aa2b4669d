"""Results as CSV, a row for each fit."""

from __future__ import annotations

import csv
import itertools
from collections.abc import Iterable
from typing import Any, TextIO

import numpy as np

from fitd.values.batch_record import BatchRecord
from fitd.values.record import FitRecord

# A sheet is a list of blocks of rows. A block has a list for each of its columns, or one value for all its rows.
Block = dict[str, Any]
_STATISTICS = ("converged", "stop_reason", "chi2", "dof", "reduced_chi2", "r_squared")
_OWN = {*_STATISTICS, "file", "job", "y", "line", "image", "pixel", "warnings", "error", "ok", "notes"}


def block_of(result: FitRecord | BatchRecord) -> Block:
    block: Block = {}
    errors, intervals = result.stderr | result.derived_stderr, getattr(result, "intervals", {})
    taken = _OWN | {f"{name}_{suffix}" for name in errors for suffix in ("stderr", "low", "high")}
    for name, value in (result.params | result.derived).items():
        parts = {name: (value, errors[name])}
        if np.iscomplexobj(value):
            parts = {f"{name}.{part}": (getattr(value, part), getattr(errors[name], part)) for part in ("real", "imag")}
        for part, (number, error) in parts.items():
            block |= {f"{part} (parameter)" if part in taken else part: number, f"{part}_stderr": error}
            if part in intervals:
                block[f"{part}_low"], block[f"{part}_high"] = intervals[part]
    block |= {name: getattr(result, name) for name in _STATISTICS}

    def codes(remarks: Any) -> list[str]:
        return [
            " ".join(each.code for each in own) for own in (remarks if isinstance(result, BatchRecord) else [remarks])
        ]

    return block | {"warnings": codes(result.warnings), "ok": result.ok, "notes": codes(result.notes)}


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        is_formula = value.startswith(("\t", "\r", "\n")) or value.lstrip().startswith(tuple("=+-@＝＋－＠"))
        return "'" + value if is_formula else value
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value != value else value


def _cells(values: Any) -> Iterable[Any]:
    values = values.tolist() if isinstance(values, np.ndarray | np.generic) else values
    return map(_cell, values) if isinstance(values, list | range) else itertools.repeat(_cell(values))


def write_sheet(blocks: list[Block], stream: TextIO, with_names: bool = True) -> None:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    names = sorted(dict.fromkeys(name for block in blocks for name in block), key=lambda name: name == "error")
    plain = csv.writer(stream, lineterminator="\n")
    # A spreadsheet that splits at semicolons or tabs must not find a cell's start within a text.
    quoted = csv.writer(stream, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    if with_names:
        plain.writerow(_cells(names))
    for block in blocks:
        count = max((len(values) for values in block.values() if isinstance(values, list)), default=1)
        rows = zip(*(_cells(block.get(name, "")) for name in names), strict=False)
        for row in itertools.islice(rows, count):
            splits = any(isinstance(cell, str) and (";" in cell or "\t" in cell or "\r" in cell) for cell in row)
            (quoted if splits else plain).writerow(row)
