"""Lines to cells, and what kind of cell each is.

A line's kinds are a string with a letter for each cell: N a number or a date, U a number with a unit, T text,
? a mark for a missing value, _ blank. They are found from the line's shape, in which every run of digits is one 0.
A million rows have few shapes, so that only those few are examined.
"""

from __future__ import annotations

import csv
import re
from collections import defaultdict
from functools import lru_cache
from itertools import pairwise

import numpy as np

from fitd.tables import dates
from fitd.tables.cells import MISSING, NOT_FINITE, SPREADSHEET_ERROR, UNIT

SPACES = " "  # as a delimiter: any run of spaces and tabs
DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", SPACES: "spaces"}  # the first wins a tie
COMMENT = re.compile(r"#+|%+|!+|//+|;+|@|&$|\*(?!\*)|--(?= [^\W\d])|'(?= )|REM\b")

_RULE = re.compile(r"```.*|(?=.*[-=_*~]{3})[-=_*~+|:,;\s]+")
_REMARK = re.compile(r"(?<=[\d.])[ \t]+(?:(?:#|//|!)(?: |$)|#(?=[a-z]{2})).*")
_WORD = re.compile(r'"((?:[^"]|"")*)"(?![^ \t])|(\d+:[\d:.]+ [AaPp][Mm]\b|[^ \t]+)')
_DIGITS = r"[+-]?(?:0(?:[.,'’\xa0\u2009\u202f]0)*\.?|[.,]0)(?:[eEdD][+-]?0|(?<=\.0)[+-]0)?"
_NUMBER = re.compile(_DIGITS)
_WITH_UNIT = re.compile(_DIGITS + UNIT)
_SPACED = re.compile(r"[+-]?0(?: 0)+(?:[.,]0)?")
_UNSPLIT = re.compile(r"(?=.*0\.?[\s;|]+[-+.,]*0)[-+.,eE0\s;|]*+")  # numbers with another delimiter between
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t|]) ?"(?=[^\s,;|])(?:[^"]|"")*$')
_CLOSE_QUOTE = re.compile(r'(?:[^"]|"")*"(?:$|[,;\t|])')
_LONGEST_CELL = 20  # lines
_SAMPLE = 1000  # lines from each of the start, the middle and the end


def split(line: str, delimiter: str) -> list[str]:
    """The cells of a line, without quotes, padding or a comment after the last number."""
    if "#" in line or "!" in line or "//" in line:
        line = _REMARK.sub("", line)
    if delimiter == SPACES:
        if line.isascii() and '"' not in line and ":" not in line:
            return line.split()
        return [quoted.strip() or bare for quoted, bare in _WORD.findall(line)]
    cells = line.split(delimiter)
    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def join_quoted(lines: list[str]) -> tuple[list[str], list[int]]:
    """The lines, with those that a quoted cell runs across made one, and the index at which each starts."""
    joined, starts, index = [], [], 0
    while index < len(lines):
        end = index
        while lines[index].count('"') and _is_open(" ".join(lines[index : end + 1])):
            ahead = range(end + 1, min(index + _LONGEST_CELL, len(lines)))
            close = next((i for i in ahead if '"' in lines[i].replace('""', "")), None)
            if close is None or not _CLOSE_QUOTE.match(lines[close]):
                break
            end = close
        joined.append(" ".join(lines[index : end + 1]))
        starts.append(index)
        index = end + 1
    return joined, starts


def _is_open(line: str) -> bool:
    return line.count('"') % 2 == 1 and not COMMENT.match(line) and _OPEN_QUOTE.search(line) is not None


def shapes_of(lines: list[str]) -> list[str]:
    """The lines with each run of digits as one 0, and without the minus signs that start a cell or an exponent."""
    text = "\n".join(["", *lines, ""]).encode().translate(bytes.maketrans(b"123456789", b"0" * 9))
    codes = np.frombuffer(text, np.uint8)
    digit = codes == ord("0")
    opens = np.zeros(256, bool)
    opens[list(b"\n\t ,;|eE")] = True
    drop = (digit[1:-1] & digit[:-2]) | ((codes[1:-1] == ord("-")) & digit[2:] & opens[codes[:-2]])
    return codes[1:-1][~drop].tobytes().decode().split("\n")


def is_rule(line: str) -> bool:
    """Whether the line is only drawn: dashes under a header, or a code fence."""
    return _RULE.fullmatch(line.strip()) is not None


