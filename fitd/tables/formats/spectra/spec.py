"""SPEC's scan files, which Sardana, Bluesky and PyMca write too."""

from __future__ import annotations

import re
from statistics import multimode

import numpy as np

from fitd.errors import InvalidRequest, name_all
from fitd.tables.formats.base import Choice, Format, Part, listing
from fitd.tables.formats.spectra.rows import (
    Line,
    Row,
    bare,
    cells_of,
    columns_of,
    delimiter_of,
    floats,
    spread,
    whole_rows,
)
from fitd.tables.formats.spectra.spec_scans import START, Scan, names_in, scans_of
from fitd.tables.source import Content
from fitd.tables.table import Column, Numbers, Table

_BLUESKY_MOTOR = re.compile(r"\b(?:x_axis|motors?|positioners?)'?\s*[=:][\s\[(]*'([^']+)'")
_COUNTERS = ("pt_no", "point_nb")  # Sardana numbers the rows in its first column


def _recognises(content: Content) -> bool:
    lines = [text for text in map(bare, content.first_lines) if text.startswith("#")]
    if any(map(START.fullmatch, lines)):
        return any(re.match(r"#(?:L|F|N[\s,;]+\d+|@MCA|@CHANN)(?![^\s,;])", line) for line in lines)
    has_epoch = any(re.fullmatch(r"#E \d{9,10}", line) for line in lines)
    is_all_header = len(lines) == sum(bool(line.strip()) for line in content.first_lines)
    return has_epoch and is_all_header


def _parts(content: Content, choice: Choice) -> list[Part]:
    parts = []
    for scan in _scans(content):
        if scan.rows or not scan.spectra:
            parts.append(Part({"scan": scan.key}, scan.command))
        parts += [Part({"scan": scan.key, "dataset": name}, "MCA spectra") for name in scan.spectra]
    return parts


def _scans(content: Content) -> list[Scan]:
    if not (scans := scans_of(content)):
        raise InvalidRequest("this SPEC file holds no scan", "file")
    return scans


def _read(content: Content, choice: Choice) -> Table:
    scan, notes = _chosen(_scans(content), choice.scan)
    notes += [f"The scan says: {text}" for text in scan.said("C") if re.search(r"abort|resumed|continued", text, re.I)]
    if scan.strays:
        notes.append(f"Rows from line {scan.strays[0]} on follow a new file header and no #S, and were not read.")
    if choice.dataset is None and scan.rows:
        table = _counters(scan, choice, notes)
    elif choice.dataset is None and not scan.spectra:
        raise InvalidRequest(f"scan {scan.key} ({scan.command[:60]}) has no points", "--scan")
    else:
        table = _spectra(scan, choice.dataset, notes)
    table.notes += content.text[1]
    return table


def _chosen(scans: list[Scan], key: str | None) -> tuple[Scan, list[str]]:
    meant = scans
    if key is not None:
        asked = re.fullmatch(r"\s*([0-9]{1,12})(?:\.([1-9][0-9]{0,8}))?\s*", key)
        meant = [scan for scan in scans if asked and scan.number == int(asked[1])]
        if asked and asked[2]:
            meant = meant[int(asked[2]) - 1 :][:1]
        if not meant:
            keys = listing([scan.key for scan in scans])
            raise InvalidRequest(f"there is no scan {key!r}; the file has {keys}", "--scan")
    filled = [scan for scan in meant if scan.rows or scan.spectra] or meant[:1]
    if len(filled) > 1:
        cause = f"{len(filled)} scans" + f" have the number {key}" * (key is not None)
        choices = listing([scan.key + f" ({scan.command[:40]})" * bool(scan.command) for scan in filled])
        raise InvalidRequest(f"{'there are ' * (key is None)}{cause}; choose with --scan: {choices}", "--scan")
    empty = [scan.key for scan in meant if scan is not filled[0]]
    return filled[0], [f"Scans without points were passed over: {listing(empty)}."] if empty else []


def _counters(scan: Scan, choice: Choice, notes: list[str]) -> Table:
    part, delimiter = f"scan {scan.key}", choice.delimiter or delimiter_of(scan.rows[0].text)
    rows = [Row(number, cells_of(text, delimiter)) for number, text in scan.rows]
    names = _names(scan, multimode(len(row.cells) for row in rows)[0], notes)
    rows = whole_rows(rows, len(names), part, notes)
    for last, name in enumerate(names):  # SPEC repeats the detector at the end, and then either column will do
        first = names.index(name)
        if name and first < last and all(row.cells[first] == row.cells[last] for row in rows):
            names[first] = f"{name}_{first + 1}"
    for name, spectra in scan.spectra.items():
        _counts(spectra, part, [])
        notes.append(f"The scan's MCA spectra were not read; --dataset {name} reads them.")
    columns, lines = columns_of(rows, choice)
    x = _motor(scan, names, columns, notes)
    return Table(names, columns, lines, notes, part=part, x=x, y=len(names) - 1)


