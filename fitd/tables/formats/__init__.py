"""The formats that have a reader of their own, each known by its content."""

from __future__ import annotations

from fitd.tables.formats import containers, instruments, spectra, unsupported
from fitd.tables.formats.base import Format
from fitd.tables.source import Content

FORMATS = (*containers.FORMATS, *spectra.FORMATS, *instruments.FORMATS)


def format_of(content: Content) -> Format | None:
    """None for text that only the guessing reader may try. A format that is known but not read is refused."""
    if (found := next((each for each in FORMATS if each.recognises(content)), None)) is None:
        unsupported.refuse(content)
    return found
