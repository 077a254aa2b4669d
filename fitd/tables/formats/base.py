"""What a reader of one format is given, and what it provides."""

from __future__ import annotations

import importlib
import shlex
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from fitd.errors import InvalidRequest, name_all
from fitd.tables.flags import Choice
from fitd.tables.source import Content
from fitd.tables.table import Table

_LISTED = 12


class Part(NamedTuple):
    """Something in a file that can be read by itself."""

    choice: dict[str, Any]  # the keywords of `read_table` that give it
    about: str  # a few words that the file itself has on it, such as a scan's command; or its shape

    @property
    def flags(self) -> str:
        """As they are typed in a shell."""
        return " ".join(f"--{name.replace('_', '-')} {shlex.quote(str(value))}" for name, value in self.choice.items())


class Format(NamedTuple):
    name: str
    recognises: Callable[[Content], bool]  # quick, and never raises
    read: Callable[[Content, Choice], Table]
    parts: Callable[[Content, Choice], list[Part]] = lambda content, choice: [Part({}, "")]
    flags: tuple[str, ...] = ()  # the fields of `Choice` that it heeds; another is refused
    has_plain_rows: bool = False  # so that --skip and --block may hand the file to the guessing reader


def listing(names: Sequence[str]) -> str:
    return name_all([*names[:_LISTED], *[f"{len(names) - _LISTED} more"] * (len(names) > _LISTED)])


def needed(module: str, what: str, extra: str = "formats") -> Any:
    """A library that is not installed with fitd."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InvalidRequest(f"reading {what} needs {module}; install the extra fitd[{extra}]", "file") from None
