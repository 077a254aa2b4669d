"""FITS images, spectra and tables."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from fitd.errors import InvalidRequest
from fitd.tables.formats.base import Choice, Format, Part, listing, needed
from fitd.tables.formats.containers.arrays import from_vectors
from fitd.tables.formats.containers.catalogue import Catalogue
from fitd.tables.formats.containers.fits_axes import axis_of
from fitd.tables.formats.containers.plots import Plot, from_plot
from fitd.tables.formats.containers.stored import Stored, below, held, scaled
from fitd.tables.source import Content, refusing_damage
from fitd.tables.table import Reading, Table

_MAIN = ("PRIMARY", "SCI", "FLUX", "SPECTRUM", "LIGHTCURVE", "RATE", "COADD", "EXTRACT1D")
_X = ("WAVE", "WAVELENGTH", "LAMBDA", "LOGLAM", "FREQUENCY", "ENERGY", "TIME", "CHANNEL")
_Y = ("FLUX", "RATE", "COUNTS")
_ERRORS = ("ERR", "ERROR", "SIGMA", "STAT_ERR")
_BLOCK_BYTES, _MOST_COUNT = 2880, 999


class _Kept:
    """A file that the library cannot close."""

    def __init__(self, content: Content) -> None:
        file = content.file
        self.read, self.seek, self.tell = file.read, file.seek, file.tell


def _require_counts(content: Content, start: int) -> None:
    """The library makes a list as long as a header's count of axes or fields."""
    file = content.file
    file.seek(start)
    while (card := file.read(80)) and card[:8] != b"END     ":
        count = card[10:].partition(b"/")[0].strip().lstrip(b"+")
        if card[:8].strip() in (b"NAXIS", b"ZNAXIS", b"TFIELDS") and count.isdigit() and int(count) > _MOST_COUNT:
            raise ValueError(f"{card[:8].decode().strip()} is {int(count)}")


@contextmanager
def _units(content: Content) -> Iterator[dict[str, Any]]:
    """Those that hold data, by their numbers from 0."""
    fits = needed("astropy.io.fits", "FITS files")
    with refusing_damage("FITS"):
        _require_counts(content, 0)
        units, end = {}, 0
        opened = fits.open(_Kept(content), memmap=False, do_not_scale_image_data=True, uint=False)
        for number, unit in enumerate(opened):
            if not hasattr(unit, "fileinfo"):
                raise ValueError("its header does not follow the standard")
            place = unit.fileinfo()
            if place["datSpan"] < 0:
                raise ValueError("an array has a size below 0")
            end = place["datLoc"] + place["datSpan"]
            if end - _BLOCK_BYTES >= content.size:
                raise ValueError("it is cut short")
            if unit.size and not isinstance(unit, fits.GroupsHDU):
                units[str(number)] = unit
            _require_counts(content, end)
        file = content.file
        file.seek(end)
        if file.read(8) == b"XTENSION":
            raise ValueError("its last extension is cut short or damaged")
        if not units:
            raise InvalidRequest("the file holds no image and no table; random groups are not read", "file")
        yield units


def _shape(unit: Any) -> tuple[int, ...]:
    return tuple(unit.shape) if unit.is_image else (unit.header["NAXIS2"],)


def _about(unit: Any) -> str:
    return (
        f"{unit.name} {'image ' + str(_shape(unit)) if unit.is_image else f'table of {_shape(unit)[0]} rows'}".strip()
    )


def _choose(units: dict[str, Any], dataset: str | None) -> str:
    if dataset is None:
        names = [unit.name.upper() for unit in units.values()]
        main = next((name for name in _MAIN if name in names), None)
        found = [key for key, unit in units.items() if main in (None, unit.name.upper())]
    else:
        wanted = dataset.upper().replace(" ", "")
        called = {key: (key, unit.name, f"{unit.name},{unit.ver}") for key, unit in units.items()}
        found = [key for key, names in called.items() if wanted in [name.upper().replace(" ", "") for name in names]]
    if len(found) != 1:
        choices = listing([f"{key} ({_about(unit)})" for key, unit in units.items()])
        raise InvalidRequest(f"choose an extension by its number with --dataset, from {choices}", "--dataset")
    return found[0]


def _image(unit: Any, name: str) -> Stored:
    header = unit.header
    factor, offset, mark = header.get("BSCALE", 1), header.get("BZERO", 0), header.get("BLANK")
    shape = tuple(size for size in unit.shape if size > 1) or (1,)

    def load() -> Reading:
        values = unit.data.reshape(shape)
        return scaled(name, values, factor, offset, values == mark if values.dtype.kind in "iu" else None)

    return Stored(name, shape, np.dtype(float), load, str(header.get("BUNIT", "")).strip())


