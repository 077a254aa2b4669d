"""National Instruments' TDMS files: groups of channels, scaled, on the time axis of their waveform."""

from __future__ import annotations

import re
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from fitd.errors import InvalidRequest
from fitd.tables.formats.base import Choice, Format, Part, listing
from fitd.tables.formats.containers.arrays import find_x, from_vectors
from fitd.tables.formats.containers.complaints import logged
from fitd.tables.formats.containers.stored import NUMERIC, Stored
from fitd.tables.source import Content, refusing_damage
from fitd.tables.table import Reading, Table

_LEAD_BYTES, _IS_BIG_ENDIAN = 28, 1 << 6
_CLOCK = re.compile(r"time ?(stamps?)?\*? ?([(\[].*)?", re.I)


class _Channel(NamedTuple):
    group: str
    name: str
    source: Any

    @property
    def path(self) -> str:
        return f"{self.group}/{self.name}"

    @property
    def timing(self) -> tuple[int, float, float]:
        """Its length, start and step. The step is 0 if it is no waveform."""
        told = self.source.properties
        return len(self.source), float(told.get("wf_start_offset", 0)), float(told.get("wf_increment", 0))


def _require_segments(content: Content) -> None:
    """The library reads what there is of a file that was cut short, and believes any length."""
    file, place = content.file, 0
    while place < content.size:
        file.seek(place)
        lead = file.read(_LEAD_BYTES).ljust(_LEAD_BYTES, b"\xff")
        size, metadata = struct.unpack_from(">QQ" if lead[4] & _IS_BIG_ENDIAN else "<QQ", lead, 12)
        place += _LEAD_BYTES + size
        if place > content.size or metadata > size:
            raise ValueError("it is cut short, or its writer did not close it")


@contextmanager
def _channels(content: Content) -> Iterator[list[_Channel]]:
    from nptdms import TdmsFile

    loggers = [f"nptdms.{name}" for name in ("reader", "scaling", "tdms_segment", "base_segment")]
    with refusing_damage("TDMS"), logged(*loggers) as records, logged("nptdms.types"):
        _require_segments(content)
        file = TdmsFile.open(content.file)
        every = [_Channel(group.name, each.name, each) for group in file.groups() for each in group.channels()]
        if not (channels := [each for each in every if len(each.source) and each.source.dtype.kind in NUMERIC]):
            raise InvalidRequest("no channel holds numbers", "file")
        yield channels
        for record in records:  # such as of a scale that it does not know, and so leaves out
            if "ersion" not in record.getMessage():
                raise ValueError(record.getMessage())


def _sets(channels: Sequence[_Channel]) -> list[list[_Channel]]:
    """The channels of a group that were sampled together."""
    sets: dict[object, list[_Channel]] = {}
    for each in channels:
        sets.setdefault((each.group, each.timing), []).append(each)
    return list(sets.values())


def _key(members: list[_Channel], channels: Sequence[_Channel]) -> str:
    is_whole = len(members) == sum(each.group == members[0].group for each in channels)
    return members[0].group if is_whole else members[0].path


def _called(channels: Sequence[_Channel], text: str) -> list[_Channel]:
    return [each for each in channels if text.strip("/") in (each.path.strip("/"), each.name)]


def _choose(channels: list[_Channel], choice: Choice) -> list[_Channel]:
    meant = channels
    if choice.dataset is not None:
        meant = [each for each in channels if each.group == choice.dataset] or _called(channels, choice.dataset)
    meant = next(filter(None, (_called(meant, text) for text in choice.columns if not text.isdecimal())), meant)
    sets = [members for members in _sets(channels) if any(each.path == one.path for each in members for one in meant)]
    sets = [members for members in sets if members[0].timing[0] > 1] or sets
    if len(sets) != 1:
        choices = listing([repr(_key(members, channels)) for members in sets or _sets(channels)])
        raise InvalidRequest(f"choose the channels with --dataset from {choices}", "--dataset")
    first = [each for each in meant if choice.dataset in (each.path, each.name) and choice.dataset != each.group]
    return sorted(sets[0], key=lambda each: each.path not in [one.path for one in first])


def _stored(channel: _Channel) -> Stored:
    source, told = channel.source, channel.source.properties

    def load() -> Reading:
        is_scaled = told.get("NI_Scaling_Status") == "unscaled"
        return Reading(source[:], [f"{channel.name} is scaled as the file says."] * is_scaled)

    unit = str(told.get("unit_string", told.get("NI_UnitDescription", "")))
    return Stored(channel.path, (len(source),), source.dtype, load, unit, title=channel.name)


def _time(channel: _Channel) -> Stored:
    (size, start, step), told = channel.timing, channel.source.properties
    name = str(told.get("wf_xname") or "Time")
    note = f"{name} is from the waveform: it starts at {start:.9g}, in steps of {step:.9g}."
    unit = str(told.get("wf_xunit_string", "s" if name == "Time" else ""))
    return Stored(name, (size,), np.dtype(float), lambda: Reading(start + step * np.arange(size), [note]), unit)


def _read(content: Content, choice: Choice) -> Table:
    with _channels(content) as channels:
        members = _choose(channels, choice)
        vectors, named = [_stored(each) for each in members], {}
        for text in choice.columns:
            if not text.isdecimal() and len(found := _called(members, text) or _called(channels, text)) == 1:
                named[text] = _stored(found[0])
        clocks = [place for place, each in enumerate(vectors) if _CLOCK.fullmatch(each.name)]
        if members[0].timing[2] and not (clocks and len(vectors) > 1):
            clocks, vectors = [len(vectors)], [*vectors, _time(members[0])]
        table = from_vectors(content, vectors, named, part=_key(members, channels))
        if clocks:
            table.x = clocks[0]
            table.y = next((place for place in range(len(vectors)) if place != table.x), None)
        else:
            find_x(table, range(len(vectors)), must_run=True)
        paths = {each.path for each in members}
        if others := [repr(_key(each, channels)) for each in _sets(channels) if each[0].path not in paths]:
            table.notes.append(f"--dataset chooses among the other channels: {listing(others)}.")
        return table


def _parts(content: Content, choice: Choice) -> list[Part]:
    with _channels(content) as channels:
        return [Part({"dataset": _key(each, channels)}, f"{len(each)} channels") for each in _sets(channels)]


def _recognises(content: Content) -> bool:
    return content.head.startswith(b"TDSm") and b"\0" in content.head[4:12]


TDMS = Format("TDMS", _recognises, _read, _parts, ("dataset",))
