"""Malvern Panalytical's XRDML, schemas 1 and 2."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import partial
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from fitd.errors import InvalidRequest, name_all
from fitd.tables.formats.base import Choice
from fitd.tables.formats.instruments.sections import Section, sectioned
from fitd.tables.formats.instruments.series import Field, miscounted, number, table_of
from fitd.tables.source import Content, refusing_damage
from fitd.tables.table import Table


def _recognises(content: Content) -> bool:
    start = "\n".join(content.first_lines[:40]).lstrip()
    return start.startswith("<") and re.search(r"<(\w+:)?xrdMeasurements\b", start) is not None


def _scans(lines: list[str], choice: Choice) -> Iterator[Section]:
    text = "\n".join(lines).strip()
    if "<!DOCTYPE" in text:  # only there can entities be declared, which swell or name other files
        raise InvalidRequest("XRDML has no DOCTYPE, and none is read; remove it", "file")
    with refusing_damage("XRDML"):
        root = ElementTree.fromstring(text)
    for scan in root.iterfind(".//{*}scan"):
        starts = [
            f"{each.get('axis')} from {each.findtext('{*}startPosition')}"
            for each in scan.iterfind(".//{*}positions[{*}startPosition]")
        ]
        yield Section("", ", ".join([scan.get("scanAxis", "scan"), *starts]), partial(_read, scan))


def _values(parent: Element, tag: str, count: int | None = None) -> np.ndarray | None:
    if (text := parent.findtext("{*}" + tag)) is None:
        return None
    values = [number(word) for word in text.split()]
    if None in values:
        raise InvalidRequest(f"<{tag}> holds {text.split()[values.index(None)][:60]!r}, which is no number", "file")
    if count is not None and len(values) != count:
        raise miscounted(len(values), count, f"what <{tag}> goes with")
    return np.array(values, float)


def _each_or_common(points: Element, each: str, common: str, count: int) -> np.ndarray:
    values = _values(points, each, count)
    values = _values(points, common, 1) if values is None else values
    return np.broadcast_to(1.0 if values is None else values, count)


def _moving_axes(points: Element, count: int) -> Iterator[Field]:
    for axis in points.iterfind("{*}positions"):
        values = _values(axis, "listPositions", count)
        start, end = _values(axis, "startPosition", 1), _values(axis, "endPosition", 1)
        if values is None and start is not None and end is not None:
            values = np.linspace(start[0], end[0], count)
        if values is not None and (values != values[0]).any():
            yield Field(axis.get("axis", ""), axis.get("unit", ""), values)


def _read(scan: Element) -> Table:
    points = scan.find("{*}dataPoints")
    tag = "counts" if points is None or points.find("{*}intensities") is None else "intensities"
    if points is None or (stored := _values(points, tag)) is None or not len(stored):
        raise InvalidRequest("this scan has no counts", "file")
    count, unit = len(stored), next(points.iterfind("{*}" + tag)).get("unit", "counts")
    axes, notes = list(_moving_axes(points, count)), []
    fields = [*axes, Field(tag, "" if unit == tag else unit, stored)]
    factors = _each_or_common(points, "beamAttenuationFactors", "commonBeamAttenuationFactor", count)
    times = _each_or_common(points, "countingTimes", "commonCountingTime", count)
    with np.errstate(all="ignore"):
        if tag == "counts" and (factors != 1).any():  # <intensities> have the factors in them
            fields.append(Field("intensities", unit, stored * factors))
            notes.append("The intensities are the counts times the attenuator's factors; --y counts is without them.")
        if unit == "counts" and (times != times[0]).any():
            notes.append(f"The counting time varies, so the rate is {fields[-1].name} over that time.")
            fields.append(Field("rate", "counts/s", fields[-1].values / times))
    y = len(fields) - 1
    fields += [Field("attenuation", "", factors)] * bool((factors != 1).any())
    if tag == "counts" and points.find("{*}divergenceCorrections") is not None:
        notes.append("The file's corrections for divergence are not applied.")
    if (status := scan.get("status", "Completed")) != "Completed":
        notes.append(f"The scan's status is {status!r}.")
    names, scanned = [axis.name for axis in axes], scan.get("scanAxis", "")
    lead = "2Theta" if scanned == "Gonio" else scanned.partition("-")[0]
    x = names.index(lead) if lead in names else 0 if len(names) == 1 else None
    if x is not None and len(names) > 1:
        notes.append(f"In this {scanned} scan, {name_all(names)} move; --x chooses.")
    moving = f"{name_all(names)} move" if names else "no axis moves"
    lacks_x = f"in this scan, {moving}" * (x is None)
    return table_of(fields, np.arange(1, count + 1), notes, noun="point", x=x, y=y, lacks_x=lacks_x)


FORMAT = sectioned("XRDML", _recognises, _scans, has_plain_rows=False)
