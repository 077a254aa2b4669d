"""Cells of text to numbers: missing values, decimal commas, thousands, Fortran exponents and units."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fitd.errors import InvalidRequest
from fitd.tables import dates
from fitd.tables.table import Reading

MISSING = frozenset(
    {"", "-", "--", "---", "—", ".", "?", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nat", "null", "none", "missing"}
    | {"#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"}  # a spreadsheet's formula that gave no value
    | {"nan(ind)", "-nan(ind)", "nan(snan)"}  # from C on Windows
)
NOT_FINITE = re.compile(r"[+-]?(?:nan|inf|infinity)", re.I | re.A)
SPREADSHEET_ERROR = re.compile(r"#(?:N/A|NA\b|[A-Z/0]+[!?])", re.I)
UNIT = r"(?: ?[%°][CF]?| [^\d\s,;.+-][^\d\s,;]{0,5})"

_WINDOWS_NAN = re.compile(r"[+-]?1[.,]#(?:IND|[QS]NAN)0*", re.I)
_WITH_UNIT = re.compile(rf"(.*\d)({UNIT})")
_NUMBER_LIKE = re.compile(r"[-+(<>~$€£]*[.,]?\d[\d.,'’\s]*(?:[eEdD]?[+-]?\d+)?[-)]?(?:\s?[^\d\s]{1,6})?")
_GROUP = r"[ '’\xa0\u2009\u202f]"
# Fortran drops the letter before an exponent of three digits: 0.5-100.
_EXPONENT = r"(?:[eEdD]([+-]?\d+)|([+-]\d{3}))?"
_NUMBER = {
    mark: re.compile(
        rf"([+-]?)(?=\{mark}?\d)(\d*|[1-9]\d{{0,2}}(?:(?:\{other}\d{{3}})+|(?:{_GROUP}\d{{3}})+))(\{mark}\d*)?{_EXPONENT}",
        re.A,
    )
    for mark, other in (".,", ",.")
}
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_PLAIN = {mark: re.compile(rf"[-+0-9eE\{mark}\n]*") for mark in ".,"}
_MARK_NAMES = {".": "point", ",": "comma"}


@dataclass
class Grid:
    """The cells of a table by column, with what is known of their notation."""

    cells: Sequence[Sequence[str]]
    lines: np.ndarray
    noun: str  # "line", or "row" in a sheet
    delimiter: str
    decimal: str | None
    date_order: str | None
    clock: str | None = None

    @cached_property
    def marks(self) -> set[str]:
        """The decimal marks that some cell proves to be in use."""
        return {mark for cells in self.cells if (mark := proven_mark(cells))}


class TextColumn:
    """One column of a `Grid`."""

    def __init__(self, grid: Grid, index: int) -> None:
        self._grid = grid
        self._index = index

    @cached_property
    def is_numeric(self) -> bool:
        # Generous, so that a damaged column is refused when used, and not passed over for its neighbour.
        cells = [cell for cell in self._grid.cells[self._index] if cell.lower() not in MISSING]
        sample = cells[:: len(cells) // 200 + 1]
        count = sum(bool(_NUMBER_LIKE.fullmatch(c) or NOT_FINITE.fullmatch(c)) or dates.is_stamp(c) for c in sample)
        return 5 * count >= len(sample) > 0

    def read(self, label: str) -> Reading:
        grid = self._grid
        cells, notes = self._with_partner(label)
        rows = [row for row, cell in enumerate(cells) if cell.lower() not in MISSING]
        if not rows:
            raise InvalidRequest(f"{label} is empty", "file")

        values = np.full(len(cells), np.nan)
        present = [cells[row] for row in rows]
        if 2 * sum(map(dates.is_stamp, present[:9])) > len(present[:9]):
            return self._read_times(cells, rows, label, notes)
        if unit := _shared_unit(present):
            present = [cell.removesuffix(unit) for cell in present]
            notes.append(f"In {label}, the unit {unit.strip()!r} after each number was left out.")
        mark = grid.decimal or proven_mark(present) or self._mark_of_table(present, label, rows, notes)
        numbers = _to_floats(present, mark)
        faults = {}
        for bad in (index for index, number in enumerate(numbers) if number is None):
            faults[rows[bad]] = f"{self._where(rows[bad], label)}: {self._fault(cells[rows[bad]], mark, rows[bad])}"
            if not self.is_numeric:
                raise InvalidRequest(faults[rows[bad]], "file")
        if mark == "," and not grid.decimal:
            notes.append("Numbers were read with a decimal comma.")
        other = "." if mark == "," else ","
        if grouped := next((cell for cell in present if other in cell and _NUMBER[mark].fullmatch(cell)), None):
            notes.append(f"In {label}, the {_MARK_NAMES[other]} in {grouped} was read as a thousands separator.")
        values[rows] = numbers
        return Reading(values, notes, faults)

    def _where(self, row: int, label: str) -> str:
        return f"{self._grid.noun} {self._grid.lines[row]}, {label}"

    def _read_times(self, cells: Sequence[str], rows: list[int], label: str, notes: list[str]) -> Reading:
        def read(rows: list[int]) -> tuple[np.ndarray, list[str]]:
            stamps = [cells[row] for row in rows]
            return dates.to_seconds(
                stamps, self._grid.date_order, self._grid.clock, label, lambda at: self._where(rows[at], label)
            )

        values, faults = np.full(len(cells), np.nan), {}
        try:
            values[rows], more = read(rows)
        except InvalidRequest:  # only now is it worth the time to sort out the cells of text
            for row in (row for row in rows if not dates.is_stamp(cells[row])):
                faults[row] = f"{self._where(row, label)}: {cells[row][:60]!r} is not a date or a time; correct it"
            rows = [row for row in rows if row not in faults]
            values[rows], more = read(rows)
        return Reading(values, notes + more, faults)

    def _with_partner(self, label: str) -> tuple[Sequence[str], list[str]]:
        """The cells, joined with the next or the last column's if one holds the date and the other the time."""
        cells = self._grid.cells
        for left in (self._index, self._index - 1):
            if 0 <= left < len(cells) - 1 and dates.are_date_and_time(cells[left][0], cells[left + 1][0]):
                pairs = zip(cells[left], cells[left + 1], strict=True)
                joined = ["" if {date.lower(), time.lower()} & MISSING else f"{date} {time}" for date, time in pairs]
                return joined, [f"For {label}, the date and the time in columns {left + 1} and {left + 2} were joined."]
        return cells[self._index], []

    def _mark_of_table(self, cells: list[str], label: str, rows: list[int], notes: list[str]) -> str:
        """The decimal mark for a column that has only whole numbers and the likes of 1,234 and 1.234."""
        grid = self._grid
        doubtful = [index for index, cell in enumerate(cells) if _EITHER_WAY.fullmatch(cell)]
        if not doubtful:
            return "."
        cell = cells[doubtful[0]]
        used = {cells[index][-4] for index in doubtful}
        has_whole_numbers = len(doubtful) < len(cells)
        if used == {"."} and "," not in grid.marks:
            if grid.marks or grid.delimiter != ";":
                return "."
            if not has_whole_numbers:
                notes.append(f"In {label}, the point in {cell} was read as a decimal point; if not, give --decimal ,")
                return "."
        elif len(used) == len(grid.marks) == 1 and (used == {","} or has_whole_numbers):
            return next(iter(grid.marks))
        raise InvalidRequest(
            f"{self._where(rows[doubtful[0]], label)}: the {_MARK_NAMES[cell[-4]]} in {cell!r} may mark "
            "decimals or thousands; give --decimal , or --decimal .",
            "--decimal",
        )

    def _fault(self, cell: str, mark: str, row: int) -> str:
        fault = f"{cell[:60]!r} is not a number"
        if _to_float(cell, "." if mark == "," else ",") is not None:
            return f"{fault} with a decimal {_MARK_NAMES[mark]}; check --decimal, or correct the cell"
        if not self.is_numeric:
            return f"{fault}; choose a column of numbers"
        skip = f" (--skip {self._grid.lines[0]} passes over a header)" if row == 0 else ""
        return f"{fault}; correct the cell or leave it blank{skip}"


