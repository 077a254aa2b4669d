"""The rows of a table that go into a fit, and why the others do not."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from fitd.errors import InvalidRequest, name_all
from fitd_cli.fitting.columns import Columns


def within(values: np.ndarray, spans: list[tuple[float, float]]) -> Any:
    return np.any([(values >= low) & (values <= high) for low, high in spans], axis=0)


class Rows:
    """A row that is left out counts under the first reason that applies to it."""

    def __init__(self, columns: Columns) -> None:
        self._columns, self._lines = columns, columns.table.lines
        self._reasons: dict[str, np.ndarray] = {}
        self.keep = np.ones(len(self._lines), bool)

    def leave_out(self, rows: np.ndarray, reason: str) -> None:
        if (self.keep & rows).any():
            self._reasons[reason] = self._reasons.get(reason, False) | (self.keep & rows)
            self.keep[rows] = False

    def left_out(self) -> dict[str, np.ndarray]:
        """Their lines, by reason."""
        return {reason: self._lines[rows] for reason, rows in self._reasons.items()}

    def refuse_text(self, read: Iterable[int], unwanted: dict[str, np.ndarray]) -> None:
        """A cell of text in one of these columns is an error, unless its row is not wanted anyway."""
        faults = self._columns.faults(read)
        is_faulty = np.isin(np.arange(len(self.keep)), list(faults))
        for reason, rows in unwanted.items():
            self.leave_out(is_faulty & rows, reason)
        if len(wanted := np.flatnonzero(is_faulty & self.keep)):
            more = f"; {len(wanted):,} rows have such cells" * (len(wanted) > 1)
            raise InvalidRequest(f"{faults[wanted[0]]}, or choose other rows with --lines{more}", "file")

    def refuse_if_none(self) -> None:
        if not self.keep.any():
            reasons = name_all(f"{len(lines):,} {reason}" for reason, lines in self.left_out().items())
            raise InvalidRequest(f"no row is left to fit; left out are {reasons}")
