"""The last resort: text of no known format, whose table is found by its looks."""

from __future__ import annotations

from fitd.tables.formats.base import Choice, Format
from fitd.tables.source import Content
from fitd.tables.table import Table
from fitd.tables.text import parse_lines


def _read(content: Content, choice: Choice) -> Table:
    lines, notes = content.text
    table = parse_lines(
        lines,
        delimiter=choice.delimiter,
        decimal=choice.decimal,
        skip=choice.skip or 0,
        date_order=choice.date_order,
        block=choice.block,
    )
    table.notes += notes
    return table


TEXT = Format("text", lambda _: True, _read, flags=("skip", "block"))
