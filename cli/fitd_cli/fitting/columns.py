"""What a COL means: a column by name or number, or a formula over columns."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from fitd.errors import InvalidRequest
from fitd.formulas.complex_parts import split
from fitd.formulas.expression import substitute, symbol
from fitd.formulas.interpret import evaluate
from fitd.formulas.parser import parse
from fitd.tables import Table
from fitd.tables.table import with_unit
from fitd_cli.syntax import is_number, items, refusal

_MAY_BE_VALUES = ("--sigma", "--weight", "--sigma-x", "--bin-width")


class Column(NamedTuple):
    values: np.ndarray
    label: str  # for the report
    name: str  # for an axis or a cell
    read: frozenset[int] = frozenset()  # the table's columns that it comes from
    unit: str = ""

    @property
    def title(self) -> str:
        return with_unit(self.name, self.unit)


def computed(text: str, flag: str, value_of: Callable[[str], Any]) -> np.ndarray:
    """A formula's values. The interpreter knows real numbers only, so each complex input goes in as two."""
    expr, names = parse(text, flag)
    inputs, parts = {}, {}
    for name in names:
        values = value_of(name)
        inputs[name] = np.real(values)
        if np.iscomplexobj(values):
            inputs[f"{name}.imag"] = np.imag(values)
            parts[name] = symbol(name) + parse("1j").expr * symbol(f"{name}.imag")
    expr = substitute(expr, parts)
    real, imaginary = evaluate(split(expr, flag), inputs)
    return real + 1j * imaginary if expr.is_complex else real


def constant(text: str) -> Column | None:
    """A whole number names a column; one with a point or an exponent is a value."""
    if is_number(text) and not text.strip().lstrip("+-").isdecimal():
        return Column(np.array(float(text)), f"the value {float(text):g}", text)
    return None


def _hint(text: str, flag: str) -> str:
    """What else may have been meant by a column that does not exist."""
    if flag in _MAY_BE_VALUES and text.isdecimal():
        return f"; for the value {text}, write {text}.0"
    if flag == "--sigma" and text.endswith("%") and is_number(text[:-1]):
        return f'; for {text} of y, write "{float(text[:-1]) / 100:g}*abs(y)"'
    return ""


class Columns:
    """Each column of the table is read once."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self._read: dict[int, Column] = {}
        self._faults: dict[int, Mapping[int, str]] = {}

    def at(self, index: int) -> Column:
        if index not in self._read:
            table = self.table
            name = table.names[index] or f"column {index + 1}"
            values, self._faults[index] = table.column_with_faults(index)
            self._read[index] = Column(values, table.label(index), name, frozenset([index]), table.units[index])
        return self._read[index]

    def blank(self, read: Iterable[int]) -> np.ndarray:
        """Whether each row lacks a number in one of these columns."""
        blank = np.zeros(len(self.table), bool)
        for index in read:
            blank |= np.isnan(self.at(index).values)
        return blank

    def faults(self, read: Iterable[int]) -> dict[int, str]:
        """By row, the complaint about a cell in these columns that is neither blank nor a number."""
        return {row: fault for index in sorted(read, reverse=True) for row, fault in self._faults[index].items()}

    def index_of(self, text: str) -> int | None:
        try:
            return self.table.find(text, "")
        except InvalidRequest:
            return None

    def listed(self, texts: Iterable[str], flag: str) -> list[str]:
        """A COL for each item of the lists, and for each numeric column of a FIRST:LAST."""
        found = []
        for text in texts:
            for item in [text] if text in self.table.names else items([text]) or [text]:
                first, colon, last = map(str.strip, item.partition(":"))
                if not colon or self.index_of(item) is not None:
                    found.append(item)
                    continue
                low, high = self.table.find(first or 1, flag), self.table.find(last or len(self.table.names), flag)
                within = [str(index + 1) for index in self.table.numeric if low <= index <= high]
                if not within:
                    raise refusal(flag, f"no column in {item} holds numbers")
                found += within
        return found

    def get(self, text: str, flag: str, roles: Mapping[str, Column] | None = None) -> Column:
        """`roles` are x and y, so far as they are settled, for a formula to use."""
        if (index := self.index_of(text)) is not None:
            return self.at(index)
        if flag in _MAY_BE_VALUES and (value := constant(text)):
            return value
        if not text.strip() or is_number(text) or not (text.isidentifier() or re.search(r"[-+*/<>=(^$]", text)):
            try:
                self.table.find(text, flag)
            except InvalidRequest as error:
                raise InvalidRequest(f"{error}{_hint(text, flag)}", flag) from None
        read: set[int] = set()

        def value_of(name: str) -> np.ndarray:
            column = self._meaning(name, flag, roles or {})
            read.update(column.read)
            return column.values

        values = computed(text, flag, value_of)
        if not values.ndim and flag not in _MAY_BE_VALUES:
            raise refusal(flag, f"{text!r} uses no column; in a formula, column 2 is col2")
        inputs = ", ".join(self.table.label(index) for index in sorted(read))
        return Column(values, f"{text} from {inputs}" if read else text, text, frozenset(read))

    def _meaning(self, name: str, flag: str, roles: Mapping[str, Column]) -> Column:
        index = self.index_of(name)
        if index is not None and name in roles and index not in roles[name].read:
            choices = f"{self.table.label(index)} or the fit's {name}, {roles[name].label}"
            raise refusal(flag, f"{name!r} could be {choices}; name the column by number, as in col{index + 1}")
        if index is None and name in roles:
            return roles[name]
        if index is None and name in ("line", "index"):
            return Column(self.table.lines if name == "line" else np.arange(len(self.table)), name, name)
        if index is None and re.fullmatch("col[0-9]+", name):
            name = name.removeprefix("col")
        return self.at(self.table.find(name, flag))
