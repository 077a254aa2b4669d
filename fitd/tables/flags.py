"""How a file is to be read."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Choice:
    """The flags that say how to read a file, and which part of it."""

    delimiter: str | None = None  # one character, or `fitd.tables.splitting.SPACES`
    decimal: str | None = None
    skip: int | None = None
    block: int | None = None
    date_order: str | None = None
    clock: str | None = None  # what 0:30 is: "m:s" or "h:m"
    sheet: str | int | None = None
    dataset: str | None = None
    scan: str | None = None
    columns: tuple[str, ...] = ()  # what --x, --y, --sigma and the like say: names, paths, numbers or formulas
