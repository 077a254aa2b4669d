"""A long text as a table, in little more memory than its numbers: found in the thinned text, then filled in."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from fitd.errors import InvalidRequest
from fitd.tables.cells import Grid, TextColumn
from fitd.tables.choice import Source
from fitd.tables.decoding import decode, encoding_of
from fitd.tables.flags import Choice
from fitd.tables.plain import plain_numbers
from fitd.tables.source import Content
from fitd.tables.table import Column, Reading, Table
from fitd.tables.text import Found, cells_of, find_table
from fitd.tables.thinning import Piece, Rows, pieces_of, thinned, usual_rows

_WITNESSES = 200  # kept rows that are read with each piece, for the marks, the order of dates and their origin


class _Disagreement(Exception):
    """The rows that were left out would have changed how the others are read."""


class _Filled:
    """A column in parts, which are joined only when it is asked for."""

    is_numeric = True

    def __init__(self, kept: Reading) -> None:
        self.kept, self.parts = kept, list[np.ndarray]()
        self.notes, self.faults = dict.fromkeys(kept.notes), dict[int, str]()

    def read(self, label: str) -> Reading:
        return Reading(np.concatenate(self.parts), list(self.notes), self.faults)


def read_long(content: Content, choice: Choice) -> Found | None:
    """None if the file has to be read whole."""
    try:
        sample = next(itertools.islice(pieces_of(content), 1, None), b"")
        if (rows := usual_rows(sample, choice.delimiter, choice.decimal)) is None:
            return None
        thin = thinned(content, rows, choice.skip or 0)
        name, notes = encoding_of(content.head, content.encoding)
        lines, more = decode(thin.text, name and "utf-8")
        found = find_table(Source(lines, thin.lines, "line", thin.counts), choice)
        if found.delimiter != rows.delimiter:
            return None
        found = found._replace(table=_Filling(found, rows, choice).whole(thin.pieces, content))
    except (_Disagreement, UnicodeError):
        return None
    found.table.notes += notes + more
    return found


class _Filling:
    def __init__(self, found: Found, rows: Rows, choice: Choice) -> None:
        self._found, self._table, self._rows, self._choice = found, found.table, rows, choice
        self._columns: list[Column] = list(found.columns)
        self._filled: dict[int, _Filled] = {}
        for index in self._table.numeric:
            try:
                self._columns[index] = self._filled[index] = _Filled(
                    found.columns[index].read(self._table.label(index))
                )
            except InvalidRequest:  # it says so again when it is used
                continue
        self._witnesses = np.unique(np.linspace(0, len(self._table) - 1, _WITNESSES).astype(int))

    def whole(self, pieces: list[Piece], content: Content) -> Table:
        kept, done, size = self._table.lines, 0, 0
        texts = pieces_of(content) if any(each.gaps and each.numbers is None for each in pieces[1:]) else None
        spans: list[np.ndarray | range] = []
        for number, piece in enumerate(pieces):
            text = next(texts) if texts else next(pieces_of(content)) if not number else b""
            for lines, readings in self._gaps(piece, text):
                upto = int(np.searchsorted(kept, lines.start))
                for index, column in self._filled.items():
                    self._add_kept(column, done, upto, size)
                    column.parts.append(readings[index].values)
                    column.faults |= {size + upto - done + row: why for row, why in readings[index].faults.items()}
                spans += [kept[done:upto], lines]
                done, size = upto, size + upto - done + len(lines)
        for column in self._filled.values():
            self._add_kept(column, done, len(kept), size)
        numbers, at = np.empty(size + len(kept) - done, np.int32 if kept[-1] < 2**31 else np.int64), 0
        for span in *spans, kept[done:]:
            numbers[at : at + len(span)] = np.arange(span.start, span.stop) if isinstance(span, range) else span
            at += len(span)
        return Table(self._table.names, self._columns, numbers, self._table.notes, lacks_x=self._table.lacks_x)

    def _add_kept(self, column: _Filled, start: int, stop: int, at: int) -> None:
        column.parts.append(column.kept.values[start:stop])
        if column.kept.faults:
            column.faults |= {
                at + row - start: column.kept.faults[row] for row in range(start, stop) if row in column.kept.faults
            }

    def _gaps(self, piece: Piece, text: bytes) -> Iterator[tuple[range, dict[int, Reading]]]:
        """Those that lie within the table, with each column's reading of them."""
        kept, first = self._table.lines, piece.first_line
        before = np.array([first + start - 1 for start, _ in piece.gaps], int)
        is_own = kept[np.searchsorted(kept, before).clip(max=len(kept) - 1)] == before
        gaps = list(itertools.compress(piece.gaps, is_own))
        if not gaps:
            return
        numbers, rows = piece.numbers, list[bytes]()
        if numbers is None:
            lines = text.split(b"\n")
            rows = [line for start, stop in gaps for line in lines[start:stop]]
            if self._rows.mark:
                numbers = plain_numbers(
                    b"\n".join([*rows, b""]), self._rows.delimiter, len(self._rows.kinds), self._rows.mark
                )
        spans = [range(first + start, first + stop) for start, stop in gaps]
        readings = self._of_text(rows, spans) if numbers is None else self._of_numbers(numbers)
        at = 0
        for span in spans:
            yield span, {index: _part(reading, at, at + len(span)) for index, reading in readings.items()}
            at += len(span)

    def _of_numbers(self, numbers: list[np.ndarray]) -> dict[int, Reading]:
        readings = {place - self._found.first_cell: Reading(values) for place, values in enumerate(numbers)}
        unread = [each.values for index, each in readings.items() if index not in self._filled]
        marks = self._found.marks()
        if (
            self._filled.keys() - readings.keys()
            or marks - {self._rows.mark}
            or not all(np.isnan(each).all() for each in unread)
        ):
            raise _Disagreement
        return readings

    def _of_text(self, rows: list[bytes], spans: list[range]) -> dict[int, Reading]:
        """After the witnesses, which must read as they did without these rows."""
        found, count, readings = self._found, len(self._witnesses), {}
        texts = [found.rows[row] for row in self._witnesses.tolist()] + b"\n".join(rows).decode().split("\n")
        cells = cells_of(texts, found.delimiter, found.first_cell + len(self._table.names))[found.first_cell :]
        lines = np.concatenate(
            [self._table.lines[self._witnesses], *(np.arange(each.start, each.stop) for each in spans)]
        )
        grid = Grid(
            cells, lines, "line", found.delimiter, self._choice.decimal, self._choice.date_order, self._choice.clock
        )
        for index, column in self._filled.items():
            try:
                reading = TextColumn(grid, index).read(self._table.label(index))
            except InvalidRequest:
                raise _Disagreement from None
            if not np.array_equal(reading.values[:count], column.kept.values[self._witnesses], equal_nan=True):
                raise _Disagreement
            if not column.notes:  # each piece would quote another of its cells
                column.notes = dict.fromkeys(reading.notes)
            readings[index] = _part(reading, count, len(texts))
        return readings


def _part(reading: Reading, start: int, stop: int) -> Reading:
    faults = {row - start: why for row, why in reading.faults.items() if start <= row < stop}
    return Reading(reading.values[start:stop], (), faults)
