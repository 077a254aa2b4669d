"""The lines of a Touchstone file, version 1 or 2, to its settings and its numbers."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field

import numpy as np

from fitd.errors import InvalidRequest
from fitd.tables.formats.spectra.rows import NUMBER, Row, bare, cells_of, delimiter_of, floats

UNITS = {"HZ": ("Hz", 1.0), "KHZ": ("kHz", 1e3), "MHZ": ("MHz", 1e6), "GHZ": ("GHz", 1e9), "THZ": ("THz", 1e12)}
_OPTIONS = {"unit": UNITS, "parameter": ("S", "Y", "Z", "H", "G"), "form": ("DB", "MA", "RI")}
_RESISTANCE = re.compile(rf"\bR\s*(\(.*\)|{NUMBER}(?:\s+{NUMBER})*)(?:\s*OHMS?\b)?")
_KEYWORD = re.compile(r"\[([^\]]*)\][\s,;]*(.*)")
_NOISE_WIDTH = 5


def statement(line: str) -> str:
    return bare(line.partition("!")[0])


def options_in(text: str) -> dict[str, str]:
    """Of a line such as `# GHz S MA R 50`, in any order. A word that is no option is under "unknown"."""
    text = re.sub(r"[,;]", " ", re.sub(r"(?<=\d),(?=\d)", ".", text[1:].upper()))
    found = {"resistance": given[1]} if (given := _RESISTANCE.search(text)) else {}
    for word in _RESISTANCE.sub(" ", text).split():
        found[next((name for name, words in _OPTIONS.items() if word in words and name not in found), "unknown")] = word
    return found


def is_option_line(text: str) -> bool:
    """Beyond doubt: `# Hz dB` may as well name two columns."""
    found = options_in(text) if text.startswith("#") else {}
    return len(found.keys() - {"unknown"}) >= 3 and ("unknown" not in found or "resistance" in found)


def fault(cause: str) -> InvalidRequest:
    return InvalidRequest(f"in this Touchstone file, {cause}", "file")


@dataclass
class Network:
    options: dict[str, str] = field(default_factory=dict)
    keywords: dict[str, str] = field(default_factory=dict)  # of version 2, in lower case
    rows: list[Row] = field(default_factory=list)  # one for each line
    noise: list[Row] = field(default_factory=list)

    def count(self, keyword: str) -> int | None:
        if (text := self.keywords.get(keyword)) is None:
            return None
        if not re.fullmatch("0*[1-9][0-9]{0,8}", text):
            raise fault(f"[{keyword}] is {text[:40]!r}, which is no count")
        return int(text)


def parse(lines: list[str], delimiter: str | None) -> Network:
    network, keyword = Network(), ""
    texts = list(map(statement, lines))
    has_sections = any(text.lower().startswith("[network data]") for text in texts)
    start = next((n for n, text in enumerate(texts) if is_option_line(text) or _KEYWORD.match(text)), None)
    start = next((n for n, text in enumerate(texts) if text.startswith("#")), None) if start is None else start
    if start is None or any(re.fullmatch(rf"{NUMBER}(?:\s+{NUMBER}){{2,}}", text) for text in texts[:start]):
        raise fault("no option line, such as '# GHz S MA R 50', comes before the numbers; add it")
    for number, text in enumerate(texts[start:], start + 1):
        if not text or (keyword == "begin information" and not text.lower().startswith("[end information]")):
            continue
        if found := _KEYWORD.fullmatch(text):
            keyword = " ".join(found[1].lower().replace("_", " ").split())
            network.keywords[keyword] = found[2].lower()
        elif text.startswith("#"):
            if network.rows and is_option_line(text):
                raise fault(f"line {number} starts a second set of data; save each in a file of its own")
            network.options = network.options or {"line": str(number)} | options_in(text)  # later ones are ignored
        elif keyword in ("reference", "mixed-mode order") and (has_sections or _lacks_ports(network, keyword)):
            network.keywords[keyword] += " " + text.lower()
        elif keyword == "end":
            raise fault(f"line {number} comes after [End]; delete it, or mark it with !")
        else:
            line = lines[number - 1].partition("!")[0]
            delimiter = delimiter or delimiter_of(line)
            cells = [cell for cell in cells_of(line, delimiter) if cell]
            (network.noise if keyword == "noise data" else network.rows).append(Row(number, cells))
    if "unknown" in network.options:
        raise fault(f"line {network.options['line']} has the unknown option {network.options['unknown'][:40]!r}")
    if not any(row.cells for row in network.rows):
        raise fault("there are no data")
    if "number of ports" not in network.keywords:
        _part_by_layout(network)
    return network


def _lacks_ports(network: Network, keyword: str) -> bool:
    return len(network.keywords[keyword].split()) < (network.count("number of ports") or 0)


def _part_by_layout(network: Network) -> None:
    """Version 1 tells its ports only by the file's name. But only a line that starts with a frequency has an odd
    number of cells, so the rows tell them too. Noise data follow a two-port's, and start again at a low frequency."""
    rows: list[Row] = []
    for number, cells in network.rows:
        if len(cells) % 2 or not rows or not len(rows[-1].cells) % 2:
            rows.append(Row(number, cells))
        else:
            rows[-1].cells.extend(cells)
    end = len(rows)
    while len(rows[0].cells) == 9 and len(rows[end - 1].cells) == _NOISE_WIDTH:
        end -= 1
    if end < len(rows) - 1 or (end < len(rows) and floats(rows[end])[0] <= floats(rows[end - 1])[0]):
        rows, network.noise = rows[:end], rows[end:]
    network.rows = rows


def ports_of(network: Network) -> int | None:
    """None if the rows hold no square matrix."""
    width = len(network.rows[0].cells)
    ports = math.isqrt(width // 2)
    return network.count("number of ports") or (ports if ports and width == 1 + 2 * ports**2 else None)


def matrix_rows(network: Network, width: int) -> tuple[np.ndarray, np.ndarray]:
    """A row of numbers for each frequency, and its first line."""
    rows: list[Row] = []
    for number, cells in network.rows:
        if rows and len(rows[-1].cells) < width and "number of ports" in network.keywords:
            rows[-1].cells.extend(cells)
        else:
            rows.append(Row(number, list(cells)))
    return _checked(rows, width, network.count("number of frequencies"))


def noise_rows(network: Network) -> tuple[np.ndarray, np.ndarray]:
    return _checked(network.noise, _NOISE_WIDTH, network.count("number of noise frequencies"))


def _checked(rows: list[Row], width: int, stated: int | None) -> tuple[np.ndarray, np.ndarray]:
    for row in rows:
        if len(row.cells) != width:
            floats(row)  # a word among them is the plainer cause
            raise fault(
                f"the frequency on line {row.number} has {len(row.cells) - 1} numbers, not {width - 1}; "
                "correct or delete its lines"
            )
    if stated not in (None, len(rows)):
        raise fault(f"{stated} frequencies are announced, but there are {len(rows)}")
    return np.array([floats(row) for row in rows]), np.array([row.number for row in rows])
