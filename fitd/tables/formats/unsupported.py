"""Formats that are known and not read. Each is refused by name, so that the guessing reader never sees it."""

from __future__ import annotations

from fitd.errors import InvalidRequest
from fitd.tables.source import Content


def refuse(content: Content) -> None:
    if content.head.startswith(b"PK\x03\x04"):
        raise InvalidRequest("this zip archive is neither .xlsx nor .npz; unpack it, or save it as .xlsx", "file")
    if content.head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InvalidRequest("this is an .xls or a password-protected workbook; save it as plain .xlsx or CSV", "file")