def _plot(units: dict[str, Any], unit: Any) -> Plot:
    notes, count = list[str](), len(unit.shape)
    axes = [axis_of(unit.header, count - place, notes) for place, size in enumerate(unit.shape) if size > 1]
    errors = [
        _image(other, other.name)
        for other in units.values()
        if other.is_image and (other.shape, other.ver) == (unit.shape, unit.ver) and unit.name in _MAIN
        if other.name in _ERRORS or other.header.get("UTYPE") == "StdDevUncertainty"
    ]
    signal = _image(unit, "data" if unit.name in ("", "PRIMARY") else unit.name)
    return Plot(signal, axes, errors[0] if len(errors) == 1 else None, notes=notes)


def _fields(content: Content, unit: Any) -> list[Stored]:
    """A table of one row holds a spectrum in its cells."""
    header, found = unit.header, []
    content.afford(header["NAXIS1"] * header["NAXIS2"] + header.get("PCOUNT", 0), "the table")
    for number, column in enumerate(unit.columns):
        is_text = not hasattr(column.format, "p_format")
        values, name = unit.data.field(number), column.name or f"col{number + 1}"
        if values.dtype.kind == "O" and len({len(cell) for cell in values}) == 1:  # of variable length
            values = np.array(list(values))
        blank = None
        if values.dtype.kind in "iuf":
            raw = np.asarray(unit.data).view(np.ndarray)[unit.data.dtype.names[number]]
            if is_text:  # the library takes a missing number for 0
                blank = np.isin(np.char.strip(raw), [b"", str(column.null or "").strip().encode()])
            elif isinstance(column.null, int) and raw.shape == values.shape:
                blank = raw == column.null
        values, notes, _ = scaled(name, values, 1, 0, blank)
        if len(values) == 1 and values.size > 1:
            values = np.squeeze(values)
        found.append(held(name, np.asarray(values), str(column.unit or "").strip(), notes))
    return found


def _place(names: Sequence[str], wanted: Sequence[str]) -> int | None:
    capitals = [name.upper() for name in names]
    return next((capitals.index(name) for name in wanted if name in capitals), None)


def _table(content: Content, unit: Any, choice: Choice) -> Table:
    fields = _fields(content, unit)
    catalogue = Catalogue(content, partial(below, {each.path: each for each in fields}), "given")
    named = catalogue.named(choice.columns, fields)
    if any(len(each.shape) > 1 for each in named.values()):
        return catalogue.read(Choice(columns=choice.columns))
    lengths = [each.size for each in (*named.values(), *fields) if each.is_vector and each.dtype.kind != "b"]
    length = lengths[0] if named and lengths else max(lengths, default=0)
    columns = [each for each in fields if each.shape == (length,)]
    if not columns:
        return catalogue.read(Choice(columns=choice.columns))
    names = [each.name for each in columns]
    x, y = _place(names, _X), _place(names, _Y)
    sigma = None if y is None else _place(names, [f"{names[y].upper()}_{end}" for end in _ERRORS] + list(_ERRORS))
    cells = [each.name for each in fields if each.dtype.kind in "iufc" and len(each.shape) > 1]
    if cells and not choice.columns and y is None:
        ways = f"name the columns with --x and --y; there are {listing([each.name for each in fields])}"
        raise InvalidRequest(f"the cells of {listing(cells)} hold arrays; {ways}", "--y")
    table = from_vectors(content, columns, named, x=x, y=y, sigma=sigma)
    if others := [each.name for each in fields if each not in columns]:
        table.notes.append(f"Passed over columns of another shape: {listing(others)}.")
    return table


def _read(content: Content, choice: Choice) -> Table:
    with _units(content) as units:
        key = _choose(units, choice.dataset)
        unit = units[key]
        content.afford(math.prod(_shape(unit)) * 8, f"the {_about(unit)}")
        is_altered = "DATASUM" in unit.header and not hasattr(unit, "compressed_data") and not unit.verify_datasum()
        table = from_plot(content, _plot(units, unit), {}) if unit.is_image else _table(content, unit, choice)
        table.notes += ["The data do not match the header's DATASUM: they were changed or damaged."] * is_altered
        table.part = f"extension {key} {unit.name}".strip() if key != "0" else "primary array"
        if choice.dataset is None and (others := [f"{n} ({_about(each)})" for n, each in units.items() if n != key]):
            table.notes.append(f"--dataset chooses among the other extensions: {listing(others)}.")
        return table


def _parts(content: Content, choice: Choice) -> list[Part]:
    with _units(content) as units:
        return [Part({"dataset": key}, _about(unit)) for key, unit in units.items()]


def _recognises(content: Content) -> bool:
    """A header that was saved as text has line ends."""
    return content.head.startswith(b"SIMPLE  =") and not {*b"\r\n"} & {*content.head[:160]}


FITS = Format("FITS", _recognises, _read, _parts, ("dataset",))
