"""The exceptions that fitd raises, and the wording that their messages share."""

from __future__ import annotations

import difflib
from collections.abc import Iterable


class FitdError(Exception):
    """Base of every exception that fitd raises on purpose."""


class InvalidRequest(FitdError, ValueError):
    """The input cannot be fitted. `field` names the argument at fault."""

    def __init__(self, message: str, field: str = "") -> None:
        super().__init__(message)
        self.field = field


class UnknownModel(InvalidRequest):
    """No model is registered under the name."""


class LimitExceeded(InvalidRequest):
    """The request is past one of the `Limits`; the message names it."""


class ModelError(FitdError):
    """A Python model raised, or returned something that is not its values."""


def suggest(name: str, known: Iterable[str]) -> str:
    """A clause that offers the nearest valid name, or else lists them."""
    names = list(known)
    by_lower_case = {other.lower(): other for other in names}
    nearest = difflib.get_close_matches(name.lower()[:80], by_lower_case, n=1)
    if nearest:
        return f"did you mean {by_lower_case[nearest[0]]!r}?"
    return f"choose from {', '.join(names[:12])}{', ...' if len(names) > 12 else ''}" if names else "there are none"


def name_rows(rows: Iterable[int], most: int = 8) -> str:
    """Ascending row numbers in words, such as `rows 0-4 and 19`."""
    runs: list[list[int]] = []
    more = False
    for row in rows:
        if runs and row == runs[-1][1] + 1:
            runs[-1][1] = row
        elif len(runs) == most:
            more = True
            break
        else:
            runs.append([row, row])
    if len(runs) == 1 and runs[0][0] == runs[0][1]:
        return f"row {runs[0][0]}"
    parts = [str(a) if a == b else f"{a}, {b}" if b == a + 1 else f"{a}-{b}" for a, b in runs]
    return "rows " + name_all([*", ".join(parts).split(", "), *(["more"] if more else [])])


def name_all(names: Iterable[str]) -> str:
    """`a, b and c`."""
    *first, last = names
    return f"{', '.join(first)} and {last}" if first else last
