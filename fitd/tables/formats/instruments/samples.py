"""The rows of an oscilloscope's export, which may number many millions."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fitd.errors import InvalidRequest
from fitd.tables.cells import Grid, TextColumn, proven_mark
from fitd.tables.decoding import decode, encoding_of
from fitd.tables.formats.base import Choice
from fitd.tables.plain import plain_numbers
from fitd.tables.source import Content, refusing_damage
from fitd.tables.splitting import split
from fitd.tables.table import Reading
from fitd.tables.thinning import pieces_of


class Samples:
    """A column in parts, which are joined only when it is asked for."""

    is_numeric = True

    def __init__(self) -> None:
        self._parts, self._notes, self._faults = list[np.ndarray](), list[str](), dict[int, str]()

    def add(self, reading: Reading) -> None:
        done = sum(map(len, self._parts)) if reading.faults else 0
        self._faults |= {done + row: why for row, why in reading.faults.items()}
        self._notes = self._notes or list(reading.notes)
        self._parts.append(reading.values)

    def within(self, rows: range) -> Samples:
        values, notes, faults = self.read("")
        kept = {row - rows.start: why for row, why in faults.items() if row in rows}
        part = Samples()
        part.add(Reading(values[rows.start : rows.stop].copy(), notes, kept))
        return part

    def read(self, label: str) -> Reading:
        return Reading(np.concatenate(self._parts), self._notes, self._faults)


def read_samples(
    content: Content, choice: Choice, top: int, delimiter: str, used: Sequence[int]
) -> tuple[list[Samples], np.ndarray]:
    """The `used` columns from the line with the index `top` on, and each row's line. No cell may follow the last."""
    columns, numbers, line = [Samples() for _ in used], [], top + 1
    first = [cell for row in content.first_lines[top:-1][:200] for cell in _cells(row, delimiter, used)]
    mark = choice.decimal or proven_mark(first)
    encoding = encoding_of(content.head, content.encoding)[0] and "utf-8"
    with refusing_damage("oscilloscope"):
        for place, piece in enumerate(pieces_of(content)):
            # The first piece is read by cell, so that a short file does not wait for Arrow.
            if place and (readings := _plain(piece, delimiter, used, mark or ".")):
                count = len(readings[0].values)
                lines = np.arange(line, line + count, dtype=np.int32)
            else:
                rows = decode(piece, encoding)[0][0 if place else top :]
                count, (readings, lines) = len(rows), _by_cell(rows, line, delimiter, used, mark)
            for column, reading in zip(columns, readings, strict=False):
                column.add(reading)
            numbers.append(lines)
            line += count
    if not any(map(len, numbers)):
        raise InvalidRequest("no samples follow the header", "file")
    return columns, np.concatenate(numbers)


def _cells(line: str, delimiter: str, used: Sequence[int]) -> list[str]:
    row = split(line, delimiter)
    return [row[place] for place in used if place < len(row)]


def _plain(piece: bytes, delimiter: str, used: Sequence[int], mark: str) -> list[Reading] | None:
    width = len(split(piece[: piece.index(b"\n")].decode("latin-1"), delimiter))
    columns = plain_numbers(piece, delimiter, width, mark) if width > used[-1] and mark != delimiter else None
    if columns is None or not all(np.isnan(each).all() for each in columns[used[-1] + 1 :]):
        return None
    return [Reading(columns[place]) for place in used]


def _by_cell(
    rows: list[str], first_line: int, delimiter: str, used: Sequence[int], mark: str | None
) -> tuple[list[Reading], np.ndarray]:
    cells: list[list[str]] = [[] for _ in used]
    lines, width = [], used[-1] + 1
    for line, text in enumerate(rows, first_line):
        if not any(row := split(text, delimiter)) or row[0].startswith("#"):
            continue
        if len(row) < width or any(row[width:]):
            raise InvalidRequest(f"line {line} does not have the {width} cells of a row; correct or remove it", "file")
        lines.append(line)
        for column, place in zip(cells, used, strict=True):
            column.append(row[place])
    grid = Grid(cells, np.array(lines, np.int32), "line", delimiter, mark, None)
    return [TextColumn(grid, n).read(f"column {place + 1}") for n, place in enumerate(used) if lines], grid.lines
