"""HDF5 files: NeXus where a group names its signal, and otherwise named arrays, as in NetCDF-4."""

from __future__ import annotations

from functools import partial

from fitd.errors import InvalidRequest
from fitd.tables.formats.base import Choice, Format, Part, listing
from fitd.tables.formats.containers.catalogue import Catalogue
from fitd.tables.formats.containers.hdf5_arrays import arrays_below, text
from fitd.tables.formats.containers.hdf5_tree import Tree, tree_of
from fitd.tables.formats.containers.nexus import Group, signal_of
from fitd.tables.formats.containers.plots import from_plot, spans
from fitd.tables.source import Content
from fitd.tables.table import Table

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_MAIN_NAMES = ("data", "sasdata")


def is_hdf5(content: Content) -> bool:
    """The signature follows a block of the user's own, whose size is a power of two."""
    return any(content.head.startswith(_SIGNATURE, offset) for offset in (0, *(512 << n for n in range(7))))


class _File:
    def __init__(self, content: Content, tree: Tree) -> None:
        self._content, self._tree = content, tree
        self._catalogue = Catalogue(content, partial(arrays_below, content, tree), "likely")

    def read(self, choice: Choice) -> Table:
        tree, path = self._tree, (choice.dataset or "").strip("/")
        if tree.get(path) is None:
            if path in tree.lost:
                raise InvalidRequest(f"--dataset: cannot read {path!r}: {tree.lost[path]}", "--dataset")
            path = self._whole_path(path) or path
        table = self._nexus(path, choice) if tree.get(path) is not None else None
        try:
            table = self._catalogue.read(choice) if table is None else table
        except InvalidRequest as error:
            if not tree.lost or error.field != "--dataset":
                raise
            raise InvalidRequest(f"{error}. Not found: {self._lost()}", error.field) from None
        if tree.lost:
            table.notes.append(f"Not found: {self._lost()}.")
        return table

    def parts(self) -> list[Part]:
        paths = [path for path, item, _ in self._tree.walk("") if signal_of(self._tree, path, item)]
        signals = [signal_of(self._tree, path, self._tree.get(path)) for path in paths]
        plots = [Part({"dataset": path or "/"}, f"NeXus, {name}") for path, name in zip(paths, signals, strict=True)]
        return plots + self._catalogue.parts(leaving=paths)

    def _lost(self) -> str:
        return listing([f"{path} ({reason})" for path, reason in self._tree.lost.items()])

    def _whole_path(self, end: str) -> str:
        found = [(path, item) for path, item, _ in self._tree.walk("") if path.endswith(f"/{end}")]
        found = [each for each in found if self._tree.is_array(each[1])] or found
        return found[0][0] if len(found) == 1 else ""

    def _has_signal(self, path: str) -> bool:
        return bool(signal_of(self._tree, path, self._tree.get(path)))

    def _plots(self, path: str) -> tuple[list[str], list[str]]:
        """The groups at or below a path that could be meant, and others that the file passes over."""
        tree, others, seen = self._tree, [], set()
        while not self._has_signal(path) and (group := tree.get(path)) not in seen:
            seen.add(group)
            name = text(group, "default")
            inner = (name if name.startswith("/") else f"{path}/{name}").strip("/")
            if not name or not tree.is_group(tree.get(inner)):
                break
            kinds = {each: text(item, "NX_class") for each, item, _ in tree.children(path, group) if each != inner}
            others += [each for each, kind in kinds.items() if kind in ("NXentry", "NXdata")]
            path = inner
        if self._has_signal(path):
            return [path], others
        found = {each: text(item, "NX_class") for each, item, _ in tree.walk(path) if signal_of(tree, each, item)}
        plots = [each for each, kind in found.items() if kind.endswith("data")] or list(found)
        top = min((each.count("/") for each in plots), default=0)
        upper = [each for each in plots if each.count("/") == top]
        main = [each for each in upper if each.rpartition("/")[2] in _MAIN_NAMES] or upper
        if len(main) == 1 and len({each.partition("/")[0] for each in plots}) == 1:
            return main, others + [each for each in plots if each not in main]
        return plots, others

    def _nexus(self, path: str, choice: Choice) -> Table | None:
        """None if what is chosen is no signal, and is to be read as plain arrays."""
        if self._tree.is_array(self._tree.get(path)):
            parent, _, name = path.rpartition("/")
            if not self._has_signal(parent):
                return None
            group = Group(self._content, self._tree, parent)
            return self._table(group, parent, name, choice) if group.needs_plot(name) else None
        plots, others = self._plots(path)
        if not plots:
            return None
        groups = [Group(self._content, self._tree, each) for each in plots[:1] if len(plots) == 1]
        near = list(groups[0].arrays.values()) if groups else self._catalogue.below(path)
        first = next(iter(self._catalogue.named(choice.columns, near).values()), None)
        if first and not (groups and (first in near or self._has_signal(path))):
            # The plot that goes with an array is its own group's, or else its entry's.
            plots, _ = self._plots(first.group if self._has_signal(first.group) else first.path.partition("/")[0])
            if len(plots) != 1:
                return None
            groups, others = [Group(self._content, self._tree, plots[0])], []
        if not groups:
            choices = listing([repr(each) for each in plots])
            raise InvalidRequest(f"there are several NeXus groups; choose with --dataset from {choices}", "--dataset")
        table = self._table(groups[0], plots[0], "", choice)
        if table is not None and others:
            table.notes.append(f"--dataset chooses among the other groups: {listing(others)}.")
        return table

    def _table(self, group: Group, path: str, name: str, choice: Choice) -> Table | None:
        named = self._catalogue.named(choice.columns, list(group.arrays.values()))
        named = {key: group.arrays.get(each.name, each) if each.group == path else each for key, each in named.items()}
        is_alone = bool(name)
        first, signal = next(iter(named.values()), None), group.arrays.get(group.signal)
        if not name and first:
            shape = signal.shape if signal else ()
            is_own = first.group == path and group.is_measured(first.name)
            vectors = [each for each in named.values() if each.is_vector]
            is_axis = any(spans(first, size) for size in shape) and (len(shape) == 1 or len(vectors) == 1)
            if is_own and not is_axis:
                name = first.name
            elif not is_axis and first.shape != shape and first.group != path:
                return None
        plot = group.plot(name or group.signal, named.values())
        if is_alone:  # the array that --dataset names is column 1
            plot = plot._replace(beside=[plot.signal, *plot.beside])
        table = from_plot(self._content, plot, named)
        table.format, table.part = "NeXus", path
        return table


def _read(content: Content, choice: Choice) -> Table:
    with tree_of(content, "HDF5") as tree:
        return _File(content, tree).read(choice)


def _parts(content: Content, choice: Choice) -> list[Part]:
    with tree_of(content, "HDF5") as tree:
        return _File(content, tree).parts()


HDF5 = Format("HDF5", is_hdf5, _read, _parts, ("dataset",))
