"""Data that were taken from a file, with the account of where they came from."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fitd.errors import name_rows
from fitd.tables import Table


def name_lines(lines: Iterable[int], noun: str = "line") -> str:
    return name_rows(np.unique(np.asarray(lines))).replace("row", noun)


def _runs(lines: np.ndarray) -> list[list[int]]:
    parts = np.split(lines, np.flatnonzero(np.diff(lines) != 1) + 1)
    return [[int(part[0]), int(part[-1])] for part in parts if len(part)]


@dataclass
class Data:
    """The arrays of one fit, one part of a global fit, or one batch."""

    file: str
    x: Any
    y: np.ndarray
    keywords: dict[str, Any]  # further arguments that belong to the data, such as sigma
    columns: dict[str, str]  # what each role was filled with, in words
    notes: list[str]
    y_name: str = ""
    y_title: str = ""  # with its unit
    x_titles: list[str] = field(default_factory=list)
    format: str = ""
    part: str = ""  # of the file
    noun: str = "line"  # what `lines` count
    y_key: str = ""  # tells it from the file's other fits, if there are any
    lines: np.ndarray | None = None  # in a table, the file's line for each point
    used: np.ndarray | None = None  # the lines of the points that count
    left_out: dict[str, np.ndarray] = field(default_factory=dict)  # the other lines, by reason
    fits: dict[str, Any] | None = None  # in a batch, columns that say which fit is which
    shape: tuple[int, ...] | None = None  # of a batch whose fits form a map

    @property
    def title(self) -> str:
        return f"{self.file}, {self.y_name}" if self.y_key else self.file

    def tell_of(self, table: Table) -> None:
        self.format, self.part, self.noun = table.format, table.part, table.noun

    def summary(self) -> str:
        """What was taken, in one line."""
        size = (self.y if self.fits is None else self.y[0]).size
        points = f"{size if self.used is None else len(self.used):,} points"
        if self.fits is not None:
            points = f"{len(self.y):,} fits of {points}"
        y = self.y_title or "the values"
        if self.fits and len(names := self.fits.get("y", ())) > 1:
            y = f"{names[0]} to {names[-1]}"
        return (
            f"{', '.join(filter(None, (self.format, self.part)))}; x = {' and '.join(self.x_titles)}; y = {y}; {points}"
        )

    def axis_labels(self, with_y: bool) -> dict[str, str]:
        """A map's axes are its two variables."""
        if len(self.x_titles) == 2 and with_y:
            return dict(zip(("xlabel", "ylabel"), self.x_titles, strict=True))
        return {"xlabel": self.x_titles[0] * (len(self.x_titles) == 1), "ylabel": self.y_title * with_y}

    def named(self, lines: Iterable[int]) -> str:
        return name_lines(lines, self.noun)

    def describe(self) -> list[str]:
        lines = [
            f"File: {self.file}",
            f"Read: {self.summary()}",
            "Columns: " + "; ".join(f"{role} = {what}" for role, what in self.columns.items()),
        ]
        if self.used is not None:
            total = len(self.used) + sum(map(len, self.left_out.values()))
            count = f"{len(self.used):,} of {total:,}" if self.left_out else f"all {total:,}"
            lines.append(f"Rows: {count}, on {self.named(self.used)}")
        lines += [f"Left out, {why}: {len(at):,}, on {self.named(at)}" for why, at in self.left_out.items()]
        return lines + [f"Note: {note}" for note in self.notes]

    def account(self) -> dict[str, Any]:
        """For JSON. Lines come as runs, [first, last]."""
        found: dict[str, Any] = {"file": self.file, "columns": self.columns, "notes": self.notes}
        found |= {"format": self.format, "part": self.part, "read": self.summary()}
        if self.used is not None:
            left_out = [{"reason": why, "rows": len(at), "lines": _runs(at)} for why, at in self.left_out.items()]
            found |= {"rows": len(self.used), "lines": _runs(self.used), "left_out": left_out}
        return found
