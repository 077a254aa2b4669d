"""Gamry's DTA files: settings, and tables that each have a name."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

from fitd.errors import InvalidRequest
from fitd.tables.formats.base import Choice, Format, Part, listing
from fitd.tables.formats.spectra.rows import Derived, Row, bare, cells_of, columns_of, once, spread, whole_rows
from fitd.tables.source import Content
from fitd.tables.table import Table, with_unit

_TABLE = re.compile(r'"?(\w+)"?([\t,;| ]) *"?TABLE\b\W*([0-9]{0,12})')
_SETTING = re.compile(r'"?([A-Z][A-Z0-9_]+)"?[\t,;| ]+"?([A-Z]\w*)(.*)')
_PRELUDE = "OCVCURVE"  # the open-circuit potential, recorded while the cell settles
# By the experiment's tag, x and y. The first whose columns the table has is taken.
_AXES = (
    ("", "Freq", "Zreal"),
    ("", "Vstep", "Idif"),
    ("", "Vfwd", "Idif"),
    ("CHRONOC", "T", "Q"),
    ("CHRONOA|POTENTIOSTATIC", "T", "Im"),
    (f"CHRONOP|GALVANOSTATIC|CORPOT|CHARGE|{_PRELUDE}", "T", "Vf"),
    ("^R?CV$|LSV|POTENTIODYNAMIC|POLRES|TAFEL|CYCPOL", "Vf", "Im"),
)


@dataclass
class _Curve:
    name: str
    delimiter: str
    stated: str  # its number of rows, if it gives one
    rows: list[Row] = field(default_factory=list)  # names and units too

    @property
    def names(self) -> list[str]:
        return self.rows[0].cells if self.rows else []

    @property
    def points(self) -> list[Row]:
        has_units = len(self.rows) > 1 and not re.match(r"[-+.]*\d", self.rows[1].cells[0])
        return self.rows[1 + has_units :]


def _recognises(content: Content) -> bool:
    lines = [text for text in map(bare, content.first_lines) if text]
    if not {"EXPLAIN", "VFP600"} & set(lines[:5]):
        return False
    return any(_TABLE.match(line) or re.match(r"TAG[\t,;| ]", line) for line in lines)


@once
def _parsed(content: Content) -> tuple[list[_Curve], dict[str, str]]:
    """The tables, and the rest of each setting's line."""
    curves: list[_Curve] = []
    settings, is_open, is_in_notes = {}, False, False
    for number, line in enumerate(content.text[0], 1):
        if start := _TABLE.match(line):
            repeats = sum(curve.name.partition(".")[0] == start[1] for curve in curves)
            curves.append(_Curve(start[1] + f".{repeats + 1}" * bool(repeats), start[2], start[3]))
            is_open = True
        elif setting := _SETTING.match(line):
            settings[setting[1]], is_open = setting[2] + setting[3], False
            is_in_notes = setting[2] == "NOTES"
        elif is_open and (cells := cells_of(line, curves[-1].delimiter)):
            curves[-1].rows.append(Row(number, cells[not cells[0] :]))
        elif curves and not is_in_notes and re.match(r'[\t,;| "]+[0-9]+"?[\t,;| ]', line):
            raise InvalidRequest(
                f"line {number} is a row outside any table; delete the settings among the rows", "file"
            )
    if not any(curve.points for curve in curves):
        raise InvalidRequest("this Gamry file has no table with any points", "file")
    return curves, settings


def _parts(content: Content, choice: Choice) -> list[Part]:
    return [Part({"dataset": curve.name}, "") for curve in _parsed(content)[0]]


def _chosen(curves: list[_Curve], choice: Choice) -> _Curve:
    filled = [curve for curve in curves if curve.points]
    if choice.dataset is not None:
        meant = [curve for curve in curves if curve.name.casefold() == choice.dataset.casefold()]
        cause = f"there is no table {choice.dataset!r}"
    else:
        asked = {text.partition("(")[0].strip().casefold() for text in choice.columns}
        scores = [len(asked & {name.casefold() for name in curve.names}) for curve in curves]
        best = max(scores)
        meant = [curve for curve, score in zip(curves, scores, strict=True) if score == best]
        meant = [curve for curve in meant if curve.name != _PRELUDE] or meant
        meant = [curve for curve in meant if curve.points] or meant[:1]
        cause = f"there are {len(filled)} tables"
    if len(meant) == 1 and meant[0].points:
        return meant[0]
    cause = f"the table {meant[0].name} has no points" if len(meant) == 1 else cause
    raise InvalidRequest(f"{cause}; choose with --dataset: {listing([curve.name for curve in filled])}", "--dataset")


def _read(content: Content, choice: Choice) -> Table:
    curves, settings = _parsed(content)
    curve, notes = _chosen(curves, choice), []
    if choice.dataset is None and (others := [other.name for other in curves if other is not curve and other.points]):
        notes.append(f"Other tables were not read; --dataset chooses {listing(others)}.")
    if re.match(r"TOGGLE\W+T\b", settings.get("EXPERIMENTABORTED", "")):
        notes.append("The experiment was aborted.")
    part, names, points = f"table {curve.name}", curve.names, curve.points
    rows = whole_rows(points, len(names), part, notes)
    if curve.stated and int(curve.stated) != len(rows):
        notes.append(f"The {part} has {len(rows)} rows, though its first line says {curve.stated}.")
    has_units = points[0] is not curve.rows[1] and len(curve.rows[1].cells) == len(names)
    units = curve.rows[1].cells if has_units else [""] * len(names)
    titles = [with_unit(name, "" if unit in ("#", "-") else unit) for name, unit in zip(names, units, strict=True)]
    columns, lines = columns_of(rows, choice)
    if {"Zreal", "Zimag"} <= set(names):
        real, imaginary = (names.index(name) for name in ("Zreal", "Zimag"))
        titles.append(with_unit("Z", units[real]))
        columns.append(Derived(lambda: table.column(real) + 1j * table.column(imaginary)))
    tag = _PRELUDE if curve.name == _PRELUDE else bare(settings.get("TAG", ""))
    fitting = [(names.index(x), names.index(y)) for tags, x, y in _AXES if re.search(tags, tag) and {x, y} <= {*names}]
    x, y = fitting[0] if fitting else (None, None)
    table = Table(titles, columns, lines, notes + content.text[1], part=part, x=x, y=y)
    if x is None or (len(rows) > 1 and not spread(columns[x])):  # as the frequency is in a Mott-Schottky plot
        table.x, table.lacks_x = None, f"the {part} does not say which column is x"
    return table


GAMRY = Format("Gamry DTA", _recognises, _read, _parts, flags=("dataset",), has_plain_rows=True)
