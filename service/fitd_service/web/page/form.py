"""The form of "Try a fit": its fields, and what they mean."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from fitd.errors import InvalidRequest, LimitExceeded
from fitd.tables import Table, read_table


class ReaderOption(NamedTuple):
    name: str  # a keyword of `read_table`; with dashes, a flag of `fitd fit`
    title: str
    example: str
    kind: Callable[[str], Any] = str


# The form, the reading and the shown commands all follow from this table.
READER_OPTIONS = (
    ReaderOption("delimiter", "Delimiter", "tab, space or ;"),
    ReaderOption("decimal", "Decimal mark", ". or ,"),
    ReaderOption("encoding", "Encoding", "cp1252"),
    ReaderOption("skip", "Lines to skip", "0", int),
    ReaderOption("block", "Block", "1", int),
    ReaderOption("date_order", "Date order", "dmy, mdy or ymd"),
    ReaderOption("sheet", "Sheet", "name or number"),
    ReaderOption("dataset", "Data set", "as `fitd inspect` lists it"),
    ReaderOption("scan", "Scan", "of a SPEC file"),
    ReaderOption("clock", "0:30 means", "m:s or h:m"),
)
_MOST_MB = 512  # that a file may unpack to, beside the server
COLUMNS = ("x", "y", "imag", "sigma")
FIELDS = ("file", *COLUMNS, "model", "start", "bounds", "fixed", "include", "estimator", "loss")


def default_columns(table: Table) -> dict[str, int]:
    """By index. Those that the file's format means; or those named x and y, or else the first that hold numbers."""
    if table.x is not None or table.y is not None or table.lacks_x:
        own = {"x": table.x, "y": table.batch[0] if table.batch else table.y, "sigma": table.sigma}
        return {role: index for role, index in own.items() if index is not None}
    named = {name: index for index in table.numeric[::-1] if (name := table.names[index]) in ("x", "y")}
    others = (index for index in table.numeric if index not in named.values())
    return named | dict(zip([role for role in ("x", "y") if role not in named], others, strict=False))


class Upload(NamedTuple):
    content: bytes
    fields: dict[str, str]

    def text(self, name: str) -> str:
        if not (text := self.fields[name]).isprintable():  # pasted into a terminal, it would act as keys
            raise InvalidRequest(f"{name} holds a control character or an invisible one; remove it", name)
        return text

    def reader_options(self) -> dict[str, Any]:
        found = {}
        for option in READER_OPTIONS:
            if text := self.text(option.name):
                try:
                    found[option.name] = option.kind(text)
                except ValueError:
                    raise InvalidRequest(f"{option.name}: {text[:60]!r} is not a whole number", option.name) from None
        return found

    def table(self) -> Table:
        try:
            table = read_table(self.content, **self.reader_options(), max_file_mb=_MOST_MB)
        except LimitExceeded:
            raise LimitExceeded(f"the file unpacks to over {_MOST_MB} MiB; fit it with `fitd fit`", "file") from None
        except InvalidRequest as error:
            raise InvalidRequest(str(error), error.field.removeprefix("--").replace("-", "_")) from None
        if table.stack or (table.array is not None and table.array.ndim > 2):
            raise InvalidRequest("the file holds images or a stack of spectra; fit it with `fitd fit`", "file")
        return table

    def columns(self, table: Table) -> dict[str, int]:
        for role in "x", "y":
            if not self.fields[role]:
                raise InvalidRequest(f"{role}: choose a column", role)
        found: dict[str, int] = {}
        for role in filter(self.fields.get, COLUMNS):
            if (index := table.find(self.fields[role], role)) in found.values():
                raise InvalidRequest(f"{role}: {table.label(index)} is chosen twice", role)
            found[role] = index
        return found

    def keywords(self) -> dict[str, Any]:
        """The arguments of `fitd.fit`, but for the model and the data."""
        found = {
            "start": {name: _number(text, "start") for name, text in self._named("start", "tau=2").items()},
            "bounds": {name: _span(text, "bounds") for name, text in self._named("bounds", "tau=0:10").items()},
            "fixed": self._items("fixed"),
            "include": [_span(text, "include") for text in self._items("include")],
            "estimator": self.text("estimator"),
            "loss": self.text("loss"),
        }
        return {name: value for name, value in found.items() if value}

    def _items(self, field: str) -> list[str]:
        return [item.strip() for item in self.text(field).split(",") if item.strip()]

    def _named(self, field: str, example: str) -> dict[str, str]:
        found: dict[str, str] = {}
        for item in self._items(field):
            name, sign, text = map(str.strip, item.partition("="))
            if not (name and sign):
                raise InvalidRequest(f"{field}: {item[:60]!r} is not of the form {example}", field)
            if name in found:
                raise InvalidRequest(f"{field}: {name[:60]!r} is given twice", field)
            found[name] = text
        return found


def _number(text: str, field: str) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise InvalidRequest(f"{field}: {text[:60]!r} is not a finite number", field)


def _span(text: str, field: str) -> tuple[float | None, ...]:
    low, colon, high = map(str.strip, text.partition(":"))
    if not colon:
        raise InvalidRequest(f"{field}: {text[:60]!r} is not LOW:HIGH; leave out an end that is open, as in 0:", field)
    return tuple(_number(end, field) if end else None for end in (low, high))
