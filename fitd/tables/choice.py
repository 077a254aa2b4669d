"""Chooses among the tables of a file, and refuses where rows would be lost or the choice is open."""

from __future__ import annotations

import re
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fitd.errors import InvalidRequest, name_all
from fitd.tables.layout import Layout, Run
from fitd.tables.splitting import DELIMITERS, SPACES, count_values, split

_MINOR = 4  # a table this many times shorter than the longest is part of the header or the footer
_FEW = 5  # rows, if it is of the same sort as the longest
_SECTION = re.compile(r"\s*(\[[\w ]+\]|\$\w+:)\s*")
_LISTED = 6


class NoRows(InvalidRequest):
    """The lines hold no table at all."""


@dataclass
class Source:
    """The lines of a file, and how messages refer to them."""

    lines: list[str]
    numbers: np.ndarray
    noun: str  # "line", or "row" in a sheet
    counts: np.ndarray | None = None  # in a thinned text, how many lines each stands for
    top: str = ""  # the first line of the file, even if that is skipped

    def size(self, run: Run) -> int:
        return len(run.rows) if self.counts is None else int(self.counts[run.rows].sum())

    def span(self, first: int, last: int) -> str:
        start, end = self.numbers[first], self.numbers[last]
        return f"{self.noun} {start}" if start == end else f"{self.noun}s {start}-{end}"

    def quote(self, line: int) -> str:
        text = " ".join(self.lines[line].split())
        return f"{self.span(line, line)} ({text if len(text) <= 50 else text[:47] + '...'!r})"


def choose(layout: Layout, source: Source, block: int | None) -> tuple[Run, Run, list[str]]:
    """The rows to read, the run that they are part of, and notes on the others."""
    if not layout.runs:
        example = f"; the last with content is {source.quote(layout.content[-1])}" if len(layout.content) else ""
        hint = "; if it is data, check --delimiter and --encoding" if example and source.noun == "line" else ""
        raise NoRows(f"no {source.noun} holds a row of numbers{example}{hint}", "file")
    blocks = [(rows, run) for run in layout.runs for rows in run.blocks()]
    shown = [f"{i} ({source.span(rows[0], rows[-1])})" for i, (rows, _) in enumerate(blocks[:_LISTED], 1)]
    listing = name_all(shown + [f"so on to {len(blocks)}"] * (len(blocks) > _LISTED))
    if block is not None:
        if not 1 <= block <= len(blocks):
            raise InvalidRequest(f"--block {block}: there is no such block; choose from {listing}", "--block")
        rows, run = blocks[block - 1]
        return Run(rows, run.pattern), run, [f"This is block {block} of {len(blocks)}."]
    main = max(layout.runs, key=lambda run: source.size(run) * min(count_values(run.pattern), 2))
    way_out = f"correct it or mark it with #, or read one block with --block: {listing}"
    _check_ends(layout, source, main, way_out)
    _check_others(layout, source, main, listing, way_out)
    _check_size_line(layout, source, main)
    notes = []
    if (parts := sum(run is main for _, run in blocks)) > 1:
        notes.append(f"{parts} blocks parted by blank or comment {source.noun}s were read as one table.")
    if len(layout.runs) > 1:
        notes.append("Shorter blocks of numbers elsewhere in the file were not read.")
    if notes:
        notes[-1] += f" --block chooses one of {listing}."
    return main, main, notes


def _check_ends(layout: Layout, source: Source, run: Run, way_out: str) -> None:
    """Refuse a line next to the rows that looks like one of them, damaged."""
    first, last = int(run.rows[0]), int(run.rows[-1])
    before, after = layout.neighbour(first, -1), layout.neighbour(last, +1)
    if before is not None and first - before <= run.spacing and _is_first_row(layout, before, run):
        fault = _describe(layout, source, before, run)
        raise InvalidRequest(f"{fault}; correct it, or pass over it with --skip {source.numbers[before]}", "file")
    if after is not None and after - last <= run.spacing and layout.resembles_row(after, run.pattern):
        raise InvalidRequest(f"{_describe(layout, source, after, run)}; {way_out}", "file")


