"""Chooses among a container's named arrays, by --dataset and by the names in --x and --y."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from typing import Literal

from fitd.errors import InvalidRequest, suggest
from fitd.tables.formats.base import Choice, Part, listing
from fitd.tables.formats.containers.arrays import find_x, from_array, from_vectors
from fitd.tables.formats.containers.plots import Plot, from_plot
from fitd.tables.formats.containers.stored import Stored
from fitd.tables.source import Content
from fitd.tables.table import Table

_NAME = re.compile(r"[^\W\d]\w*")


class Catalogue:
    """`below` gives the array with a path, or all that are in the group with it.

    `order` is what the order of the arrays says about x: it was "given" by whoever saved them, is "likely" to have
    x first, or is "arbitrary".
    """

    def __init__(
        self, content: Content, below: Callable[[str], list[Stored]], order: Literal["given", "likely", "arbitrary"]
    ) -> None:
        self._content, self.below, self._order = content, cache(below), order

    def matching(self, text: str) -> list[Stored]:
        """By a path, or by the end of one. Points may part it, as in MATLAB."""
        for path in _paths(text):
            if found := self.below(path):
                return found
        every = self.below("")
        arrays = [each for each in every if _ends_with(each.path, text)]
        return arrays or [each for each in every if _ends_with(each.group, text)]

    def chosen(self, dataset: str | None) -> list[Stored]:
        if not dataset or not dataset.strip("/"):
            return self.below("")
        if found := self.matching(dataset):
            return found
        paths = [each.path for each in self.below("")]
        raise InvalidRequest(f"--dataset: no data set {dataset!r}; {suggest(dataset.strip('/'), paths)}", "--dataset")

    def named(self, texts: Iterable[str], near: Sequence[Stored]) -> dict[str, Stored]:
        """The arrays that are named. A bare name is looked for among those `near` first."""
        found: dict[str, Stored] = {}
        for text in texts:
            if text in ("index", "line", "none") or not re.search(r"[^-+.\d]", text):
                continue
            if any(text in (each.dtype.names or ()) for each in near):
                continue
            matches = (
                [each for each in near if _ends_with(each.path, text)]
                or [each for each in near if each.name.casefold() == text.casefold()]
                or [each for each in self.matching(text) if _ends_with(each.path, text)]
            )
            matches = [each for each in matches if each.is_usable]
            groups = {each.group for each in found.values()}
            matches = (
                [each for each in matches if text in (each.path, f"/{each.path}") and "/" in text]
                or [each for each in matches if each.group in groups]  # beside one that is named already
                or [each for each in matches if each.path == text]
                or matches
            )
            if len(matches) > 1:
                paths = listing([repr(each.path) for each in matches])
                raise InvalidRequest(f"{text!r} could be {paths}; give its path, or its group in --dataset", "--y")
            if matches:
                found[text] = matches[0]
        return found

    def read(self, choice: Choice) -> Table:
        """The array that is named or stands alone, or else vectors of one length as columns."""
        arrays = self.chosen(choice.dataset)
        usable = _usable(arrays)
        if not usable:
            only = f", only {listing([each.path for each in arrays])}" if arrays else ""
            raise InvalidRequest(f"{choice.dataset or 'the file'} holds no array of numbers{only}", "--dataset")
        table = self._table(usable, self.named(choice.columns, usable), choice)
        if links := [each.path for each in usable if each.is_link and each.name not in (*table.names, table.signal[0])]:
            table.notes.append(f"--dataset chooses among the arrays that are linked to: {listing(links)}.")
        kept = set(usable)
        if others := [each.path for each in arrays if each not in kept]:
            table.notes.append(f"Passed over what is no array of numbers: {listing(others)}.")
        return table

    def parts(self, leaving: Iterable[str] = ()) -> list[Part]:
        """Each group that reads as columns, and each array of the others. `leaving` are groups not to list."""
        groups: dict[str, list[Stored]] = {}
        left = set(leaving)
        for each in _usable(self.below("")):
            if each.group not in left:
                groups.setdefault(each.group, []).append(each)
        parts = []
        for group, members in groups.items():
            if len(members) > 1 and _columns(_usable(self.below(group))):
                parts.append(Part({"dataset": group} if group else {}, f"{len(members)} vectors"))
            else:
                parts += [Part({"dataset": each.path}, f"{each.shape}, also for --x or --y") for each in members]
        return parts or [Part({}, "")] * (not left)

    def _table(self, usable: list[Stored], named: dict[str, Stored], choice: Choice) -> Table:
        if vectors := _columns(usable):
            return self._from_columns(vectors, named)
        scales = {axis.path for each in usable for axis in each.axes() if axis}
        measured = [each for each in usable if each.path not in scales]
        own = [each for each in measured if not each.is_link] or measured
        # What is left of a formula's names says which group it is about.
        words = [word for text in choice.columns if text not in named for word in _NAME.findall(text)]
        wanted = list(named.values()) or [each for each in usable if each.name in words]
        whole = [each for each in wanted if not each.is_vector]
        if whole or (len(own) == 1 and (len(usable) == 1 or not any(each in measured for each in wanted))):
            return self._from_one((whole or own)[0], named, choice)
        if not wanted or (not named and len({each.group for each in wanted}) > 1):
            choices = listing([f"{each.path!r} {each.shape}" for each in usable])
            ways = "name them with --x and --y, or choose with --dataset"
            raise InvalidRequest(f"there are several data sets; {ways} from {choices}", "--dataset")
        first = wanted[0]
        if any(each.size == first.size + 1 for each in wanted) or any(first.axes()):
            return self._from_one(first, named, choice)
        vectors = [each for each in self.below(first.group) if each.group == first.group and each.shape == first.shape]
        return self._from_columns([each for each in vectors if each.is_vector] or [first], named)

    def _from_one(self, array: Stored, named: Mapping[str, Stored], choice: Choice) -> Table:
        others = {text: each for text, each in named.items() if each.path != array.path}
        is_stack = len(array.shape) > 2 and self._order != "given"
        is_by_number = any(text.isdecimal() for text in choice.columns) and len(array.shape) == 2
        is_named = bool(others) or (bool(named) and array.name not in named and array.is_vector)
        is_plot = is_stack or is_named or any(array.axes())
        if not is_plot or is_by_number or array.dtype.kind not in "biufc" or not array.size:
            return from_array(self._content, array, others)
        table = from_plot(self._content, Plot(array, array.axes()), named)
        table.part = array.path
        return table

    def _from_columns(self, vectors: list[Stored], named: Mapping[str, Stored]) -> Table:
        table = from_vectors(self._content, vectors, named, part=vectors[0].group)
        paths = [each.path for each in vectors]
        table.notes.append(f"Read {len(paths)} data sets of {len(table)} values as columns: {listing(paths)}.")
        scales = {axis.path for each in vectors for axis in each.axes() if axis}
        if len(scales) == 1 and (scale := scales.pop()) in paths:
            table.x = paths.index(scale)
        elif self._order != "given" and "x" not in table.names:
            taken = [each.path for each in named.values()]
            free = [place for place, path in enumerate(paths) if path not in taken and table.names[place] != "y"]
            find_x(table, free, must_run=self._order == "arbitrary")
        return table


def _paths(text: str) -> list[str]:
    return [path for path in (text.strip("/"), text.replace(".", "/").strip("/")) if path]


def _ends_with(path: str, text: str) -> bool:
    return any(f"/{path}".endswith(f"/{end}") for end in _paths(text))


def _usable(arrays: Sequence[Stored]) -> list[Stored]:
    usable = [each for each in arrays if each.is_usable]
    return [each for each in usable if each.size > 1] or usable


def _columns(arrays: Sequence[Stored]) -> list[Stored]:
    """The arrays, if they are several vectors of one length in one group. Links that do not fit are left out."""
    own = [each for each in arrays if not each.is_link] or arrays
    fitting = [each for each in arrays if each.is_vector and (each.group, each.shape) == (own[0].group, own[0].shape)]
    return fitting if len(fitting) > 1 and set(own) <= set(fitting) else []
