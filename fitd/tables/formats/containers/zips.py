"""The zip archives that NumPy's files and workbooks are."""

from __future__ import annotations

import re
import zipfile

from fitd.tables.source import Content

_MOST_RATIO = 200  # no measurement packs this well
_PARSED = 16  # times its size is what text of that sort may take once it is parsed


def members(content: Content) -> list[str]:
    """None of a file that is no zip archive. Of a damaged one, those that are seen at its start."""
    if not content.head.startswith(b"PK\x03\x04"):
        return []
    try:
        return zipfile.ZipFile(content.file).namelist()
    except Exception:
        entries = re.finditer(rb"PK\x03\x04.{22}(..)..", content.head, re.S)
        names = (content.head[each.end() :][: int.from_bytes(each[1], "little")] for each in entries)
        return [name.decode("latin-1") for name in names]


def afford_members(content: Content) -> None:
    """`zipfile` never unpacks more than a member claims to hold."""
    sizes = (
        each.file_size * (_PARSED if each.file_size > _MOST_RATIO * each.compress_size else 1)
        for each in zipfile.ZipFile(content.file).infolist()
    )
    content.afford(sum(sizes), "unpacked, the workbook")
