"""Parts a JCAMP-DX file into its tables of data, each with the labelled records that apply to it."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field
from typing import NamedTuple

from fitd.errors import InvalidRequest
from fitd.tables.formats.spectra.rows import NUMBER, Line, once
from fitd.tables.source import Content

DATA_LABELS = ("XYDATA", "XYPOINTS", "PEAKTABLE", "PEAKASSIGNMENTS", "PEAKASSIGNMENT", "DATATABLE", "RADATA")
_RECORD = re.compile(r'\s*"?##([^=]*)=(.*)')
_SEQUENCE = re.compile(r"\((\w+)\+\+\((\w+)\.\.\.?\w+\)")
_GROUPS = re.compile(r"\((\w+)(?:\.\.\.?\w+)?\)")


def fault(cause: str) -> InvalidRequest:
    return InvalidRequest(f"in this JCAMP-DX file, {cause}", "file")


def record_in(line: str) -> tuple[str, str] | None:
    """The label, spelled as it is compared, and the value."""
    if found := _RECORD.match(line):
        return re.sub(r"[\s/_-]", "", found[1]).upper(), found[2].partition("$$")[0].strip(' \t"').rstrip(",; \t")
    return None


class Variable(NamedTuple):
    name: str
    unit: str


class Scale(NamedTuple):
    first: float | None
    last: float | None
    factor: float


@dataclass
class Page:
    """A block's table, or one page of its NTUPLES."""

    label: str
    form: str  # such as (X++(Y..Y))
    records: dict[str, str]
    lines: list[Line] = field(default_factory=list)
    is_closed: bool = False  # another record follows, so the file was not cut within it

    @property
    def is_sequence(self) -> bool:
        """Whether a line has one x, and then several y."""
        return "++" in self.form

    @property
    def is_peaks(self) -> bool:
        return self.label.startswith("PEAK")

    @property
    def symbols(self) -> list[str]:
        """x and y, and in a table of peaks perhaps more. Empty if the form is unknown."""
        form = re.sub(r"\s", "", self.form).upper()
        if found := _SEQUENCE.match(form):
            return list(found.groups())
        found = None if self.is_sequence else _GROUPS.match(re.sub(r"(?<=\w),(?=\w)", "", form))
        return re.findall(r"[A-Z][0-9]*", found[1]) if found else []

    @property
    def title(self) -> str:
        parts = [self.records.get("TITLE", ""), self.records.get("DATATYPE", "").lower()]
        if self.label == "DATATABLE":
            parts += [self.records.get("PAGE", ""), *(self.variable(symbol).name for symbol in self.symbols[1:2])]
        return ", ".join(" ".join(part.split())[:40] for part in [*parts, "peaks" * self.is_peaks] if part)

    def number(self, label: str, symbol: str | None = None) -> float | None:
        text = self.records.get(label, "") if symbol is None else self._entry(label, symbol)
        if not text.strip("? "):
            return None
        plain = re.sub(r"(?<=\d)[dD](?=[-+\d])", "E", text.replace(",", ".").replace(". ", "."))
        if (found := re.fullmatch(rf"({NUMBER})(?:\s+(?:[A-Za-z(%]|1/).*)?", plain)) and math.isfinite(float(found[1])):
            return float(found[1])
        if label in ("FIRSTY", "LASTY"):  # these only serve a check
            return None
        raise fault(f"##{label} is {text[:40]!r}, which is not a number")

    def _entry(self, label: str, symbol: str) -> str:
        symbols, entries = (self.records.get(each, "").split(",") for each in ("SYMBOL", label))
        pairs = zip(symbols, entries, strict=False)
        return next((entry.strip() for each, entry in pairs if each.strip().upper() == symbol), "")

    def variable(self, symbol: str) -> Variable:
        if self.label == "DATATABLE":
            name, unit = self._entry("VARNAME", symbol), self._entry("UNITS", symbol)
            return Variable(name or symbol, unit)
        name, unit = (self.records.get(symbol + label, "") for label in ("LABEL", "UNITS"))
        return Variable(name or unit or symbol, unit if name else "")

    def scale(self, symbol: str) -> Scale:
        if self.label == "DATATABLE":
            first, last, factor = (self.number(label, symbol) for label in ("FIRST", "LAST", "FACTOR"))
        else:
            first, last, factor = map(self.number, (f"FIRST{symbol}", f"LAST{symbol}", f"{symbol}FACTOR"))
        if factor == 0:
            raise fault(f"the factor of {symbol} is 0")
        return Scale(first, last, factor or 1.0)

    @property
    def stated_points(self) -> float | None:
        """In a table of peaks on a page, VAR_DIM is only the most that any page has."""
        stated = self.number("NPOINTS")
        if stated is None and self.label == "DATATABLE" and self.is_sequence:
            return self.number("VARDIM", self.symbols[0]) or self.number("VARDIM", self.symbols[1])
        return stated


@once
def pages_of(content: Content) -> list[Page]:
    pages: list[Page] = []
    blocks: list[dict[str, str]] = [{}]  # a compound file has blocks within a block
    shared: dict[str, str] | None = None  # what the pages of an NTUPLES have in common
    label, page = "", None
    for number, line in enumerate(content.text[0], 1):
        if (record := record_in(line)) is None:
            if not (text := line.partition("$$")[0].strip()):
                continue
            if page:
                page.lines.append(Line(number, text))
            elif label in ("TITLE", "VARNAME", "SYMBOL", "VARDIM", "UNITS", "FIRST", "LAST", "FACTOR"):
                blocks[-1][label] = f"{blocks[-1][label].rstrip(',')}{' ,'[label != 'TITLE']}{text}".lstrip(",")
            continue
        if not record[0]:  # ##= starts a comment
            label = ""
            continue
        if page:
            page.is_closed = True
        (label, value), page = record, None
        if label == "TITLE":
            blocks.append({})
        elif label == "PAGE":
            shared = blocks[-1] if shared is None else shared
            blocks[-1] = dict(shared)
        elif label in ("END", "ENDNTUPLES", "NTUPLES"):
            blocks[-1], shared = shared or blocks[-1], None
            if label == "END":
                blocks = blocks[:-1] or [{}]
            elif label == "NTUPLES":
                blocks[-1] = {key: text for key, text in blocks[-1].items() if key != "NPOINTS"}
        if label in DATA_LABELS:
            pages.append(page := Page(label, value, dict(blocks[-1])))
            blocks[-1].pop("NPOINTS", None)  # it does not count a second table
        else:
            blocks[-1][label] = value
    if not (pages := [page for page in pages if page.lines]):
        raise fault("there is no table of data")
    return pages
