"""NumPy, HDF5 and Excel files, known by their first bytes. Nothing is ever unpickled."""

from __future__ import annotations

import datetime
import io
import re
import zipfile
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from fitd.errors import InvalidRequest, suggest
from fitd.tables.choice import NoRows
from fitd.tables.decoding import tidy
from fitd.tables.formats.base import Choice, Format, listing
from fitd.tables.source import Content, refusing_damage
from fitd.tables.table import Column, Numbers, Reading, Table
from fitd.tables.text import parse_lines

_HDF5 = b"\x89HDF\r\n\x1a\n"
_NUMERIC = "biufcmM"


def _members(content: Content) -> list[str]:
    if not content.head.startswith(b"PK\x03\x04"):
        return []
    with refusing_damage("zip"):
        return zipfile.ZipFile(content.file).namelist()


def _read_workbook(content: Content, choice: Choice) -> Table:
    for lines, note in read_sheets(content.file.read(), choice.sheet):
        try:
            table = parse_lines(
                lines,
                delimiter="\t",
                noun="row",
                decimal=choice.decimal,
                skip=choice.skip or 0,
                date_order=choice.date_order,
                block=choice.block,
            )
        except NoRows:
            if choice.sheet is None:
                continue  # a cover sheet
            raise
        table.notes.insert(0, note)
        return table
    raise InvalidRequest("no sheet holds a row of numbers; formulas have none until a spreadsheet saves them", "file")


def read_npy(data: bytes) -> Table:
    with refusing_damage(".npy"):
        return _from_array(np.load(io.BytesIO(data), allow_pickle=False), "the array", "")


def read_npz(data: bytes, dataset: str | None) -> Table:
    with refusing_damage(".npz"), np.load(io.BytesIO(data), allow_pickle=False) as archive:
        return _from_arrays(archive, dataset)


