"""The library speaks of arguments and rows; the command's user knows flags and lines."""

from __future__ import annotations

import re

import numpy as np

from fitd_cli.fitting.data import Data, name_lines
from fitd_cli.syntax import blaming_flag

_ROWS = re.compile(r"\brows? (\d+(?:-\d+)?(?:(?:, | and )(?:\d+(?:-\d+)?|more))*)")
_DATA_SET = re.compile(r"\bdata set (\d+)")
_PROFILE = re.compile(r"profile=\[([^\]]*)\]")
_ADVICE = {
    'estimator="poisson" and no sigma': "--poisson and no --sigma",
    'estimator="poisson"': "--poisson",
    'nan_policy="omit"': "--where or --range",
    "pass x as {name: values}": "give --x NAME=COL",
    "as {name: (low, high)}": "as NAME=LOW:HIGH",
    "pass y as complex numbers": "give the imaginary part with --imag COL",
    "saturation=": "--saturation ",
    "bin_width=": "--bin-width",
    "start from minima[0]": "give those values to --start",
    "loss_scale": "--loss-scale",
    "absolute_sigma": "--absolute-sigma",
}


def lines_of(rows: list[int], parts: list[Data]) -> str:
    """Rows are counted on through the data sets."""
    found, first = [], 0
    for number, part in enumerate(parts, 1):
        size = (part.y if part.fits is None else part.y[0]).size
        if own := [row - first for row in rows if first <= row < first + size]:
            found.append(_places(own, part) + f" of data set {number}" * (len(parts) > 1))
        first += size
    return "; ".join(found)


def _places(rows: list[int], part: Data) -> str:
    if part.lines is not None:
        return part.named(part.lines[rows])
    if not isinstance(part.x, dict):
        return name_lines(rows, "point")
    down, across = np.divmod(rows[:4], part.y.shape[-1])
    cells = ", ".join(f"({x}, {y})" for x, y in zip(across, down, strict=True))
    return f"the cell{'s' * (len(rows) > 1)} at {cells}{' and more' * (len(rows) > 4)}"


def reworded(message: str, parts: list[Data]) -> str:
    about = _DATA_SET.search(message)
    concerned = parts[int(about[1]) : int(about[1]) + 1] if about else parts

    def as_lines(found: re.Match[str]) -> str:
        runs = re.findall(r"(\d+)(?:-(\d+))?", found[1])
        rows = [row for first, last in runs for row in range(int(first), int(last or first) + 1)]
        places = lines_of(rows, concerned)
        if places and found[1].endswith("more") and not places.endswith("more"):
            places = places.replace(" and ", ", ") + " and more"
        return places or found[0]

    message = _ROWS.sub(as_lines, _DATA_SET.sub(lambda found: f"data set {int(found[1]) + 1}", message))
    for advice, flags in _ADVICE.items():
        message = message.replace(advice, flags)
    message = _PROFILE.sub(lambda found: "--profile " + ",".join(re.findall(r'"([^"]+)"', found[1])), message)
    return blaming_flag(message)
