"""Rows that lack cells, where the file shows which: the last ones, or those under a gap in aligned columns."""

from __future__ import annotations

import re

import numpy as np

from fitd.tables.layout import Layout, Run
from fitd.tables.names import REACH, find_names
from fitd.tables.splitting import SPACES, split, weight

_ROW_WEIGHT = 0.5  # the least `weight` of a line that is taken for a row, and not for a setting or a sentence


def complete_rows(layout: Layout, lines: list[str]) -> dict[int, str]:
    """Short rows by the index of their line, written out in full. The other short rows are left to be refused."""
    is_row = layout.measure(weight) >= _ROW_WEIGHT
    widths, needed = layout.measure(len), layout.measure(lambda kinds: len(kinds.rstrip("T_")))
    completed: dict[int, str] = {}
    for start, stop in np.flatnonzero(np.diff(is_row[layout.content], prepend=False, append=False)).reshape(-1, 2):
        rows = layout.content[start:stop]
        width = int(needed[rows].max())
        short = rows[widths[rows] < width]
        # A last row that alone is short was cut off, perhaps within a number. A number alone at the top is a count.
        if not len(short) or short[0] == rows[-1] or (short[-1] == rows[0] and widths[rows[0]] == 1):
            continue
        widest = split(lines[rows[needed[rows].argmax()]], layout.delimiter)[:width]
        names, _ = find_names(lines[max(0, rows[0] - REACH) : rows[0]], widest, layout.delimiter)
        if not names or not all(names[1:]):
            continue
        for block in Run(rows, "").blocks():
            full = [lines[row] for row in block[widths[block] >= width]]
            if full:  # or else the block is another table
                own = {row: lines[row] for row in block[widths[block] < width].tolist()}
                completed |= _aligned(own, full, width) if layout.delimiter == SPACES else _padded(own, layout, width)
    return completed


def _padded(short: dict[int, str], layout: Layout, width: int) -> dict[int, str]:
    return {row: line + layout.delimiter * (width - len(layout.kinds(row))) for row, line in short.items()}


def _aligned(short: dict[int, str], full: list[str], width: int) -> dict[int, str]:
    """Each cell goes to the column whose left or right edge it shares. Single spaces show no columns."""
    if not short or any("\t" in line or '"' in line or "  " not in line for line in full):
        return {}
    spans = [[word.span() for word in re.finditer(r"\S+", line)][:width] for line in full]
    if any(len(row) < width for row in spans):
        return {}
    edges = np.array(spans)
    is_straight = (edges == edges[0]).all(axis=0)
    if not is_straight.any(axis=1).all():
        return {}
    completed = {}
    for row, line in short.items():
        words = list(re.finditer(r"\S+", line))
        places = [np.flatnonzero(((edges[0] == word.span()) & is_straight).any(axis=1)) for word in words]
        cells = {int(place[0]): word[0] for place, word in zip(places, words, strict=True) if len(place) == 1}
        if len(cells) == len(words):
            completed[row] = " ".join(cells.get(column, "nan") for column in range(width))
    return completed
