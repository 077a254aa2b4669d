"""Kinetic reads as BioTek's Gen5 exports them, with a column or a row for each well."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import partial
from itertools import zip_longest

from fitd.errors import InvalidRequest
from fitd.tables.formats.base import Choice
from fitd.tables.formats.instruments.plates import CLOCK, WELL, Kinetics, plate_table, seconds_of
from fitd.tables.formats.instruments.sections import Section, sectioned
from fitd.tables.formats.instruments.series import index_of
from fitd.tables.source import Content
from fitd.tables.splitting import split
from fitd.tables.table import Table

_HEADING = re.compile(r'[\s,;|"]*(?:Time|Zeit|Temps|Tiempo|Kinetic read)"? *([\t,;|]) *"?(.*)', re.I)
_TEMPERATURE = re.compile(r"T[^\x00-\x7f]{1,3}[ \"]|T\? ")  # T° 600, after any change of encoding
_LOOP = r'[\s,;|"]*Start Kinetic\b'


def _recognises(content: Content) -> bool:
    lines = content.first_lines
    if index_of(lines[:40], r'[\s,;|"]*Software Version') is not None and index_of(lines, _LOOP) is not None:
        return True
    for top, delimiter, _ in _tables(lines[:400]):
        if any(_TEMPERATURE.match(cell) for line in lines[top : top + 2] for cell in split(line, delimiter)[:3]):
            return True
    return False


def _tables(lines: list[str]) -> Iterator[tuple[int, str, int]]:
    """The index of each table's heading, its delimiter, and its first column."""
    for index, line in enumerate(lines[:-1]):
        if not (found := _HEADING.match(line)):
            continue
        cells = split(line, found[1])
        left = next((place for place, cell in enumerate(cells) if cell), 0)
        for across, down in (
            (cells[left + 1 :], _firsts(lines[index + 1 : index + 2], found[1], left)),
            (_firsts(lines[index + 1 : index + 3], found[1], left), cells[left + 1 :]),
        ):
            if any(map(WELL.fullmatch, across[:2])) and down and CLOCK.fullmatch(down[0]):
                yield index, found[1], left
                break


def _firsts(lines: list[str], delimiter: str, left: int) -> list[str]:
    return ["".join(split(line, delimiter)[left : left + 1]) for line in lines]


def _reads(lines: list[str], choice: Choice) -> Iterator[Section]:
    found: list[tuple[str, str, list[tuple[int, str, int]], list[str]]] = []
    plate, loops, passed = "", list[str](), 0
    for top, delimiter, left in _tables(lines):
        for line in lines[passed:top]:
            if re.match(r'[\s,;|"]*Plate Number\b', line):
                plate, loops = [*filter(None, split(line, delimiter))][-1], []
            loops += [line] * bool(re.match(_LOOP, line))
        above = next(
            (cells for line in lines[passed:top][::-1] if (cells := [*filter(None, split(line, delimiter))])), []
        )
        title, passed = above[0] if len(above) == 1 and not CLOCK.fullmatch(above[0]) else "", top
        if found and not title and found[-1][0] == plate and _goes_on(lines, found[-1][2][-1], top):
            found[-1][2].append((top, delimiter, left))
        else:
            found.append((plate, title, [(top, delimiter, left)], loops))
    if not found:
        raise InvalidRequest(
            "this Gen5 file has no table of wells against time; export the well data as a column-wise table", "file"
        )
    has_plates = len({plate for plate, *_ in found}) > 1
    for plate, title, tables, loops in found:
        top, delimiter, left = tables[0]
        beside = split(lines[top], delimiter)[left + 1 : left + 2] + _firsts(lines[top + 1 : top + 2], delimiter, left)
        read = partial(_read, lines, tables, " ".join(loops), choice)
        name = "/".join(filter(None, (plate * has_plates, title)))
        yield Section(name, f"from line {top + 1}", read, any(map(_TEMPERATURE.match, beside)))


def _goes_on(lines: list[str], last: tuple[int, str, int], top: int) -> bool:
    """A large plate is cut into tables of 96 wells."""
    wells = [set(filter(WELL.fullmatch, split(lines[index], last[1]))) for index in (last[0], top)]
    return all(wells) and not wells[0] & wells[1]


def _kinetics(lines: list[str], top: int, delimiter: str, left: int, intervals: list[float]) -> Kinetics:
    rows = []
    for index in range(top, len(lines)):
        if not any(cells := split(lines[index], delimiter)[left:]):
            # Rows that go on after an empty line would be lost.
            if not any(map(CLOCK.fullmatch, _firsts(lines[index + 1 : index + 2], delimiter, left))):
                break
        elif index > top and _HEADING.match(lines[index]):
            break
        else:
            rows.append((cells, index + 1))
    (heading, _), *body = rows
    noun = "line"
    if CLOCK.fullmatch(heading[1]):
        heading, *reads = map(list, zip_longest(*(cells for cells, _ in rows), fillvalue=""))
        body, noun = [(cells, n) for n, cells in enumerate(reads, 1) if any(cells)], "point"
    while not heading[-1]:
        heading.pop()
    read = Kinetics(heading, intervals, noun=noun, margin=left if noun == "line" else 0)
    for cells, line in body:
        read.add(cells, line)
    if noun == "line" and body[-1][1] == len(lines) and 2 < len(body[-1][0]) < len(body[0][0]) and body[-1][0][-1]:
        raise InvalidRequest(f"line {len(lines)} is cut short; remove it", "file")
    return read


def _read(lines: list[str], tables: list[tuple[int, str, int]], loops: str, choice: Choice) -> Table:
    stated = re.findall(r"Interval (\d+:\d+[:.,]\d+)", loops)
    intervals = [seconds_of(clock) for clock in stated if CLOCK.fullmatch(clock)]
    read, *more = (_kinetics(lines, *table, intervals) for table in tables)
    for other in more:
        if [row[0] for row in other.rows] != [row[0] for row in read.rows]:
            raise InvalidRequest(f"the wells from line {other.lines[0]} on have other times; give --block", "--block")
        first = next(place for place, name in enumerate(other.names) if WELL.fullmatch(name))
        read.names += other.names[first:]
        read.rows = [row + rest[first:] for row, rest in zip(read.rows, other.rows, strict=True)]
    if len(counts := re.findall(r"(\d{1,9}) Reads", loops)) == 1:
        read.planned = int(counts[0])
    return plate_table(read, tables[0][1], choice)


FORMAT = sectioned("Gen5", _recognises, _reads, "read")
