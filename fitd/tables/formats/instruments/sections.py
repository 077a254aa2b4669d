"""Files with several scans, plates or reads, of which --dataset chooses one."""

from __future__ import annotations

import shlex
from collections import Counter
from collections.abc import Callable, Iterable
from typing import NamedTuple
from weakref import WeakKeyDictionary

from fitd.errors import InvalidRequest
from fitd.tables.formats.base import Choice, Format, Part, listing
from fitd.tables.source import Content
from fitd.tables.table import Table


class Section(NamedTuple):
    name: str  # its levels are parted by "/"; if empty, it goes by its number
    about: str
    read: Callable[[], Table]
    is_measured: bool = True  # and not computed from another


def sectioned(
    name: str,
    recognises: Callable[[Content], bool],
    find: Callable[[list[str], Choice], Iterable[Section]],
    noun: str = "scan",
    has_plain_rows: bool = True,
) -> Format:
    """`find` is given the file's lines."""
    known: WeakKeyDictionary[Content, list[Section]] = WeakKeyDictionary()  # listing a map asks once for each scan

    def sections(content: Content, choice: Choice) -> list[Section]:
        if content not in known:
            known[content] = _named(find(content.text[0], choice))
        if not known[content]:
            raise InvalidRequest(f"this {name} file holds no {noun}", "file")
        return known[content]

    def read(content: Content, choice: Choice) -> Table:
        found, key = sections(content, choice), choice.scan if choice.dataset is None else choice.dataset
        section = _chosen(found, key, noun)
        table = section.read()
        if len(found) > 1:
            table.part = f"{noun} {section.name}"
            if key is None:
                table.notes.append(f"--dataset chooses among {_names(found)}.")
        table.notes += content.text[1]
        return table

    def parts(content: Content, choice: Choice) -> list[Part]:
        found = sections(content, choice)
        return [Part({"dataset": each.name} if len(found) > 1 else {}, each.about) for each in found]

    flags = ("dataset", "scan") if noun == "scan" else ("dataset",)
    return Format(name, recognises, read, parts, flags, has_plain_rows)


def _named(sections: Iterable[Section]) -> list[Section]:
    seen, named = Counter[str](), []
    for number, section in enumerate(sections, 1):
        name = section.name or str(number)
        seen[name] += 1
        named.append(section._replace(name=name if seen[name] == 1 else f"{name}.{seen[name]}"))
    return named


def _names(sections: list[Section]) -> str:
    return listing([shlex.quote(each.name) for each in sections])


def _chosen(sections: list[Section], key: str | None, noun: str) -> Section:
    if key is None:
        if len(found := [each for each in sections if each.is_measured] or sections) == 1:
            return found[0]
        message = f"there are {len(sections)} {noun}s; choose one with --dataset: {_names(sections)}"
        raise InvalidRequest(message, "--dataset")
    loose = str(key).strip().casefold()
    for found in (
        [each for each in sections if each.name == key],
        [each for each in sections if loose in (each.name.casefold(), *each.name.casefold().split("/"))],
        [each for number, each in enumerate(sections, 1) if str(number) == loose],
    ):
        if len(found) == 1:
            return found[0]
        if found:
            raise InvalidRequest(f"--dataset: {key!r} matches {_names(found)}; give one of these", "--dataset")
    raise InvalidRequest(f"--dataset: there is no {noun} {key!r}; choose from {_names(sections)}", "--dataset")
