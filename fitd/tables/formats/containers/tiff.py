"""TIFF images and their stacks, ImageJ's and OME's among them."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from fitd.errors import InvalidRequest
from fitd.tables.formats.base import Choice, Format, Part, listing, needed
from fitd.tables.formats.containers.complaints import logged
from fitd.tables.formats.containers.plots import Plot, from_plot
from fitd.tables.formats.containers.stored import Stored, counting, scaled
from fitd.tables.source import Content, refusing_damage
from fitd.tables.table import Reading, Table

_AXES = {"C": "channel", "S": "colour", "Z": "slice"}
_WHITE_IS_ZERO, _PALETTE, _GDAL_NODATA = 0, 3, 42113
_THUMBNAIL = 16  # an image this many times smaller than the first is no measurement


@contextmanager
def _stacks(content: Content) -> Iterator[tuple[Any, list[list[Any]]]]:
    """The file, and its series of pages. Images of one size that were saved one at a time are one stack."""
    import tifffile

    with refusing_damage("TIFF"), logged("tifffile") as records:
        # Other files that an OME-TIFF names are left alone.
        with tifffile.TiffFile(content.file, name="image.tif", _multifile=False) as file:
            len(file.pages)  # walks the chain of pages, which shows where it breaks
            stacks: dict[object, list[Any]] = {}
            for number, series in enumerate(file.series):
                is_single = series.axes.strip("S") == "YX"
                stacks.setdefault((series.shape, series.dtype) if is_single else number, []).append(series)
            _refuse_faults(records)
            if not stacks:
                raise ValueError("it holds no image")
            yield file, list(stacks.values())
        _refuse_faults(records)


def _refuse_faults(records: list[logging.LogRecord]) -> None:
    for record in records:
        message = record.getMessage()
        is_of_a_tag = "TiffTag" in message  # a maker's own tags are often malformed, and hold no pixels
        if not is_of_a_tag and (record.levelno >= logging.ERROR or "missing" in message or "failed" in message):
            raise ValueError(message.rpartition("> ")[2])


def _require_pixels(content: Content, series: Any) -> None:
    """The library gives zeros for pixels that are not there."""
    import tifffile

    key = series.keyframe
    content.afford(np.prod(key.chunks, dtype=float) * series.dtype.itemsize, "a tile")
    if key.compression not in tifffile.TIFF.DECOMPRESSORS or key.predictor not in tifffile.TIFF.UNPREDICTORS:
        needed("imagecodecs", "a TIFF file with this compression")
    if series.dataoffset is not None:
        ends = [series.dataoffset + series.nbytes]
    elif any(page is None or len(page.dataoffsets) < np.prod(key.chunked) for page in series):
        raise ValueError("some of its images are missing, or lie in other files")
    else:
        pieces = [each for page in series for each in zip(page.dataoffsets, page.databytecounts, strict=True)]
        ends = [start + size if start and size else np.inf for start, size in pieces]
    if max(ends) > content.size:
        raise ValueError("it is cut short, or lacks some of its pixels")


def _plot(content: Content, file: Any, stack: list[Any]) -> Plot:
    first, settings = stack[0], file.imagej_metadata or {}
    letters, shape = "I" * (len(stack) > 1) + first.axes, (len(stack),) * (len(stack) > 1) + first.shape
    order = sorted(range(len(letters)), key=lambda place: letters[place] in "YX")  # colours go before the rows

    def load() -> Reading:
        for series in stack:
            _require_pixels(content, series)
        values = first.asarray() if len(stack) == 1 else np.array([series.asarray() for series in stack])
        values = values.reshape(shape).transpose(order)
        if settings.get("cf", 0) != 0:
            raise InvalidRequest("ImageJ's calibration of this image is no straight line; save it as 32-bit", "file")
        factor, offset = (settings["c1"], settings["c0"]) if "cf" in settings else (1, 0)
        blank = values == first.keyframe.nodata if _GDAL_NODATA in first.keyframe.tags else None
        return scaled("each pixel", values, factor, offset, blank)

    axes: list[Stored | None] = []
    for place in order:
        name = _AXES.get(letters[place], "frame")
        name += str(place + 1) * any(axis.name == name for axis in axes if axis)
        axes.append(None if letters[place] in "YX" else counting(name, shape[place]))
    notes = ["Each colour is an image of its own."] * ("S" in letters)
    if first.keyframe.photometric in (_WHITE_IS_ZERO, _PALETTE):
        notes.append("The stored values are used, and not the shades or colours that they are shown in.")
    if "unit" in settings or "finterval" in settings or file.is_ome:
        notes.append("Pixels and frames are counted from 0; the file's sizes and intervals are not applied.")
    signal = Stored("pixels", tuple(shape[place] for place in order), first.dtype, load)
    return Plot(signal, axes, notes=notes)


def _about(stack: list[Any]) -> str:
    return f"{len(stack)} images of " * (len(stack) > 1) + str(stack[0].shape)


def _read(content: Content, choice: Choice) -> Table:
    with _stacks(content) as (file, stacks):
        numbers = [str(number) for number in range(1, len(stacks) + 1)]
        choices = listing([f"{number} {_about(stack)}" for number, stack in zip(numbers, stacks, strict=True)])
        sizes = [sum(series.size for series in stack) for stack in stacks]
        full = [
            number
            for number, stack, size in zip(numbers, stacks, sizes, strict=True)
            if not stack[0].keyframe.is_reduced and size * _THUMBNAIL > max(sizes)
        ]
        meant = [choice.dataset] if choice.dataset else full or numbers
        if len(meant) > 1 or meant[0] not in numbers:
            raise InvalidRequest(f"choose the images with --dataset from {choices}", "--dataset")
        table = from_plot(content, _plot(content, file, stacks[numbers.index(meant[0])]), {})
        table.part = f"series {meant[0]}" * (len(stacks) > 1)
        table.notes += [f"--dataset chooses among the series {choices}."] * (len(stacks) > 1)
        return table


def _parts(content: Content, choice: Choice) -> list[Part]:
    with _stacks(content) as (_, stacks):
        choices = [{"dataset": str(number)} if len(stacks) > 1 else {} for number in range(1, len(stacks) + 1)]
        return [Part(each, _about(stack)) for each, stack in zip(choices, stacks, strict=True)]


def _recognises(content: Content) -> bool:
    return content.head[:4] in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


TIFF = Format("TIFF", _recognises, _read, _parts, ("dataset",))