def kinds_of(shape: str, delimiter: str) -> str:
    """The kinds of a line's cells, or "" for a comment or a line without content."""
    kinds = "".join([kind_of(cell, delimiter) for cell in split(shape, delimiter)])
    start = shape.lstrip(' "' if delimiter != SPACES else ' \t"')
    if start.startswith(delimiter) and "N" in kinds:
        return kinds
    if (COMMENT.match(start.lstrip()) and not SPREADSHEET_ERROR.match(start)) or is_rule(shape):
        return ""
    return kinds if kinds.strip("_") else ""


@lru_cache(maxsize=4096)
def kind_of(shape: str, delimiter: str) -> str:
    if shape.lower() in MISSING:
        return "?" if shape else "_"
    if _NUMBER.fullmatch(shape) or NOT_FINITE.fullmatch(shape) or ("0" in shape and dates.is_stamp_shape(shape)):
        return "N"
    if delimiter in ";|" and _SPACED.fullmatch(shape):
        return "N"
    return "U" if _WITH_UNIT.fullmatch(shape) else "T"


def count_values(kinds: str) -> int:
    return kinds.count("N") + kinds.count("U")


def is_setting(kinds: str) -> bool:
    """Whether the line is of the sort that headers are made of: a word first, and no two numbers together."""
    return kinds.lstrip("_").startswith("T") and not re.search(r"[NU][_?]*[NU]", kinds)


def weight(kinds: str) -> float:
    """How much a line speaks for a table of lines like it."""
    if not count_values(kinds):
        return 0.0
    if is_setting(kinds):
        return 0.01
    share = min(1.0, 2 * count_values(kinds) / (count_values(kinds) + kinds.count("T")))  # prose has numbers too
    return share / 2 if kinds.lstrip("_").startswith("T") else share


def choose_delimiter(shapes: list[str], decimal: str | None) -> str:
    """The delimiter under which the most lines agree in width and have their digits in whole numbers."""
    if len(shapes) > 3 * _SAMPLE:
        shapes = shapes[:_SAMPLE] + shapes[len(shapes) // 2 :][:_SAMPLE] + shapes[-_SAMPLE:]
    text = "\n".join(shapes)
    candidates = [each for each in DELIMITERS if each in text or each == SPACES]
    if decimal == "," and "," in candidates and not re.search(r'"[+-]?0[0.]*,0', text):
        candidates.remove(",")
    return max(candidates, key=lambda each: _score(shapes, each))


def _score(shapes: list[str], delimiter: str) -> float:
    kinds = {shape: kinds_of(shape, delimiter) for shape in {"", *shapes}}
    worth = {shape: weight(kinds[shape]) * _clarity(shape, delimiter) for shape in kinds}
    rows = [shape for shape in shapes if kinds[shape]]
    score: defaultdict[tuple[int, bool], float] = defaultdict(float)
    headed = set()
    for before, shape in pairwise(["", *rows]):
        width = len(kinds[shape])
        if not worth[shape] or (width == 1 and delimiter != SPACES):
            continue
        follows = len(kinds[before]) == width
        score[width, is_setting(kinds[shape])] += worth[shape] * (1 if follows and worth[before] else 0.05)
        if follows and not kinds[before].strip("T_"):
            headed.add(width)
    # Names that split as the rows do settle a doubt. Spaces split any title, and tabs may be mere padding.
    if delimiter == SPACES or (delimiter == "\t" and not any(re.search(r"0 0(,0)?(\t|$)", row) for row in rows)):
        headed.clear()
    return max((total * (2.5 if width in headed else 1) for (width, _), total in score.items()), default=0.0)


def _clarity(shape: str, delimiter: str) -> float:
    """The share of a line's digits that the delimiter leaves in cells that make sense."""
    clear, penalty = 0.0, 1.0
    cells = split(shape, delimiter)
    for cell in cells:
        kind = kind_of(cell, delimiter)
        if delimiter == "\t" and _SPACED.fullmatch(cell):
            clear += 0.5 * cell.count("0")
        elif kind == "T" and _UNSPLIT.fullmatch(cell):
            penalty = 0.1
        elif kind == "N" or delimiter in "\t;|":  # these seldom occur by chance, so labels between them count too
            clear += cell.count("0")
        elif kind == "U":
            clear += 0.9 * cell.count("0")
    if len(cells) == 1 and "," in shape:
        penalty = 0.3  # 1,5 alone on a line is more often two numbers
    digits = sum(cell.count("0") for cell in cells)
    return penalty * clear / digits if digits else 1.0