def _names(scan: Scan, width: int, notes: list[str]) -> list[str]:
    if len({" ".join(text.split()) for text in scan.said("L")}) > 1:
        raise InvalidRequest(f"scan {scan.key} has #L lines that differ; start each scan with a line #S", "file")
    text = (scan.said("L") or [""])[0]
    for names in names_in(text), re.split(r"\s*[,;|]+\s*", text), text.split():
        if len(names) == width:
            return names
    if text and (scan.said("N") or [""])[0] != str(width):
        return names_in(text)
    notes.append(f"No #L line names the {width} columns, so they go by number.")
    return [""] * width


def _motor(scan: Scan, names: list[str], columns: list[Column], notes: list[str]) -> int:
    """SPEC puts the scanned motor first, but not in reciprocal space; nor do the programs that copy its format."""
    folded = [name.casefold() for name in names]
    macro, *arguments = re.split(r"[\s,;]+", scan.command)
    named = _BLUESKY_MOTOR.findall(" ".join([scan.command, *scan.said("MD")]))
    if re.search(r"(?:scan|mesh)\w*$", macro):
        named += [scan.motors.get(word, word) for word in arguments]
    if found := re.fullmatch(r"(hkl|[hkl])scan", macro):
        axes = [index for index, name in enumerate(folded) if name.rpartition("_")[2] in tuple(found[1])]
        named += [names[index] for index in sorted(axes, key=lambda index: -spread(columns[index]))]
    first = int(folded[0] in _COUNTERS and len(names) > 2)
    indices = dict.fromkeys(folded.index(name.casefold()) for name in named if name and name.casefold() in folded)
    if re.fullmatch(r"[ad](?:\d?scan|mesh)|mesh", macro):  # the first motor may go by a name that the command lacks
        indices = {first: None} | indices
    moving = [index for index in indices if spread(columns[index])]
    if "mesh" in macro and len(moving) > 1:
        notes.append(f"This is a mesh over {name_all(names[index] for index in moving)}; x is the first alone.")
    if not moving and folded[first].startswith("epoch"):
        notes.append("The scan names no motor that moves, so x is the time.")
    return moving[0] if moving else first


def _counts(spectra: list[list[Line]], part: str, notes: list[str]) -> list[Row]:
    """One of another length has lost a line, or has taken in a row of the scan."""
    rows = [Row(lines[0].number, re.findall(r"[^\s,;]+", " ".join(text for _, text in lines))) for lines in spectra]
    return whole_rows(rows, min(multimode(len(row.cells) for row in rows)), f"the MCA of {part}", notes)


def _spectra(scan: Scan, name: str | None, notes: list[str]) -> Table:
    part = f"scan {scan.key}"
    name = next(iter(scan.spectra)) if name is None and len(scan.spectra) == 1 else (name or "").lower()
    if name not in scan.spectra:
        ways = f"choose with --dataset: {listing(list(scan.spectra))}" if scan.spectra else "leave out --dataset"
        raise InvalidRequest(f"{part} has {len(scan.spectra) or 'no'} sets of MCA spectra; {ways}", "--dataset")
    counts = np.array([floats(row) for row in _counts(scan.spectra[name], part, notes)])
    many, size = counts.shape
    if not size:
        raise InvalidRequest(f"the MCA spectra of {part} are empty", "file")
    channels = np.arange(size, dtype=float)
    if len(saved := _setting(scan, "@CHANN")) == 4:  # of all channels: their number, the first, the last, the step
        _, first, last, step = saved
        if step > 0 and abs((last - first + 1) / step - size) < 1:
            channels = first + step * channels
        else:
            notes.append(f"#@CHANN does not fit the {size} channels, so they are counted from 0.")
    names = ["channel", *(["counts"] if many == 1 else [f"spectrum_{n + 1}" for n in range(many)])]
    columns = [Numbers(channels), *map(Numbers, counts)]
    if len(terms := _setting(scan, "@CALIB")) == 3 and terms != [0, 1, 0]:
        with np.errstate(all="ignore"):
            columns.append(Numbers(np.polyval(terms[::-1], channels)))
        names.append("energy")
        notes.append("x is the channel; --x energy applies the file's calibration.")
    y, batch = (1, range(0)) if many == 1 else (None, range(1, many + 1))
    lines = np.arange(1, size + 1)
    return Table(names, columns, lines, notes, part=f"{part}, {name}", noun="point", x=0, y=y, batch=batch)


def _setting(scan: Scan, control: str) -> list[float]:
    """Nothing where the scan's analysers differ in it."""
    try:
        (text,) = set(scan.said(control))
        return [float(word) for word in text.split()]
    except ValueError:
        return []


SPEC = Format("SPEC", _recognises, _read, _parts, flags=("scan", "dataset"), has_plain_rows=True)