def _check_size_line(layout: Layout, source: Source, run: Run) -> None:
    """Refuse a first row that gives the numbers of rows and columns below it, unless those too are whole numbers."""
    first, size = int(run.rows[0]), [str(source.size(run) - 1), "2"]
    if len(run.rows) <= _FEW or sorted(split(source.lines[first], layout.delimiter)) != sorted(size):
        return
    if layout.is_heading(layout.neighbour(first, -1), run.pattern):
        return
    if all(re.search(r"0\.0", layout.shapes[row]) for row in run.rows[1 : _FEW + 1]):
        raise InvalidRequest(
            f"{source.quote(first)} may be the table's size; if so, give --skip {source.numbers[first]}, and if it is "
            "data, write its numbers with a point",
            "--skip",
        )


def _is_first_row(layout: Layout, line: int, run: Run) -> bool:
    """Whether a line of numbers above the rows is data, and not the count, size or wavelength that ends a header."""
    if not layout.resembles_row(line, run.pattern) or layout.is_heading(line, run.pattern):
        return False
    if any(other.rows[-1] == line for other in layout.runs):
        return True
    above = layout.neighbour(line, -1)
    if len(run.pattern) > 1 and layout.is_heading(above, run.pattern):
        return True
    return above is None and len(re.findall(r"0\.0", layout.shapes[line])) > 1


def _check_others(layout: Layout, source: Source, main: Run, listing: str, way_out: str) -> None:
    """Refuse if another run could be the table that is wanted, or more of this one."""
    for upper, lower in pairwise(layout.runs):
        start, stop = np.searchsorted(layout.content, [upper.rows[-1], lower.rows[0]])
        between = layout.content[start + 1 : stop]
        other = lower if upper.rows[0] >= main.rows[0] else upper
        is_minor = _MINOR * source.size(other) <= source.size(main) or len(other.rows) == 1
        if other.pattern != main.pattern:
            if is_minor or (other.pattern.lstrip("_").startswith("T") and "T" not in main.pattern):
                continue
        elif is_minor and len(other.rows) <= _FEW and _is_header(layout, between, other, main):
            continue
        if upper.pattern == lower.pattern and len(between) and not layout.is_heading(between[-1], lower.pattern):
            raise InvalidRequest(f"{_describe(layout, source, between[0], upper)}; {way_out}", "file")
        parted = f", parted by {source.quote(between[0])}" if len(between) else ""
        raise InvalidRequest(f"there are several tables{parted}; choose with --block: {listing}", "--block")


def _is_header(layout: Layout, lines: np.ndarray, other: Run, main: Run) -> bool:
    """Whether the lines between two runs of one sort are part of a header or a footer, and not damage."""
    if any(_SECTION.fullmatch(layout.shapes[line]) for line in lines):
        return True
    if other.rows[0] > main.rows[0]:
        return False
    if len(lines) == len(other.rows) == 1:  # "Start,Step", their values, and then the names of the columns
        cells = layout.shapes[lines[0]].split(layout.delimiter)
        is_named = layout.is_heading(layout.neighbour(int(other.rows[0]), -1), main.pattern)
        return is_named and layout.delimiter != SPACES and len(set(cells)) >= len(main.pattern.rstrip("_")) > 1
    return len({layout.shapes[line] for line in lines if not layout.resembles_row(line, main.pattern)}) > 1


def _describe(layout: Layout, source: Source, line: int, run: Run) -> str:
    count, usual = len(layout.kinds(line)), len(run.pattern)
    if count == usual or not layout.resembles_row(line, run.pattern):
        return f"{source.quote(line)} is not a row of numbers like the rest"
    parted = f" parted by {DELIMITERS.get(layout.delimiter, repr(layout.delimiter))}" if source.noun == "line" else ""
    if (count, usual, layout.delimiter) == (1, 2, ","):
        parted += " (if they mark decimals, give --decimal ,)"
    return f"{source.quote(line)} has {count} cell{'s' * (count != 1)} where the rest have {usual}{parted}"
