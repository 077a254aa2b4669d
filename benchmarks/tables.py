"""Markdown tables, printed and kept current in the docs."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"


def duration(seconds: float) -> str:
    unit, name = next(pair for pair in ((1, "s"), (1e-3, "ms"), (1e-6, "µs"), (0, "")) if seconds >= pair[0])
    return f"{seconds / unit:.3g} {name}"


def markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def write(page: Path, name: str, table: str) -> None:
    """Replace what stands between `<!-- name -->` and `<!-- /name -->`."""
    opening, closing = f"<!-- {name} -->", f"<!-- /{name} -->"
    before, _, rest = page.read_text(encoding="utf-8").partition(opening)
    _, found, after = rest.partition(closing)
    if not found:
        raise ValueError(f"{page} needs the markers {opening} and {closing}, in that order")
    page.write_text(f"{before}{opening}\n\n{table}\n\n{closing}{after}", encoding="utf-8")


def publish(found: dict[str, str]) -> None:
    """Print tables by name; with --write, also put them into performance.md."""
    for name, table in found.items():
        print(table, end="\n\n")
        if "--write" in sys.argv:
            write(DOCS / "performance.md", name, table)