def _shared_unit(cells: list[str]) -> str:
    found = _WITH_UNIT.fullmatch(cells[0])
    return found[2] if found and all(cell.endswith(found[2]) for cell in cells) else ""


def proven_mark(cells: Sequence[str]) -> str | None:
    """The decimal mark of the first cell that is a number under only one of the two."""
    for cell in cells:
        if "." in cell or "," in cell:
            point, comma = (_to_float(cell, mark) is not None for mark in ".,")
            if point != comma:
                return "." if point else ","
    return None


def _to_floats(cells: list[str], mark: str) -> list[float | None]:
    if _PLAIN[mark].fullmatch(text := "\n".join(cells)):
        try:
            return list(map(float, cells if mark == "." else text.replace(",", ".").split("\n")))
        except ValueError:
            pass  # the long way finds the cell
    return [_to_float(cell, mark) for cell in cells]


def _to_float(cell: str, mark: str) -> float | None:
    if not (found := _NUMBER[mark].fullmatch(cell)):
        return float(cell) if NOT_FINITE.fullmatch(cell) else np.nan if _WINDOWS_NAN.fullmatch(cell) else None
    sign, whole, fraction, exponent, bare_exponent = found.groups("")
    if bare_exponent and len(fraction) < 2:
        return None
    digits = whole if whole.isdigit() else re.sub(r"\D", "", whole)
    return float(f"{sign}0{digits}.{fraction[1:]}e{exponent or bare_exponent or 0}")
