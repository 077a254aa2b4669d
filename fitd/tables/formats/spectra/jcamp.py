"""JCAMP-DX spectra, checked against all that their records say of them."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from fitd.errors import InvalidRequest
from fitd.tables.formats.base import Choice, Format, Part, listing
from fitd.tables.formats.spectra.jcamp_numbers import Run, groups_of, joined, runs_of
from fitd.tables.formats.spectra.jcamp_records import DATA_LABELS, Page, fault, pages_of, record_in
from fitd.tables.formats.spectra.rows import Line
from fitd.tables.source import Content
from fitd.tables.table import Numbers, Table

_HALVES = {"R": "real", "I": "imag"}
_TWO_WAYS = re.compile(r"-?\d+,\d+[\s;]+-?\d+,\d+([eE][-+]?\d+)?")


class _Points(NamedTuple):
    columns: dict[str, np.ndarray]  # by symbol
    lines: list[int]  # none unless each point has its own
    notes: list[str]


def _recognises(content: Content) -> bool:
    records = filter(None, map(record_in, content.first_lines))
    return any(label == "JCAMPDX" or (label in DATA_LABELS and value.startswith("(")) for label, value in records)


def _has_plain_pairs(content: Content) -> bool:
    """Whether the file starts with a table that has one point on each line."""
    lines = content.first_lines
    tables = [(n, record[1]) for n, record in enumerate(map(record_in, lines)) if record and record[0] in DATA_LABELS]
    if not tables or not all(re.match(r"\(XY\w?\.\.", form) for _, form in tables):
        return False
    first, form = tables[0]
    return len(re.findall(r"[^\s,;]+", "".join(lines[first + 1 : first + 2]))) == form.index(".") - 1


def _parts(content: Content, choice: Choice) -> list[Part]:
    pages = pages_of(content)
    return [Part({"dataset": str(n)} if len(pages) > 1 else {}, page.title) for n, page in enumerate(pages, 1)]


def _half(page: Page) -> str:
    """ "real" or "imag" for a page of a complex spectrum."""
    return _HALVES.get("".join(page.symbols[1:]), "") if page.label == "DATATABLE" else ""


def _has_partner(pages: list[Page], index: int) -> bool:
    return index >= 0 and [_half(page) for page in pages[index : index + 2]] == list(_HALVES.values())


def _chosen(pages: list[Page], dataset: str | None) -> int:
    every = range(len(pages))
    if dataset is None:
        meant = [n for n in every if not _has_partner(pages, n - 1)]
        meant, cause = [n for n in meant if not pages[n].is_peaks] or meant, f"there are {len(pages)} tables"
    else:
        meant = [n for n in every if dataset.strip() == str(n + 1)]
        meant = meant or [n for n in every if _folded(dataset) in _names(pages[n])]
        cause = f"{len(meant) or 'no'} tables are called {dataset!r}"
    if len(meant) != 1:
        raise InvalidRequest(f"{cause}; choose with --dataset: {_listed(pages, meant or list(every))}", "--dataset")
    return meant[0]


def _folded(name: str) -> str:
    return "".join(name.casefold().split())


def _names(page: Page) -> set[str]:
    names = [page.records.get(label, "") for label in ("TITLE", "PAGE", "DATATYPE")]
    names += [_half(page), "imaginary" * (_half(page) == "imag"), "peaks" * page.is_peaks]
    return {_folded(name) for name in names if name}


def _listed(pages: list[Page], indices: list[int]) -> str:
    return listing([f"{n + 1} ({pages[n].title or pages[n].label})" for n in indices])


def _read(content: Content, choice: Choice) -> Table:
    pages = pages_of(content)
    index = _chosen(pages, choice.dataset)
    page, used = pages[index], {index}
    by_symbol, lines, notes = _points(page, content, choice)
    names, units = map(list, zip(*map(page.variable, by_symbol), strict=True))
    columns = list(by_symbol.values())
    names[1] = _half(page) or names[1]
    if _has_partner(pages, index):
        other = _points(pages[index + 1], content, choice)
        x, imaginary = other.columns.values()
        if np.array_equal(x, columns[0]):
            with np.errstate(all="ignore"):
                columns += [imaginary, columns[1] + 1j * imaginary]
            names, units, used = [*names, "imag", "complex"], [*units, units[1], units[1]], {index, index + 1}
            notes += [*other.notes, "The pages of the real and the imaginary part are --y real, imag and complex."]
    if choice.dataset is None and (others := [n for n in range(len(pages)) if n not in used]):
        notes.append(f"Other tables were not read; --dataset chooses {_listed(pages, others)}.")
    return Table(
        names,
        list(map(Numbers, columns)),
        np.array(lines) if lines else np.arange(1, len(columns[0]) + 1),
        notes + content.text[1],
        format=JCAMP.name,
        part=f"table {index + 1}" * (len(pages) > len(used)),
        noun="line" if lines else "point",
        units=units,
        x=0,
        y=1,
    )


def _points(page: Page, content: Content, choice: Choice) -> _Points:
    """A comma parts numbers. It marks decimals if it is said to, or if only then the points are as many as stated."""
    if len(set(page.symbols)) < max(len(page.symbols), 2):
        raise fault(f"the form {page.form[:40]!r} of ##{page.label} is not one that is read")
    if not (choice.decimal or page.stated_points) and all(_TWO_WAYS.fullmatch(text) for _, text in page.lines):
        where = f"line {page.lines[0].number}"
        raise InvalidRequest(f"{where} may be two numbers or four; give --decimal , or --decimal .", "--decimal")
    try:
        return _decoded(page, content, choice.decimal == ",")
    except InvalidRequest as error:
        if choice.decimal or page.stated_points is None:
            raise
        try:
            points = _decoded(page, content, True)
        except InvalidRequest:
            raise error from None
    points.notes.append("Numbers were read with a decimal comma.")
    return points


def _decoded(page: Page, content: Content, has_decimal_commas: bool) -> _Points:
    lines = [Line(number, text.replace('"', "")) for number, text in page.lines]
    if has_decimal_commas:
        if any("." in text for _, text in lines):
            raise fault("the numbers have decimal points; leave out --decimal")
        lines = [Line(number, re.sub(r"(?<=\d),(?=\d)", ".", text)) for number, text in lines]
    stated, notes = page.stated_points, list[str]()
    if not page.is_closed:
        if stated is None:
            raise fault("##END= is lacking, so it may be cut short; if it is whole, add that line")
        notes.append("The file has no ##END=, so its last number may be cut short.")
    with np.errstate(all="ignore"):
        points = _sequence(page, lines, content, notes) if page.is_sequence else _groups(page, lines, notes)
        _check_first_y(page, points)
    return points


def _check_count(page: Page, count: int) -> None:
    if not count:
        raise fault("the table has no points")
    if (stated := page.stated_points) not in (None, count):
        raise fault(f"{stated:.0f} points are announced, but there are {count}")


def _scaled(page: Page, symbol: str, values: np.ndarray, notes: list[str]) -> np.ndarray:
    if (factor := page.scale(symbol).factor) != 1:
        notes.append(f"The values of {symbol} were multiplied by the file's factor, {factor:.10g}.")
    return values * factor


def _groups(page: Page, lines: list[Line], notes: list[str]) -> _Points:
    values, numbers = groups_of(page, lines)
    _check_count(page, len(values))
    columns = {}
    for index, symbol in enumerate(page.symbols):
        if index < 2 or not np.isnan(values[:, index]).all():
            is_as_written = page.label.startswith("PEAKASSIGNMENT")
            columns[symbol] = values[:, index] if is_as_written else _scaled(page, symbol, values[:, index], notes)
    x, (first, last, _) = columns[page.symbols[0]], page.scale(page.symbols[0])
    if first is not None and last is not None and page.label in ("XYDATA", "XYPOINTS"):
        ends = sorted([first, last])
        if not np.allclose([np.nanmin(x), np.nanmax(x)], ends, rtol=0.01, atol=0.05 * (ends[1] - ends[0])):
            notes.append(f"x runs from {x[0]:g} to {x[-1]:g}, though the header says from {first:g} to {last:g}.")
    return _Points(columns, numbers if len(set(numbers)) == len(numbers) else [], notes)


def _sequence(page: Page, lines: list[Line], content: Content, notes: list[str]) -> _Points:
    of_x, of_y = page.symbols
    runs = runs_of(lines, content.afford, page.stated_points)
    y, starts = joined(runs, page.stated_points, notes)
    _check_count(page, len(y))
    first, last, factor = page.scale(of_x)
    if first is not None and last is None and (step := page.number(f"DELTA{of_x}")):
        last = first + step * (len(y) - 1)
    has_own_lines = len(runs) == len(y)
    if first is not None and last is not None:
        x = np.linspace(first, last, len(y))
        _check_x(runs, x, starts, factor)
    elif not has_own_lines:
        raise fault("the first and the last x are not given, so x cannot be found")
    if has_own_lines and (first is None or last is None or factor == 1):
        x = factor * np.array([float(run.x.replace("?", "nan")) for run in runs])
    numbers = [run.number for run in runs] if has_own_lines else []
    return _Points({of_x: x, of_y: _scaled(page, of_y, y, notes)}, numbers, notes)


def _check_x(runs: list[Run], x: np.ndarray, starts: list[int], factor: float) -> None:
    """Each line starts with its x, rounded. After a Y check, programs differ by a point in which x that is."""
    step = abs(x[-1] - x[0]) / max(len(x) - 1, 1)
    for run, start in zip(runs, starts, strict=True):
        if run.x == "?":
            continue
        digits, _, exponent = run.x.upper().partition("E")
        last_digit = float(f"1e{exponent or 0}") * 0.1 ** len(digits.partition(".")[2])
        written = float(run.x) * factor
        if not abs(written - x[start]) <= 1.5 * step + last_digit * abs(factor) + 1e-6 * abs(written):
            raise fault(f"the X check fails: line {run.number} starts at {written:.8g}, not at {x[start]:.8g}")


def _check_first_y(page: Page, points: _Points) -> None:
    y, (first, _, factor) = points.columns[page.symbols[1]], page.scale(page.symbols[1])
    if first is None or page.is_peaks or np.isnan(y[0]) or (page.label == "DATATABLE" and not _half(page)):
        return
    if abs(y[0] - first) > 0.01 * np.nanmax(abs(y)) + abs(factor) * (factor != 1):
        points.notes.append(f"The first y is {y[0]:g}, though the header says {first:g}.")


JCAMP = Format("JCAMP-DX", _recognises, _read, _parts, flags=("dataset",))
JCAMP_PAIRS = JCAMP._replace(name="JCAMP-DX pairs", recognises=_has_plain_pairs, has_plain_rows=True)
