"""The last resort: text of no known format, whose table is found by its looks."""

from __future__ import annotations

import dataclasses

from fitd.errors import InvalidRequest
from fitd.tables import thinning
from fitd.tables.formats.base import Choice, Format, Part
from fitd.tables.long_text import read_long
from fitd.tables.source import Content
from fitd.tables.text import Found, find_table, source_of

_MOST_BLOCKS = 50  # that are listed; each is read for it


def found_in(content: Content, choice: Choice) -> Found:
    if content.size > 3 * thinning.PIECE_BYTES and content.first_lines and (found := read_long(content, choice)):
        return found
    lines, notes = content.text
    found = find_table(source_of(lines, choice.skip or 0, "line"), choice)
    found.table.notes += notes
    return found


def _parts(content: Content, choice: Choice) -> list[Part]:
    try:
        blocks = found_in(content, dataclasses.replace(choice, block=1)).blocks
    except InvalidRequest:
        blocks = []
    if len(blocks) < 2 or choice.block:
        return [Part({}, "")]
    whole = Part({}, f"the file has {len(blocks):,} blocks of rows")
    return [whole, *(Part({"block": number}, span) for number, span in enumerate(blocks[:_MOST_BLOCKS], 1))]


TEXT = Format(
    "text", lambda _: True, lambda content, choice: found_in(content, choice).table, _parts, ("skip", "block")
)
