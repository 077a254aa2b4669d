"""Rows of nothing but plain numbers, which Arrow reads at several hundred megabytes a second, rounded correctly."""

from __future__ import annotations

from typing import Any

import numpy as np

from fitd.tables.splitting import SPACES

_BLANKS = ["", "NA", "N/A", "n/a", "null", "NULL", "None"]


def plain_numbers(text: bytes, delimiter: str, width: int, mark: str) -> list[np.ndarray] | None:
    """A column for each cell, with NaN for blanks. None if any line is something else. Each line ends in LF."""
    import pyarrow as arrow
    from pyarrow import csv

    if not delimiter.isascii() or not text.isascii():
        return None
    names = [str(place) for place in range(width)]
    options = (
        csv.ReadOptions(use_threads=False, column_names=names, block_size=len(text) + 1),
        csv.ParseOptions(delimiter=delimiter, quote_char=False, ignore_empty_lines=False),
        csv.ConvertOptions(column_types=dict.fromkeys(names, arrow.float64()), null_values=_BLANKS, decimal_point=mark),
    )
    try:
        source = arrow.BufferReader(_single_spaced(text) if delimiter == SPACES else text)
        table = csv.read_csv(source, *options, memory_pool=arrow.system_memory_pool())
    except arrow.ArrowException:
        return None
    columns = [
        _as_numpy(column.combine_chunks() if column.num_chunks != 1 else column.chunk(0)) for column in table.columns
    ]
    has_empty_row = all(each.null_count for each in table.columns) and np.isnan(columns).all(axis=0).any()
    return None if has_empty_row else columns


def _as_numpy(column: Any) -> np.ndarray:
    """From its buffers: Arrow's own way imports pandas, if that is installed."""
    valid, data = column.buffers()
    values = np.frombuffer(data, float, len(column), 8 * column.offset).copy()
    if column.null_count:
        values[
            np.unpackbits(np.frombuffer(valid, np.uint8), bitorder="little")[column.offset :][: len(column)] == 0
        ] = np.nan
    return values


def _single_spaced(text: bytes) -> np.ndarray:
    """With one space between cells, and none around a line."""
    codes = np.frombuffer(text.replace(b"\t", b" ") if b"\t" in text else text, np.uint8)
    for side in 1, -1:  # first all of a run but its last, and that too at a line's end; then that at a line's start
        if (is_spare := (codes == ord(" ")) & (np.roll(codes, -side) <= ord(" "))).any():
            codes = codes[~is_spare]
    return codes
