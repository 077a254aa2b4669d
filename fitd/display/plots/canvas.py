"""Figures that owe nothing to pyplot, text that is never markup, and files."""

from __future__ import annotations

import io
import os
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fitd.errors import InvalidRequest

DATA, FIT, UNUSED, ALERT = "#1f5f99", "#d95f02", "#999999", "#b2182b"
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
WIDTH = 11.0  # inches
_FORMATS = ("png", "svg", "pdf")
_LINE_HEIGHT = 0.19
_MOST_NOTES = 8

Note = tuple[str, bool]  # the text, and whether it is a warning


class Picture(Figure):
    """A notebook shows it even if pyplot has never been imported."""

    def _repr_png_(self) -> bytes:
        return _rendered(self, "png")


def printable(text: object, most: int = 90) -> str:
    """One line, without the control characters that SVG cannot hold. Names often differ only at their ends."""
    line = "".join(letter if letter.isprintable() else " " for letter in str(text))
    return line if len(line) <= most else f"{line[: most - most // 3 - 1]}…{line[-(most // 3) :]}"


def page(title: str, heights: Sequence[float], notes: Sequence[Note], lead: str = "") -> tuple[Figure, list[Any]]:
    """A figure with a strip of each height, in inches, between its title and its notes. `lead` stands above all."""
    if len(notes) > _MOST_NOTES:
        notes = [*notes[: _MOST_NOTES - 1], (f"And {len(notes) - _MOST_NOTES + 1} more; print the result.", True)]
    lines = [(line, warns) for text, warns in notes for line in textwrap.wrap(printable(text, 400), 150)]
    strips = [0.7 if lead else 0.4, *heights, _LINE_HEIGHT * len(lines) + 0.08]
    figure = Picture(figsize=(WIDTH, sum(strips)), dpi=110, layout="constrained")
    grid = figure.add_gridspec(len(strips), 1, height_ratios=strips, hspace=0)
    head, *body, foot = (figure.add_subfigure(cell) for cell in grid)  # type: ignore[attr-defined]
    if lead:
        head.text(
            0.5, 0.7, printable(lead, 100), ha="center", va="center", size=13, color=ALERT, weight="bold", **LITERAL
        )
    head.text(0.5, 0.25 if lead else 0.45, printable(title, 100), ha="center", va="center", size=12, **LITERAL)
    for number, (line, warns) in enumerate(lines):
        height = 1 - number * _LINE_HEIGHT / strips[-1]
        foot.text(0.01, height, line, va="top", size=9, color=ALERT if warns else "0.3", **LITERAL)
    return figure, body


def label(axes: Axes, role: str, x: str = "", y: str = "", title: str = "") -> None:
    """`role` becomes `axes.get_label()`, by which a user finds the axes."""
    axes.set_label(role)
    axes.set_xlabel(printable(x, 70), size=9, **LITERAL)
    axes.set_ylabel(printable(y, 50), size=9, **LITERAL)
    axes.set_title(printable(title, 50), size=9, **LITERAL)
    axes.tick_params(which="both", labelsize=8)
    for axis in axes.xaxis, axes.yaxis:
        axis.get_offset_text().set_fontsize(8)


def legend(axes: Axes, holder: Any = None, **keywords: Any) -> None:
    """Of the artists that have a gid. A label would not do: matplotlib hides one that starts with an underscore."""
    named = {artist.get_gid(): artist for artist in (*axes.lines, *axes.collections) if artist.get_gid()}
    if named:
        box = (holder or axes).legend(named.values(), ["-"] * len(named), fontsize=8, **{"loc": "best", **keywords})
        box.set_in_layout(holder is not None)
        for text, name in zip(box.get_texts(), named, strict=True):
            text.set(text=printable(name, 20), **LITERAL)


def colour_bar(mappable: Any, axes: Any, text: str = "", **keywords: Any) -> Any:
    bar = mappable.axes.figure.colorbar(mappable, ax=axes, pad=0.02, **keywords)
    bar.set_label(printable(text, 60), size=9, **LITERAL)
    bar.ax.tick_params(which="both", labelsize=8)
    bar.ax.yaxis.get_offset_text().set_fontsize(8)
    return bar


def check_path(path: Any) -> None:
    if path is not None and not (isinstance(path, str | os.PathLike) and _format(path) in _FORMATS):
        raise InvalidRequest(f"path: {str(path)[:200]!r} must be a file name that ends in .png, .svg or .pdf", "path")


def save(figure: Figure, path: Any) -> Figure:
    if path is not None:
        content = _rendered(figure, _format(path))  # first, so that a failure leaves an older file whole
        try:
            Path(path).write_bytes(content)
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            raise InvalidRequest(f"path: cannot write {str(path)[:200]!r}: {cause}", "path") from None
    return figure


def _format(path: Any) -> str:
    return Path(path).suffix[1:].lower()


def _rendered(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind)
    return buffer.getvalue()
