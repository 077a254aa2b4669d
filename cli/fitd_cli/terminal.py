"""Writing to a terminal or a pipe, whatever it can show."""

from __future__ import annotations

import codecs
import io
import os
import re
import sys
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

_SPELLINGS = {"±": "+/-", "×": "x", "²": "^2", "ᵀ": "'", "λ": "lambda", "µ": "u"}
_CONTROL = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def _spelled(character: str) -> str:
    *script, name = unicodedata.name(character, "?").split()
    escape = character.encode("ascii", "backslashreplace").decode()
    return _SPELLINGS.get(character) or (name.lower() if "GREEK" in script else escape)


def _spell_out(error: Any) -> tuple[str, int]:
    return "".join(map(_spelled, error.object[error.start : error.end])), error.end


def tolerate_any_encoding() -> None:
    """Where χ² cannot be shown, chi^2 is."""
    codecs.register_error("fitd.spell_out", _spell_out)
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="fitd.spell_out")


def drop_unwritable_output() -> None:
    """Python would try once more at exit, and print a complaint of its own."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def printable(text: str) -> str:
    """Names from files and labels of jobs must not steer the terminal."""
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text)


def show(text: str) -> None:
    print(printable(text), flush=True)


def tell(text: str) -> None:
    with suppress(OSError):
        print(printable(text), file=sys.stderr, flush=True)


def aligned(rows: Sequence[Sequence[str]]) -> str:
    cells = [[" ".join(cell.split()) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)
