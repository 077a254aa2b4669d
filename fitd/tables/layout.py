"""Finds the tables among a file's lines: runs of rows that are like one another."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fitd.tables.splitting import SPACES, count_values, is_setting, kind_of, kinds_of, split, weight

_OTHER, _DIRTY, _CLEAN = range(3)  # not a row; a row with text where the rest have numbers; a row
_MOST_PATTERNS = 12
_SETTING = re.compile(r"[A-Za-z ]+[:=]\s")
# Shapes of cells that were meant to be numbers. Above the rows there is more doubt: "Channel 1" is a setting.
_NUMBER_ABOVE = re.compile(r"^\W*0|0[.,]0|^#|^\*+$")
_NUMBER_BELOW = re.compile(rf"\b0|{_NUMBER_ABOVE.pattern}")


@dataclass(frozen=True)
class Run:
    """Rows that are alike, with nothing but blank and comment lines among them."""

    rows: np.ndarray  # indices of lines
    pattern: str  # the kinds of its commonest row

    def blocks(self) -> list[np.ndarray]:
        """The rows, cut at blank and comment lines, unless every row is followed by one."""
        steps = np.diff(self.rows)
        return np.split(self.rows, np.flatnonzero(steps > self.spacing) + 1)

    @property
    def spacing(self) -> int:
        return 2 if len(self.rows) > 2 and np.diff(self.rows).min() == 2 else 1


class Layout:
    """The lines of a file, sorted into runs of rows and the rest."""

    def __init__(self, shapes: list[str], delimiter: str) -> None:
        self.shapes = shapes
        self.delimiter = delimiter
        ids: dict[str, int] = {"": 0}
        by_shape = {shape: ids.setdefault(kinds_of(shape, delimiter), len(ids)) for shape in dict.fromkeys(shapes)}
        self._kinds = list(ids)
        self._ids = np.array([by_shape[shape] for shape in shapes])
        self.content = np.flatnonzero(self._ids)  # the lines that are neither blank nor comments
        self.runs = self._find_runs()

    def kinds(self, line: int) -> str:
        return self._kinds[self._ids[line]]

    def measure(self, of_kinds: Callable[[str], float]) -> np.ndarray:
        """A figure for each line, from its kinds."""
        return np.array([of_kinds(kinds) for kinds in self._kinds])[self._ids]

    def distinct_kinds(self, rows: np.ndarray) -> list[str]:
        return [self._kinds[each] for each in np.unique(self._ids[rows])]

    def neighbour(self, line: int, step: int) -> int | None:
        """The next line with content after (+1) or before (-1) one that has content."""
        place = int(np.searchsorted(self.content, line)) + step
        return int(self.content[place]) if 0 <= place < len(self.content) else None

    def is_heading(self, line: int | None, pattern: str) -> bool:
        """Whether the line has only text, in as many cells as the rows have."""
        kinds = "" if line is None else self.kinds(line)
        return "T" in kinds and "N" not in kinds and len(pattern.rstrip("_")) <= len(kinds) <= len(pattern) + 1

    def resembles_row(self, line: int, pattern: str) -> bool:
        """Whether a line that does not fit is more like a damaged row than like a header or a footer."""
        words = re.findall(r'[^\s,;|"]+', self.shapes[line])
        kinds = "".join(kind_of(word, SPACES) for word in words)
        values = count_values(kinds)
        if pattern.lstrip("_").startswith("T"):
            return values > 1 or (values == 1 and len(self.kinds(line)) > 1 and ":" not in self.shapes[line])
        return bool(words and re.match(r"[+-]?\.?0", words[0])) and 2 * max(values, 1) + pattern.count("T") > len(kinds)

    def _find_runs(self) -> list[Run]:
        """Take the runs of the commonest sort of row, then of the commonest among the rest, and so on."""
        ids = self._ids[self.content]
        weights = np.array([weight(kinds) for kinds in self._kinds])
        filled = np.array([re.sub(r"[_?]", "N", kinds) for kinds in self._kinds], dtype=object)
        sorts = np.unique(filled, return_inverse=True)[1][ids]
        free = np.ones(len(ids), bool)
        runs: list[Run] = []
        for _ in range(_MOST_PATTERNS):
            repeats = np.append(False, (sorts[1:] == sorts[:-1]) & free[:-1])  # a blank cell breaks no run
            votes = np.bincount(ids[free], np.where(repeats, 1, 0.001)[free], len(weights)) * weights
            best = int(votes.argmax())
            if votes[best] <= (0.25 if runs else 0):
                break
            is_further = bool(runs)  # then settings and lone lines are not worth calling a table
            weights[best] = 0
            pattern = self._kinds[best]
            fit = np.array([_fit(kinds, pattern, self.delimiter) for kinds in self._kinds])[ids] * free
            edges = np.flatnonzero(np.diff(fit > _OTHER, prepend=False, append=False))
            for start, stop in edges.reshape(-1, 2):
                start, stop = self._trim(fit, start, stop, pattern)
                kinds = self.distinct_kinds(self.content[start:stop])
                takes_settings = is_setting(pattern) and not is_further
                has_row = any(count_values(each) and (takes_settings or not is_setting(each)) for each in kinds)
                if has_row and (stop - start > 1 or not is_further):
                    runs.append(Run(self.content[start:stop], pattern))
                    free[start:stop] = False
        return sorted(runs, key=lambda run: run.rows[0])

    def _trim(self, fit: np.ndarray, start: int, stop: int, pattern: str) -> tuple[int, int]:
        """Leave out of a run the lines at its ends that are names, settings or totals, and keep damaged rows."""
        clean = np.flatnonzero(fit[start:stop] == _CLEAN) + start
        if not len(clean):
            return start, start
        first, last = clean[0], clean[-1]
        inside = self.distinct_kinds(self.content[first : last + 1])
        lead = len(pattern) - len(pattern.lstrip("_"))  # a table need not start in a sheet's first column
        labelled = any(kinds[lead : lead + 1] == "T" for kinds in inside)  # the first column mixes numbers and words

        def is_row(place: int, inner: int, number: re.Pattern[str]) -> bool:
            line = self.content[place]
            if is_setting(self.kinds(line)) and abs(line - self.content[inner]) > 1:
                return False
            cells = zip(split(self.shapes[line], self.delimiter), self.kinds(line), pattern, strict=False)
            odd = {i: cell for i, (cell, kind, usual) in enumerate(cells) if _is_odd(kind, usual)}
            if "N" not in self.kinds(line) or _SETTING.match(self.shapes[line]):
                return False
            return labelled or lead not in odd or all(map(number.search, odd.values()))

        while first > start and is_row(first - 1, first, _NUMBER_ABOVE):
            first -= 1
        are_full = not any(map(is_setting, self.distinct_kinds(self.content[start:first])))
        touch = self.content[first] - self.content[start] == first - start
        if touch and (first == start + 1 or are_full) and self._is_under_names(int(self.content[start]), pattern):
            first = start
        while last + 1 < stop and is_row(last + 1, last, _NUMBER_BELOW):
            last += 1
        return first, last + 1

    def _is_under_names(self, line: int, pattern: str) -> bool:
        above = self.neighbour(line, -1)
        if above is None or "N" not in self.kinds(line) or not self.is_heading(above, pattern):
            return False
        if _SETTING.match(self.shapes[line]):
            return False
        # In a header of settings, the line above that one is just as wide.
        return self.kinds(above).count("T") > 1 and (above == 0 or len(self.kinds(above - 1)) != len(pattern))


def _is_odd(kind: str, usual: str) -> bool:
    return usual in "NU" and kind in "TU" and kind != usual


def _fit(kinds: str, pattern: str, delimiter: str) -> int:
    """How a line with these kinds fits among rows with the kinds `pattern`."""
    needed = len(pattern.rstrip("T_"))  # remarks and blanks at the end are optional
    if len(kinds) < needed:
        return _OTHER
    extra = kinds[needed:]
    if len(kinds.rstrip("_")) > len(pattern) and "N" in (extra[:1] if delimiter == SPACES else extra):
        return _OTHER
    pairs = list(zip(kinds, pattern, strict=False))
    if not any(_is_odd(*pair) for pair in pairs):
        return _CLEAN if count_values(kinds) or "?" in kinds else _OTHER
    has_value = any(usual in "NU" and kind == usual for kind, usual in pairs)
    return _DIRTY if has_value and len(kinds.rstrip("_")) <= len(pattern) else _OTHER
