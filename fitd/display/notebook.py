"""Results as tables: HTML for Jupyter, and data frames."""

from __future__ import annotations

import html
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from fitd.display.report import batch_remarks, estimates, headline, remarks_on, statistics, verdict
from fitd.values.batch_record import BatchRecord
from fitd.values.record import FitRecord


def _text(text: str) -> str:
    """A notebook reads what stands between two dollar signs as TeX, unless they are in different elements."""
    return html.escape(text).replace("$", "<span>$</span>")


def _table(caption: str, head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{_text(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(row("td", cells) for cells in rows)
    return f"<p><b>{_text(caption)}</b></p><table><thead>{row('th', head)}</thead><tbody>{body}</tbody></table>"


def _lines(lines: Sequence[str], warns: bool = False) -> str:
    style = ' style="color: #d6404e"' * warns
    return f"<p{style}>{'<br>'.join(map(_text, lines))}</p>" if lines else ""


def fit_html(result: FitRecord) -> str:
    model = result.model[:200] + "..." * (len(result.model) > 200)
    table = _table(model, ("parameter", "value", "error", ""), estimates(result))
    findings, others = remarks_on(result)
    lead = _lines([] if result.ok else [f"Not ok: {verdict(result)}.", *findings], True)
    stop = _lines([f"{result.message}."], not result.converged)
    return f"<div>{lead}{table}{_lines(statistics(result))}{stop}{_lines(others)}</div>"


def batch_html(batch: BatchRecord) -> str:
    columns = np.column_stack([batch.values, batch.derived_values, batch.reduced_chi2])[batch.converged].T
    rows = [
        (name, *(f"{value:.6g}" for value in np.percentile(values[np.isfinite(values)], [50, 16, 84])))
        for name, values in zip((*batch.names, *batch.derived_names, "χ²/dof"), columns, strict=True)
        if np.isfinite(values).any()
    ]
    table, (warnings, notes) = (
        _table(headline(batch), ("converged fits", "median", "16 %", "84 %"), rows),
        batch_remarks(batch),
    )
    return f"<div>{table}{_lines(warnings, True)}{_lines(notes)}</div>"


def batch_frame(batch: BatchRecord) -> Any:
    try:
        import pandas
    except ImportError as error:
        raise ImportError("to_dataframe needs pandas: pip install pandas", name="pandas") from error

    names, values, errors = batch.names + batch.derived_names, batch.values, batch.errors
    columns = dict(zip(names, [*values.T, *batch.derived_values.T], strict=True))
    table: dict[str, Any] = {}

    def add(name: str, column: Any) -> None:
        while name in columns or name in table:  # a parameter keeps its name, even if that is chi2
            name += "_"
        table[name] = column

    for name, stderr in zip(names, [*errors.T, *batch.derived_errors.T], strict=True):
        table[name] = columns[name]
        add(f"{name}_stderr", stderr)
    for name in "chi2", "dof", "reduced_chi2", "r_squared", "converged", "stop_reason":
        add(name, getattr(batch, name))
    add("warnings", [" ".join(warning.code for warning in own) for own in batch.warnings])
    for name in "n_iterations", "n_evaluations", "n_jacobians", "ok":
        add(name, getattr(batch, name))
    add("notes", [" ".join(note.code for note in own) for own in batch.notes])
    return pandas.DataFrame(table).rename_axis("fit")