def read_hdf5(data: bytes, dataset: str | None) -> Table:
    import h5py

    arrays: dict[str, Any] = {}

    def collect(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and not item.is_virtual and not item.external:  # those lie in other files
            arrays[name] = item

    with refusing_damage("HDF5"), h5py.File(io.BytesIO(data), "r") as file:
        file.visititems(collect)
        if dataset and isinstance(file.get(dataset, getlink=True), h5py.HardLink | h5py.SoftLink):
            collect(dataset.strip("/"), file.get(dataset))  # the walk gives each data set only one of its names
        return _from_arrays(arrays, dataset)


def _from_arrays(arrays: Mapping[str, Any], dataset: str | None) -> Table:
    """The array that is named or stands alone, or else vectors of one length as columns."""
    names = list(arrays)
    if wanted := (dataset or "").strip("/"):
        names = (
            [name for name in names if name == wanted]
            or [name for name in names if name.startswith(wanted + "/")]
            or [name for name in names if name.endswith("/" + wanted)]
        )
        if not names:
            raise InvalidRequest(f"--dataset: no data set {dataset!r}; {suggest(wanted, arrays)}", "--dataset")
    loaded = {name: arrays[name] for name in names}
    usable = {name: a for name, a in loaded.items() if a.shape and (a.dtype.kind in _NUMERIC or a.dtype.names)}
    usable = {name: a for name, a in usable.items() if a.size > 1} or usable
    if not usable:
        raise InvalidRequest(f"{wanted or 'the file'} holds no array of numbers", "--dataset")
    first, array = next(iter(usable.items()))
    if len(usable) == 1:
        table = _from_array(np.asarray(array), f"data set {first!r}", first.rpartition("/")[2])
    elif len({name.rpartition("/")[0] for name in usable}) == 1 and all(
        other.shape == array.shape[:1] and not other.dtype.names for other in usable.values()
    ):
        columns = [_column(np.asarray(other)) for other in usable.values()]
        note = f"Read {len(usable)} data sets of {len(array)} values as columns: {listing(list(usable))}."
        table = Table([name.rpartition("/")[2] for name in usable], columns, np.arange(len(array)) + 1, [note])
    else:
        choices = listing([f"{name!r} {tuple(other.shape)}" for name, other in usable.items()])
        raise InvalidRequest(f"there are several data sets; choose with --dataset from {choices}", "--dataset")
    if others := [name for name in names if name not in usable]:
        table.notes.append(f"Passed over single values and text: {listing(others)}.")
    return table


def _from_array(array: np.ndarray, what: str, name: str) -> Table:
    """Rows run along the first axis; all further axes are flattened into columns."""
    if not array.ndim or not array.size:
        raise InvalidRequest(f"{what} has no rows of numbers: its shape is {array.shape}", "file")
    lines = np.arange(len(array)) + 1
    notes = [f"Read {what}, of shape {array.shape}."]
    if array.dtype.names and array.ndim == 1:
        return Table(array.dtype.names, [_column(array[field]) for field in array.dtype.names], lines, notes)
    if array.dtype.kind not in _NUMERIC:
        raise InvalidRequest(f"{what} holds {array.dtype}, not numbers", "file")
    columns = [_column(values) for values in array.reshape(len(array), -1).T]
    names = [name] if len(columns) == 1 else [""] * len(columns)
    return Table(names, columns, lines, notes, None if array.dtype.kind in "mM" else array)


def _column(values: np.ndarray) -> Column:
    return Numbers(values) if values.dtype.kind in "biufc" and values.ndim == 1 else _Other(values)


class _Other:
    """A column of NumPy times, or of something that is no number."""

    def __init__(self, values: np.ndarray) -> None:
        self._values = values
        self.is_numeric = values.dtype.kind in "mM" and values.ndim == 1

    def read(self, label: str) -> Reading:
        values = self._values
        if not self.is_numeric:
            raise InvalidRequest(f"{label} does not hold one number a row; choose another", "file")
        with refusing_damage("NumPy"):
            if values.dtype.kind == "m":
                return Reading(values / np.timedelta64(1, "s"), [f"In {label}, durations are given in seconds."])
            values = values.astype(np.promote_types(values.dtype, "datetime64[s]"))
            origin = values[np.argmin(np.isnat(values))]
            seconds = (values - origin) / np.timedelta64(1, "s")
            return Reading(seconds, [f"In {label}, times are given as seconds from {origin}."])


def read_sheets(data: bytes, sheet: str | int | None) -> Iterator[tuple[list[str], str]]:
    """The rows of the named sheet, or of each visible one, as tab-separated lines; and a note that names it."""
    import openpyxl

    with refusing_damage(".xlsx"):
        pages = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets
    titles = [page.title for page in pages]
    if sheet is None:
        chosen = [page for page in pages if page.sheet_state == "visible"]
    else:
        chosen = [page for page in pages if page.title.casefold() == str(sheet).casefold()]
        chosen = chosen or [page for number, page in enumerate(pages, 1) if str(number) == str(sheet)]
        if not chosen:
            raise InvalidRequest(f"--sheet: no sheet {sheet!r}; {suggest(str(sheet), titles)}", "--sheet")
    for page in chosen:
        with refusing_damage(".xlsx"):
            page.reset_dimensions()  # some writers declare too small a size, which would hide rows
            rows = [[_cell_text(value) for value in row] for row in page.iter_rows(values_only=True)]
        width = max(map(len, rows), default=0)
        others = [repr(title) for title in titles if title != page.title and sheet is None]
        note = f"Read sheet {page.title!r}" + (
            f"; --sheet chooses among the others: {listing(others)}." if others else "."
        )
        yield ["\t".join(row + [""] * (width - len(row))) for row in rows] or [""], note


def _cell_text(value: object) -> str:
    if isinstance(value, float):
        text = repr(value)
        return f"{text}e0" if text[-4:-3] == "." and "e" not in text else text  # 1.234 must not pass for thousands
    if isinstance(value, datetime.timedelta) and value.days >= 0:
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    text = "" if value is None else " ".join(re.split(r"[\t\r\n]+", tidy(str(value))))
    return '"' + text.replace('"', '""') + '"' if '"' in text else text


FORMATS = (
    Format(
        "npy", lambda content: content.head.startswith(b"\x93NUMPY"), lambda content, _: read_npy(content.file.read())
    ),
    Format(
        "hdf5",
        lambda content: any(content.head.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048, 4096)),
        lambda content, choice: read_hdf5(content.file.read(), choice.dataset),
        flags=("dataset",),
    ),
    Format(
        "xlsx",
        lambda content: any(name.startswith("xl/") for name in _members(content)),
        _read_workbook,
        flags=("sheet", "skip", "block"),
    ),
    Format(
        "npz",
        lambda content: {name.endswith(".npy") for name in _members(content)} == {True},
        lambda content, choice: read_npz(content.file.read(), choice.dataset),
        flags=("dataset",),
    ),
)
