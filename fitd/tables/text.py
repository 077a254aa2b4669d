"""Lines of text to a `Table`, with notes on what was assumed or passed over."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from fitd.errors import InvalidRequest, name_rows
from fitd.tables.cells import Grid, TextColumn
from fitd.tables.choice import Source, choose
from fitd.tables.flags import Choice
from fitd.tables.layout import Layout, Run
from fitd.tables.lone_y import why_no_x
from fitd.tables.names import find_names
from fitd.tables.short_rows import complete_rows
from fitd.tables.splitting import SPACES, choose_delimiter, join_quoted, kind_of, shapes_of, split
from fitd.tables.table import Column, Numbers, Table


class Found(NamedTuple):
    """A table, and how it was found."""

    table: Table
    columns: Sequence[Column]
    rows: list[str]
    delimiter: str
    first_cell: int  # of a row, that makes a column
    marks: Callable[[], set[str]]  # the decimal marks that its cells prove
    blocks: list[str]  # where each block of rows in the text lies


def parse_lines(lines: list[str], *, noun: str = "line", **flags: Any) -> Table:
    """`flags` are fields of `Choice`."""
    choice = Choice(**flags)
    return find_table(source_of(lines, choice.skip or 0, noun), choice).table


def source_of(lines: list[str], skip: int, noun: str) -> Source:
    if skip >= len(lines) > 0:
        raise InvalidRequest(f"--skip {skip} leaves nothing of the {len(lines)} {noun}s", "--skip")
    return Source(lines[skip:], np.arange(skip + 1, len(lines) + 1), noun, top=lines[0] if lines else "")


def find_table(source: Source, choice: Choice) -> Found:
    delimiter, decimal, noun, block = choice.delimiter, choice.decimal, source.noun, choice.block
    notes = [f"--skip passed over {noun}s 1-{choice.skip}."] if choice.skip else []
    if delimiter is None and (declared := re.fullmatch(r'"?sep=([^\w".+-])"?\s*', source.top or source.lines[0], re.I)):
        delimiter = declared[1]  # for Excel
    _join_quoted(source, notes)
    shapes = shapes_of(source.lines)
    layout = Layout(shapes, delimiter or choose_delimiter(shapes, decimal))
    if completed := complete_rows(layout, source.lines):
        source.lines = [completed.get(index, line) for index, line in enumerate(source.lines)]
        layout = Layout(shapes_of(source.lines), layout.delimiter)
    run, whole, block_notes = choose(layout, source, block)
    names, name_lines, run = _header(layout, source, run, whole)
    if delimiter is None and decimal is None and layout.delimiter == "," and not names:
        notes += _doubt_commas(layout, source, run)
    line_numbers = source.numbers[run.rows]
    rows = [source.lines[row] for row in run.rows.tolist()]
    columns: Sequence[Column] | None = _plain_columns(rows, layout, run) if decimal != "," else None
    first_cell, marks = 0, set[str]
    if columns is None:
        cells = cells_of(rows, layout.delimiter, max(map(len, layout.distinct_kinds(run.rows))))
        names += [""] * (len(cells) - len(names))
        kept = [i for i, column in enumerate(cells) if names[i] or any(column)]
        # Delimiters that end every row make no column, nor do those that indent or frame it.
        kept = list(range(kept[0] if noun == "line" and layout.delimiter in "\t|" else 0, kept[-1] + 1))
        grid = Grid(
            [cells[i] for i in kept], line_numbers, noun, layout.delimiter, decimal, choice.date_order, choice.clock
        )
        names, columns = [names[i] for i in kept], [TextColumn(grid, i) for i in range(len(kept))]
        first_cell, marks = kept[0], lambda: {grid.decimal} if grid.decimal else grid.marks  # type: ignore[assignment]
    if name_lines and any(kind_of(shape, SPACES) == "N" for shape in shapes_of(names)):
        notes.append(f"The names of the columns were taken from {source.quote(name_lines[0])}.")
    if short := np.intersect1d(run.rows, list(completed)).astype(int).tolist():
        which = "under gaps" if layout.delimiter == SPACES else "at the end"
        notes.append(f"Cells are lacking on {_listed(source, short)}; those {which} were taken to be blank.")
    notes += block_notes + _passed_over(layout, source, run, name_lines)
    table = Table(names or [""] * len(columns), columns, line_numbers, notes, noun=noun)
    table.lacks_x = why_no_x(table, source.lines[: whole.rows[0]])
    blocks = [source.span(rows[0], rows[-1]) for each in layout.runs for rows in each.blocks()]
    return Found(table, columns, rows, layout.delimiter, first_cell, marks, blocks)


def _join_quoted(source: Source, notes: list[str]) -> None:
    if any(line.count('"') % 2 for line in source.lines if '"' in line):
        count = len(source.lines)
        source.lines, indices = join_quoted(source.lines)
        starts = np.array(indices)
        if len(long := starts[np.diff(starts, append=count) > 1]):
            notes.append(f"Quoted cells run on over several lines, first at line {source.numbers[long[0]]}.")
        source.numbers = source.numbers[starts]
        if source.counts is not None:
            source.counts = source.counts[starts]


def _header(layout: Layout, source: Source, run: Run, whole: Run) -> tuple[list[str], list[int], Run]:
    """The names, the lines that gave them, and the rows that remain."""
    first = int(whole.rows[0])
    row = split(source.lines[first], layout.delimiter)
    top = max((int(other.rows[-1]) + 1 for other in layout.runs if other.rows[-1] < first), default=0)
    row += [""] * (len(run.pattern) - len(row))
    names, lines = find_names(source.lines[top:first], row, layout.delimiter)
    if not names and (remarks := max(map(len, layout.distinct_kinds(run.rows))) - len(row)) > 0:
        names, lines = find_names(source.lines[top:first], row + [""] * remarks, layout.delimiter)
    if not names and len(run.rows) > 1 and len(row) > 2 and row == ["", *map(str, range(len(row) - 1))]:
        return row, [first], Run(run.rows[run.rows != first], run.pattern)  # pandas numbers unnamed columns
    if not names and top and layout.runs[0].pattern == run.pattern:  # the rows go on after a damaged line
        return _header(layout, source, run, layout.runs[0])
    return names, [top + line for line in lines], run


def _doubt_commas(layout: Layout, source: Source, run: Run) -> list[str]:
    """Whole numbers in pairs may be decimals that were cut at their commas."""
    first, width = int(run.rows[0]), len(run.pattern)
    if width % 2 or not all(re.fullmatch(r"0(,0)+", layout.shapes[row]) for row in run.rows):
        return []
    above = layout.neighbour(first, -1)
    if width > 2 and above == first - 1 and layout.kinds(above) == "T" * (width // 2):
        raise InvalidRequest(
            f"{source.quote(above)} names {width // 2} columns but the rows have {width} cells; if commas also mark "
            "decimals, save the file with semicolons between cells, and if not, give --delimiter ,",
            "--delimiter",
        )
    if width == 2 and (padded := next((row for row in run.rows if re.search(r",0\d", source.lines[row])), -1)) >= 0:
        message = "may be one number or two; give --decimal , for one or --delimiter , for two"
        raise InvalidRequest(f"{source.quote(padded)} {message}", "--decimal")
    return ["If the commas mark decimals in a single column, give --decimal ,"] if width == 2 else []


def _plain_columns(rows: list[str], layout: Layout, run: Run) -> list[Column] | None:
    """The columns of a table with nothing but plain numbers, which NumPy reads in a fraction of the memory."""
    if layout.distinct_kinds(run.rows) != ["N" * len(run.pattern)] or layout.delimiter == ";":
        return None
    try:
        if layout.delimiter == SPACES and not all(map(str.isascii, rows)):
            return None  # NumPy would split at a no-break space between thousands
        delimiter = None if layout.delimiter == SPACES else layout.delimiter
        return [Numbers(values) for values in np.loadtxt(rows, delimiter=delimiter, comments=None, ndmin=2).T]
    except ValueError:
        return None


def cells_of(rows: list[str], delimiter: str, width: int) -> list[list[str]]:
    # One flat list: a list for each row would keep the garbage collector busy.
    flat: list[str] = []
    padding = [""] * width
    for row in rows:
        flat += (split(row, delimiter) + padding)[:width]
    return [flat[i::width] for i in range(width)]


def _listed(source: Source, lines: list[int]) -> str:
    firsts, counts = source.numbers[lines].tolist(), [1] * len(lines) if source.counts is None else source.counts[lines]
    numbers = (number for first, count in zip(firsts, counts, strict=True) for number in range(first, first + count))
    return name_rows(numbers).replace("row", source.noun)


def _could_be_row(layout: Layout, comment: int, run: Run) -> bool:
    """Whether a comment starts with a number, or is a row but for its first cell, as `#ERR,3.2` is."""
    shape = layout.shapes[comment]
    others = [kind_of(cell, layout.delimiter) for cell in split(shape, layout.delimiter)[1:]]
    is_as_wide = len(others) == len(run.pattern) - 1
    return (is_as_wide and "N" in others) or re.match(r"(?:REM)?[\W_]*0", shape) is not None


def _passed_over(layout: Layout, source: Source, run: Run, name_lines: list[int]) -> list[str]:
    """Notes on the lines that gave neither a row nor names. Mere comments above or below the table need none."""
    first, last = int(run.rows[0]), int(run.rows[-1])
    unused = np.ones(len(source.lines), bool)
    unused[run.rows] = unused[name_lines] = False
    left = [line for line in np.flatnonzero(unused).tolist() if source.lines[line].strip(" \t" + layout.delimiter)]
    notes = []
    for side, step, end, lines in (
        ("before", -1, first, [line for line in left if line < first]),
        ("after", +1, last, [line for line in left if line > last]),
    ):
        if not any(layout.kinds(line) or _could_be_row(layout, line, run) for line in lines):
            continue
        if len(lines) == 1:
            notes.append(f"Passed over {source.quote(lines[0])} {side} the table.")
            continue
        near = layout.neighbour(end, step)
        is_doubtful = near is not None and near in lines and "0" in layout.shapes[near]
        nearest = f"; the nearest is {source.quote(near)}" if near is not None and is_doubtful else ""
        span = np.flatnonzero(unused[:first]) if step < 0 else np.arange(last + 1, lines[-1] + 1)
        notes.append(f"Passed over {_listed(source, span.tolist())} {side} the table{nearest}.")
    if inside := [line for line in left if first < line < last]:
        notes.append(f"Passed over comments among the rows: {_listed(source, inside)}.")
    return notes
