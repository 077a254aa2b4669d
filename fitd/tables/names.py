"""Finds the names of the columns, and their units, in the lines above the rows."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import pairwise

from fitd.tables import dates
from fitd.tables.splitting import COMMENT, SPACES, is_rule, kind_of, split

REACH = 8  # lines above the rows
_MARKER = re.compile(rf"^([ \t]*)(?:#[A-Z] (?=.*  )|{COMMENT.pattern})")  # SPEC starts its names with #L
_DIRECTIVE = re.compile(r"\s*@")  # such as Grace's @ title "x"
_LABEL = re.compile(r"\s*\w[\w ]*[:=]\s")  # "Columns: x y"
_NAME_AND_UNIT = re.compile(r"[^\s(\[]+(?:\s?\([^)]*\)|\s?\[[^\]]*\]| / \S+|\S)*|\([^)]*\)|\[[^\]]*\]")
_UNIT = re.compile(
    r"[(\[].*[)\]]|[-#%1]|°.?|(?:1/)?[fpnuµμmckMGT]?(?:[smgAKVWJNFHTCSLlMΩ]|Hz|Pa|eV|mol|bar|rad)(?:[-/^·*²³].*)?"
    r"|(?i:a\.? ?u\.?|arb.*|units?|counts?|cts|cps|deg\w*|ohms?|volts?|sec(?:ond)?s?|min|h|days?"
    r"|db[mcv]?|pp[mb]|px|Å|oe|torr)"
)


def find_names(above: list[str], row: list[str], delimiter: str) -> tuple[list[str], list[int]]:
    """A name for each cell of `row`, and the lines of `above` that gave them; or nothing."""
    stack: list[tuple[int, list[str]]] = []
    misses = 0
    for index in reversed(range(max(0, len(above) - REACH), len(above))):
        line = above[index]
        if not re.search(r"[^\s,;|#%!/*]", line) or is_rule(line):
            if stack and not is_rule(line):
                break
            continue
        if names := not _DIRECTIVE.match(line) and _names_in(line, row, delimiter, misses):
            stack.insert(0, (index, names))
        elif stack or (misses := misses + 1) > 3:
            break
    if not stack:
        return [], []
    for (upper, names), (lower, units) in reversed(list(pairwise(stack))):
        if _are_units(units) and not _are_units(names, every=True):
            return [_with_unit(name, unit) for name, unit in zip(names, units, strict=True)], [upper, lower]
    return stack[-1][1], [stack[-1][0]]


def _names_in(line: str, row: list[str], delimiter: str, distance: int) -> list[str] | None:
    """The line's cells, if some way of splitting it gives a name for each column."""
    bare = _MARKER.sub(r"\1", line)
    is_comment = bare != line
    width = len(row)
    for cells in _splits(bare, line, delimiter, width, distance):
        filled = [cell for cell in cells if cell]
        numbers = sum(_kind(cell) == "N" for cell in filled)
        # Columns may be named by their wavelengths, but a setting or a row that was commented out names nothing.
        if numbers == len(filled) or (numbers and (is_comment or distance or len(filled) < 3)):
            continue
        if any(cell == "=" or cell.endswith(":") for cell in filled[:-1]):
            continue
        if len(filled) == 1 and cells[0] and sum(map(bool, row)) > 1:
            continue  # a title, padded with delimiters
        is_delimited = not distance and cells == split(bare, "\t" if delimiter == SPACES else delimiter)
        has_row_name = row[0][:1].isalpha() or (row[0].isdecimal() and line.startswith('"') and not distance)
        if names := _align(cells, row, is_delimited, has_row_name):
            return [" ".join(name.split()) for name in names]
    return None


def _splits(bare: str, line: str, delimiter: str, width: int, distance: int) -> Iterator[list[str]]:
    texts = [bare, bare[label.end() :]] if (label := _LABEL.match(bare)) else [bare]
    for text in reversed(texts):
        if delimiter != SPACES:
            yield split(text, delimiter)
            if bare == line and delimiter != "\t":
                continue
        if width == 1 and not distance and not label and any(map(str.isalpha, text)):
            yield [text.strip().strip('"')]
        yield [cell.strip('"') for cell in re.split(r"\s*\t\s*| {2,}", text.strip())]
        if distance <= 1:  # further up, a sentence would have the right number of words by chance
            yield split(text, ",")
            yield _NAME_AND_UNIT.findall(text) if '"' not in text else []
            yield split(text, SPACES)
    if delimiter != SPACES:
        yield split(line, delimiter)  # the marker was a blank first cell, or part of the first name


def _align(names: list[str], row: list[str], may_exceed: bool, has_row_name: bool) -> list[str] | None:
    """`names`, each over its cell of `row`."""
    width, used = len(row), len(row)
    while used > 1 and (not row[used - 1] or _kind(row[used - 1]) == "T"):  # a remark may have any number of words
        used -= 1
    if used <= len(names) <= width or (len(names) > width and (may_exceed or not any(names[width:]))):
        return [*names, *[""] * width][:width]
    times = [i for i in range(1, width) if dates.are_date_and_time(row[i - 1], row[i])]
    blanks = [i for i in range(width) if not row[i]]
    labels = [0] if has_row_name and len(names) > 1 else []  # R leaves the column of row names unnamed
    for unnamed in (times, blanks, labels):
        if len(names) + len(unnamed) == width and all(names):
            rest = iter(names)
            return ["" if i in unnamed else next(rest) for i in range(width)]
    return None


def _kind(cell: str) -> str:
    return kind_of(re.sub(r"\d+", "0", cell), SPACES)


def _are_units(cells: list[str], every: bool = False) -> bool:
    filled = [cell for cell in cells if cell]
    units = [cell for cell in filled if _UNIT.fullmatch(cell)]
    is_plain = any(len(unit) > 1 for unit in units)  # T or V alone may as well be a name
    return is_plain and units == filled if every else 2 * len(units) + is_plain > len(filled)


def _with_unit(name: str, unit: str) -> str:
    unit = unit[1:-1] if unit[:1] + unit[-1:] in ("()", "[]") else unit
    return name if unit in ("", "-", "#") else f"{name} ({unit})" if name else unit
