"""Multichannel analysers' spectra: counts by channel, with the energy's calibration in the header."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from fitd.errors import InvalidRequest
from fitd.tables.formats.base import Choice, Format
from fitd.tables.formats.instruments.series import (
    Field,
    blocks,
    index_of,
    leading_numbers,
    miscounted,
    number,
    polynomial,
    series_in,
    settings_in,
    table_of,
)
from fitd.tables.source import Content
from fitd.tables.table import Table

_UNCALIBRATED = "the file has no calibration for the energy (--x channel fits against the channel)"


def _table(
    counts: np.ndarray, lines: np.ndarray, scales: Sequence[Sequence[float]], unit: str, first: float = 0, own: int = 0
) -> Table:
    """`counts` and `scales` have a row for each detector, and `own` is the one that is fitted by default."""
    channels, marks = first + np.arange(len(lines)), [str(n + 1) * (len(counts) > 1) for n in range(len(counts))]
    fields = [
        Field(f"detector{n}" if n else "counts", "counts" * bool(n), each)
        for n, each in zip(marks, counts, strict=True)
    ]
    x, notes = None, []
    for detector, scale in enumerate(scales):
        scale = np.trim_zeros(list(scale), "b")
        if len(scale) < 2 or scale == [0, 1]:  # as programs write it before any calibration
            continue
        fields.append(Field(f"energy{marks[detector]}", unit, polynomial(scale, channels)))
        if detector == own:
            terms = " + ".join(f"{c:.8g}" + "*channel" * power for power, c in enumerate(scale))
            x, notes = len(fields) - 1, [f"By the header, {fields[-1].name} = {terms}."]
    if len(counts) > 1:
        notes.append(f"There are {len(counts)} detectors; --y chooses one, and x is then its own energy.")
    fields.append(Field("channel", "", channels))
    return table_of(fields, lines, notes, x=x, y=own, lacks_x=_UNCALIBRATED * (x is None))


def _is_gse(content: Content) -> bool:
    return {"VERSION", "ELEMENTS", "CHANNELS"} <= settings_in(content.first_lines[:40], r"(\w+):(.*)").keys()


def _read_gse(content: Content, choice: Choice) -> Table:
    lines, notes = content.text
    if (start := index_of(lines, r"DATA:")) is None:
        raise InvalidRequest("this MCA file has no DATA: line; it is cut short", "file")
    header = {key: leading_numbers(text) for key, text in settings_in(lines[:start], r"(\w+):(.*)").items()}
    series = series_in(lines, range(start + 1, len(lines)), True)
    width = int(np.count_nonzero(series.lines == series.lines[0]))
    if header.get("ELEMENTS") != [width]:
        raise InvalidRequest(f"line {series.lines[0]} has {width} numbers, which is not what ELEMENTS says", "file")
    counts, rows = series.rows(width)
    if (stated := header.get("CHANNELS")) and stated[0] != len(rows):
        raise miscounted(len(rows), stated[0], "CHANNELS")
    terms = [header.get("CAL_OFFSET", []), header.get("CAL_SLOPE", []), header.get("CAL_QUAD") or [0.0] * width]
    scales = list(zip(*terms, strict=True)) if all(len(each) == width for each in terms) else []
    named = _detectors_named(choice.columns, width) or {0}
    table = _table(counts, rows, scales, "keV", own=min(named))
    if scales and len({scales[detector] for detector in named}) > 1:
        pairs = [",".join(f"{word}{n + 1}" for n in sorted(named)) for word in ("energy", "detector")]
        table.x, table.lacks_x = None, f"each detector has its own energies (as in --x {pairs[0]} --y {pairs[1]})"
    table.notes += notes
    return table


def _detectors_named(columns: Sequence[str], count: int) -> set[int]:
    """By name, by the number of a column or in a span of those, alone or in a formula."""
    found: set[int] = set()
    for text in columns:
        found |= {int(n) for n in re.findall(r"(?:detector|energy|col) ?(\d{1,4})", text, re.I)}
        if span := re.fullmatch(r"(\d{0,4})(:?)(\d{0,4})", re.sub(r"(?i)detector|\s", "", text)):
            first = int(span[1] or 1)
            found |= set(range(first, (int(span[3] or count) if span[2] else first) + 1))
    return {n - 1 for n in found if 1 <= n <= count}


def _tagged(lines: list[str], opening: str) -> dict[str, range]:
    """The lines under each tag."""
    found: dict[str, range] = {}
    for block in blocks(lines, opening):
        tag = lines[block.start].strip(' \t<>$:,;"').upper()
        if tag == "DATA" and tag in found:
            raise InvalidRequest(f"line {block.start + 1} starts a second spectrum; save each by itself", "file")
        found[tag] = block[1:]
    if not found.get("DATA"):
        raise InvalidRequest("this spectrum has no data; the file is cut short", "file")
    return found


def _is_amptek(content: Content) -> bool:
    return index_of(content.first_lines[:5], r"\s*<<PMCA SPECTRUM>>") is not None


def _read_amptek(content: Content, choice: Choice) -> Table:
    lines, notes = content.text
    tagged = _tagged(lines, r"\s*<<.*>>")
    if "END" not in tagged:
        raise InvalidRequest("this spectrum has no <<END>>; the file is cut short", "file")
    channels = number(settings_in(lines, r"(MCAC)=(\d+);").get("MCAC"))
    series = series_in(lines, tagged["DATA"], True).exactly(channels, "MCAC")
    calibration = [lines[index] for index in tagged.get("CALIBRATION", ())]
    label = settings_in(calibration, r"(LABEL) *-(.*)").get("LABEL", "")
    points = [found for line in calibration if (found := leading_numbers(line))]
    scales = []
    if all(len(point) == 2 for point in points) and len({point[0] for point in points}) > 1:
        x, y = np.array(points).T
        with np.errstate(all="ignore"):
            slope = (x - x.mean()) @ y / np.sum((x - x.mean()) ** 2)
            scales = [[y.mean() - slope * x.mean(), slope]] if np.isfinite(slope) else []
        notes = [f"The calibration is the straight line that best fits the file's {len(points)} points.", *notes]
    table = _table(series.values[None], series.lines, scales, "" if label.lower() == "channel" else label)
    table.notes += notes
    return table


def _is_spe(content: Content) -> bool:
    lines = content.first_lines
    return index_of(lines[:5], r"\s*\$[A-Z_]+:\s*$") is not None and index_of(lines, r"\s*\$DATA:\s*$") is not None


def _read_spe(content: Content, choice: Choice) -> Table:
    lines, notes = content.text
    tagged = _tagged(lines, r"\s*\$\w+:?\s*$")
    span = leading_numbers(lines[tagged["DATA"][0]])
    if len(span) != 2:
        raise InvalidRequest("the line after $DATA: must give the first and the last channel", "file")
    series = series_in(lines, tagged["DATA"][1:], True)
    if span != [0, len(series.values)]:  # some programs write the count in place of the last
        series = series.exactly(span[1] - span[0] + 1, "the line after $DATA:")
    scales, unit = list[list[float]](), ""
    for tag in "MCA_CAL", "ENER_FIT":
        for line in (lines[index] for index in tagged.get(tag, ())):
            if not scales and any((scale := leading_numbers(line))[1:]):
                scales, unit = [scale], (re.findall(r"\b[kM]?eV\b", line, re.I) or ["keV"])[0]
    table = _table(series.values[None], series.lines, scales, unit, span[0])
    table.notes += notes
    return table


FORMATS = (
    Format("GSE MCA", _is_gse, _read_gse, has_plain_rows=True),
    Format("Amptek MCA", _is_amptek, _read_amptek, has_plain_rows=True),
    Format("IAEA SPE", _is_spe, _read_spe, has_plain_rows=True),
)
