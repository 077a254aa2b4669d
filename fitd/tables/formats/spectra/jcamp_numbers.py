"""The numbers of a JCAMP-DX table, plain or packed. McDonald & Wilks (1988), Appl. Spectrosc. 42, 151, section 5."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fitd.tables.formats.spectra.jcamp_records import Page, fault
from fitd.tables.formats.spectra.rows import NUMBER, Line

# In a packed number, one letter stands for the sign and the first digit.
_SQZ = {letter: str(digit) for digit, letter in enumerate("ihgfedcba@ABCDEFGHI", -9)}
_DIF = {letter: str(digit) for digit, letter in enumerate("rqponmlkj%JKLMNOPQR", -9)}
_DUP = {letter: str(digit) for digit, letter in enumerate("STUVWXYZs", 1)}
_PLAIN = re.compile(rf"{NUMBER}|[^\s,;]")
_PACKED = re.compile(r"^[+-]?[0-9]*\.[0-9]+[eE][+-][0-9]{2,3}|[@%A-Za-s+-]?[0-9.]+|[^\s,;]")
_HAS_PACKED = re.compile(r"[@%A-DF-Za-df-s]|^[^\s,]*[eE](?![+-])[^\s,]*$|(?<![0-9.])[eE]")
_ASSIGNMENT = re.compile(r"\(([^()]*)\)")
_BYTES_PER_POINT = 48  # while they are Python's floats


class Run(NamedTuple):
    """One line of a sequence."""

    number: int
    x: str
    y: list[float]
    ends_in_difference: bool  # so that the next line repeats its last y, as a check


def _float(text: str, number: int) -> float:
    if text == "?":
        return math.nan
    if not re.fullmatch(NUMBER, text):
        raise fault(f"line {number} has {text[:40]!r}, which is not a number")
    return float(text)


def runs_of(lines: list[Line], afford: Callable[[float, str], None], most: float | None) -> list[Run]:
    """E is an exponent in plain numbers and a digit in packed ones, so the whole table decides."""
    pattern = _PACKED if any(_HAS_PACKED.search(text) for _, text in lines) else _PLAIN
    runs: list[Run] = []
    last, count = None, 0
    for number, text in lines:
        x, *tokens = pattern.findall(text) or [text]
        y: list[float] = []
        step = None
        for token in tokens:
            if (head := token[0]) in _DUP and y and (token[1:].isdecimal() or not token[1:]):
                times = int(_DUP[head] + token[1:16]) - 1
                if most is not None and count + len(y) + times > most + len(lines):
                    raise fault(f"line {number} repeats a value past the {most:.0f} points that are announced")
                afford(_BYTES_PER_POINT * (count + len(y) + times), f"the repeat on line {number}")
                y += [y[-1] + (step or 0) * (n + 1) for n in range(times)]
            elif head in _DIF and last is not None:
                step = _float(_DIF[head] + token[1:], number)
                y.append(last + step)
            else:
                step = None
                y.append(_float(_SQZ.get(head, head) + token[1:], number))
            last = y[-1]
        _float(x, number)
        count += len(y)
        if y:
            runs.append(Run(number, x, y, step is not None))
    return runs


def joined(runs: list[Run], stated: float | None, notes: list[str]) -> tuple[np.ndarray, list[int]]:
    """All y, and for each run the index of its first."""
    has_checks = stated != sum(len(run.y) for run in runs)  # some programs leave them out
    y: list[float] = []
    starts, is_check = [], False
    for run in runs:
        if is_check and not math.isclose(run.y[0], y[-1], rel_tol=1e-12, abs_tol=1e-6):
            if run is not runs[-1] or run.y != [0]:
                raise fault(f"the Y check fails: line {run.number} starts with {run.y[0]:.12g}, not {y[-1]:.12g}")
            notes.append(f"Line {run.number} closes the table with 0, so the line before it has no Y check.")
        starts.append(len(y) - is_check)
        y += run.y[is_check:]
        is_check = run.ends_in_difference and has_checks
    if not has_checks and any(run.ends_in_difference for run in runs[:-1]):
        if 2 * sum(a.y[-1] == b.y[0] for a, b in pairwise(runs)) >= len(runs) > 2:
            raise fault(f"there are fewer than the {stated:.0f} points that are announced")
        notes.append("The packed lines have no Y checks.")
    return np.array(y), starts


def groups_of(page: Page, lines: list[Line]) -> tuple[np.ndarray, list[int]]:
    """A row for each point or peak, with NaN for what is no number by its nature, and the line of each."""
    symbols, lines = page.symbols, _without_remarks(lines)
    if lines[0].text.startswith("("):
        rows = _bracketed(lines)
    else:
        rows = []
        for number, text in lines:
            for group in text.split(";") if re.search(r"[^;\s][\s,]+[^;\s]", text) else [text]:
                cells = re.findall(r"[^\s,;]+", group)
                if len(cells) % len(symbols):
                    raise fault(f"line {number} does not hold whole groups of {', '.join(symbols)}")
                rows += [(number, cells[at : at + len(symbols)]) for at in range(0, len(cells), len(symbols))]
    values = np.full((len(rows), len(symbols)), np.nan)
    for row, (number, cells) in zip(values, rows, strict=True):
        for index, (symbol, cell) in enumerate(zip(symbols, cells, strict=False)):
            if cell and (index < 2 or symbol not in "MA"):
                row[index] = _float(cell, number)
    return values, [number for number, _ in rows]


def _without_remarks(lines: list[Line]) -> list[Line]:
    """An assignment, in angle brackets, is any text on any number of lines. It becomes a missing value."""
    whole = re.sub(r"<[^<>]*>", lambda found: "?" + "\n" * found[0].count("\n"), "\n".join(text for _, text in lines))
    return [Line(line.number, text) for line, text in zip(lines, whole.split("\n"), strict=True)]


def _bracketed(lines: list[Line]) -> list[tuple[int, list[str]]]:
    """Peaks such as `(27.0, 1.0, , <C7>)`, each of which may run over several lines."""
    rows, rest = [], ""
    for number, text in lines:
        rest += " " + text
        if ")" in text:
            rows += [(number, [cell.strip() for cell in group.split(",")]) for group in _ASSIGNMENT.findall(rest)]
            rest = _ASSIGNMENT.sub("", rest).strip(" ,;")
    if rest.strip():
        raise fault(f"{rest[:40]!r} is no peak in brackets")
    return rows
