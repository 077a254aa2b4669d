"""The groups and data sets of an HDF5 file. Links are followed here, so that none leads out of the file's folder."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import Path, PureWindowsPath
from typing import Any

from fitd.errors import InvalidRequest
from fitd.tables.source import Content, refusing_damage

_MOST_LINKS = 16  # in a row, as in the HDF5 library


class Tree:
    """`lost` says, by path, why a link that was met leads nowhere."""

    def __init__(self, content: Content, stack: ExitStack) -> None:
        import h5py

        self._h5py, self._stack, self._files = h5py, stack, dict[Path, Any]()
        self._folder = Path(content.path).resolve().parent if content.path else None
        self.lost: dict[str, str] = {}
        self.root = self._open(Path(content.path).resolve()) if content.path else self._enter(content.file)

    def is_group(self, item: Any) -> bool:
        return isinstance(item, self._h5py.Group)

    def is_array(self, item: Any) -> bool:
        return isinstance(item, self._h5py.Dataset)

    def get(self, path: str) -> Any:
        """None if there is no such thing."""
        try:
            return self._follow(self.root, path, _MOST_LINKS)
        except _Lost as error:
            self.lost[path] = str(error)
            return None

    def children(self, path: str, group: Any) -> list[tuple[str, Any, bool]]:
        """The path of each, itself, and whether it is only linked to. Those come last."""
        found = []
        for name in sorted(name for name in group if isinstance(name, str)):
            inner = f"{path}/{name}".lstrip("/")
            is_link = not isinstance(group.get(name, getlink=True), self._h5py.HardLink)
            if (item := self.get(inner) if is_link else group[name]) is not None:
                found.append((inner, item, is_link))
        return sorted(found, key=lambda child: child[2])

    def walk(self, path: str) -> Iterator[tuple[str, Any, bool]]:
        """What is at a path and below it, each thing once: under its own name, if it has one there."""
        top, seen = self.get(path), set()
        own, linked = [(path, top, False)] * (top is not None), list[tuple[str, Any, bool]]()
        while own or linked:
            path, item, is_link = own.pop() if own else linked.pop(0)
            if item in seen:
                continue
            seen.add(item)
            yield path, item, is_link
            if self.is_group(item):
                is_link = is_link or (item != top and self.is_second_name(path, item))
                children = self.children(path, item)
                own += [(inner, child, is_link) for inner, child, leads_away in children[::-1] if not leads_away]
                linked += [child for child in children if child[2]]

    def is_second_name(self, path: str, item: Any) -> bool:
        """Of hard links to one thing, the first in the file is its own name."""
        return self._h5py.h5o.get_info(item.id).rc > 1 and path not in self._first_names

    @cached_property
    def _first_names(self) -> set[str]:
        self.root.visit((names := set[str]()).add)
        return names

    def require_sources(self, path: str, array: Any) -> None:
        """The library fills in for a source of a virtual data set that it cannot find, and says nothing."""
        try:
            if array.external:
                raise _Lost("its values lie in a raw file, which is not read")
            for _, name, inner, _ in array.virtual_sources() if array.is_virtual else ():
                file = array.file if name == "." else self._beside(name, array.file, may_have_moved=False)
                source = self._follow(file, inner, _MOST_LINKS)
                if not self.is_array(source) or source.is_virtual or source.external:
                    raise _Lost(f"its source {inner!r} in {name!r} is missing, or is virtual too")
        except _Lost as error:
            raise InvalidRequest(f"cannot read {path!r}: {error}", "file") from None

    def _follow(self, item: Any, path: str, links_left: int) -> Any:
        if not links_left:
            raise _Lost("its links run in a circle")
        item = item.file if path.startswith("/") else item
        for name in path.split("/"):
            if name in ("", "."):
                continue
            link = item.get(name, getlink=True) if self.is_group(item) else None
            if link is None:
                return None
            if isinstance(link, self._h5py.HardLink):
                item = item[name]
                continue
            start = item if isinstance(link, self._h5py.SoftLink) else self._beside(link.filename, item.file, True)
            if (item := self._follow(start, link.path, links_left - 1)) is None:
                raise _Lost(f"it links to {link.path!r}, which is missing")
        return item

    def _beside(self, name: str, holder: Any, may_have_moved: bool) -> Any:
        """A link's file, in the folder or below it. One that was written with its whole path may have moved since."""
        if self._folder is None:
            raise _Lost(f"it lies in {name!r}, which is looked for only beside an unpacked file that is given by path")
        for each in [name, PureWindowsPath(name).name][: 1 + may_have_moved]:
            path = (Path(holder.filename).parent / each).resolve()
            if path.is_relative_to(self._folder) and path.is_file():
                return self._open(path)
        raise _Lost(f"it lies in {name!r}, which is not beside this file")

    def _open(self, path: Path) -> Any:
        if path not in self._files:
            try:
                self._files[path] = self._enter(path, locking=False)  # an instrument may still have it open
            except OSError:
                self._files[path] = self._enter(path)  # as this process has it open already
        return self._files[path]

    def _enter(self, file: Any, **keywords: Any) -> Any:
        return self._stack.enter_context(self._h5py.File(file, "r", **keywords))


class _Lost(Exception):
    pass


@contextmanager
def tree_of(content: Content, kind: str) -> Iterator[Tree]:
    with refusing_damage(kind), ExitStack() as stack:
        yield Tree(content, stack)
