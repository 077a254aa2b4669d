"""A batch as the page shows it: how its fits ended, its worst rows, and each quantity's spread."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from fitd.display.plots.scales import FEW, bulk
from fitd.display.report import rounded
from fitd.values.batch_record import BatchRecord
from fitd.values.codes import HARMLESS, LOST, Doubt, Note
from fitd_service.web.page.asking import Window
from fitd_service.web.page.charts import Chart, chart, panel, trace
from fitd_service.web.page.data_charts import POOLED, Drawing
from fitd_service.web.page.fit_report import cost_name
from fitd_service.web.page.thinning import Strip, cells, sample, within

_WORST = 10


class BatchReport:
    def __init__(self, batch: BatchRecord) -> None:
        self._batch, self._ok, self._cost = batch, batch.ok, f"{cost_name(batch)}/dof"
        self._rows = np.arange(len(batch), dtype=float)
        self._causes = _causes(batch)
        self.quantities = [*(name for name in (*batch.names, *batch.derived_names) if name not in batch.fixed)]
        self.quantities.append(self._cost)

    def summary(self, cause: str) -> dict[str, Any]:
        batch = self._batch
        causes = [(name, np.count_nonzero(rows), self._meaning(name, rows)) for name, rows in self._causes.items()]
        among = self._causes.get(cause, np.zeros(len(batch), bool)) if cause else batch.finished
        return {
            "finished": np.count_nonzero(batch.finished),
            "ok": np.count_nonzero(self._ok),
            "causes": sorted(causes, key=lambda each: -each[1]),
            "cost": self._cost,
            "worst": [self._described(row) for row in self._worst(among)],
        }

    def drawings(self, name: str, width: int) -> list[Drawing]:
        """Of converged fits, without the values that the data leave open."""
        values, errors = self._column(name)
        good = np.where(self._ok, values, np.nan) if self._ok.any() else values  # these set the scale
        known = sample(good)
        span = bulk(known) if len(known) else (0.0, 1.0)
        if len(known) > FEW:  # a sample misses the ends of a tail, which are no outliers
            reach = span[1] - span[0]
            near = good[(good >= span[0] - reach / 2) & (good <= span[1] + reach / 2)]
            span = min(span[0], near.min()), max(span[1], near.max())
        place = (
            partial(self._map, name, values, span, width) if width else partial(self._line, name, values, errors, span)
        )
        found: list[Drawing] = [place, lambda _: _histogram(name, values, span)]
        return [partial(self._outcomes, width), *found] if width and name == self.quantities[0] else found

    def _meaning(self, name: str, rows: np.ndarray) -> str:
        warnings = self._batch[int(rows.argmax())].warnings[0]
        return next((each.message for each in warnings if each.code == name.replace(" ", "_")), "")

    def _worst(self, among: np.ndarray) -> list[int]:
        """Those that are not ok first, and by their cost."""
        found: list[int] = []
        for rows in np.flatnonzero(among & ~self._ok), np.flatnonzero(among & self._ok):
            gains = -np.nan_to_num(self._batch.reduced_chi2[rows], nan=-1)
            places = np.sort(np.argpartition(gains, _WORST)[:_WORST]) if len(rows) > _WORST else np.arange(len(rows))
            found += rows[places[np.argsort(gains[places], kind="stable")]].tolist()
        return found[:_WORST]

    def _described(self, row: int) -> dict[str, Any]:
        causes, cost = [name for name, rows in self._causes.items() if rows[row]], self._batch.reduced_chi2[row]
        return {"row": row, "cost": "" if np.isnan(cost) else f"{cost:.4g}", "causes": causes}

    def _column(self, name: str) -> tuple[np.ndarray, np.ndarray | None]:
        batch, errors = self._batch, None
        if name in batch.names:
            at = batch.names.index(name)
            values, errors, bits = batch.values[:, at], batch.errors[:, at], batch.parameter_warning_bits[:, at]
        elif name in batch.derived_names:
            values, errors, bits = batch.derived[name], batch.derived_stderr[name], batch.warning_bits
        else:
            values, bits = batch.reduced_chi2, np.zeros(1, int)
        return np.where(batch.converged & (bits & LOST == 0) & np.isfinite(values), values, np.nan), errors

    def _line(self, name: str, values: np.ndarray, errors: Any, span: tuple[float, float], window: Window) -> Chart:
        strip, near = Strip(self._rows, window), values.clip(*span)
        more = {"rows": self._rows, "error": errors if strip.count <= FEW else None}
        traces = [
            strip.points("data", "ok", values, self._ok & (near == values), **more),
            strip.points("bad", "not ok", values, ~self._ok & (near == values), **more),
        ]
        for role, beyond in ("above", values > near), ("below", values < near):
            rows = strip.rows(values, beyond)
            traces.append(trace(role, f"{role} the scale", rows, near[rows], rows=rows, shown=values[rows]))
        limits = [2 * span[0] - span[1], 2 * span[1] - span[0]]
        return chart(name, "row", [panel(name, traces, limits=limits)], thinned=strip.words, size="wide", whole=True)

    def _map(self, name: str, values: np.ndarray, span: tuple[float, float], width: int, window: Window) -> Chart:
        y, x = np.divmod(self._rows, width)
        grid = cells(x, y, values, within(x, y, window))
        painted = trace("map", name, grid.x, grid.y, z=grid.of(values), rows=grid.rows, range=span)
        look = {"plane": True, "equal": 1 / 3 <= len(y) / width**2 <= 3, "size": "wide", "whole": True}
        return chart(name, "column", [panel("line", [painted], down=True)], thinned=POOLED * grid.is_thinned, **look)

    def _outcomes(self, width: int, window: Window) -> Chart:
        flags = np.where(self._batch.finished, ~self._ok, np.nan)
        found = self._map("Fits that are not ok, in red", flags, (0, 1), width, window)
        for painted in found["panels"][0]["traces"]:
            painted["flags"] = True
        return found | {"size": "large"}


def _causes(batch: BatchRecord) -> dict[str, np.ndarray]:
    """Why finished rows are not ok; a row may have several."""
    bits = np.where(batch.finished, batch.warning_bits, 0).astype(np.int64) & ~HARMLESS
    bits[batch.note_bits & Note.SLIGHT_MISFIT.value != 0] &= ~Doubt.RESIDUAL_STRUCTURE.value
    found = {"not converged": batch.finished & ~batch.converged & (bits & Doubt.NOT_FITTED.value == 0)}
    for code in Doubt(int(np.bitwise_or.reduce(bits))):
        found[str(code.name).lower().replace("_", " ")] = bits & code.value != 0
    return {name: rows for name, rows in found.items() if rows.any()}


def _histogram(name: str, values: np.ndarray, span: tuple[float, float]) -> Chart:
    values = values[np.isfinite(values)]
    if not len(values):
        return chart(f"{name}: no values", name, [panel("fits", [])])
    counts, edges = np.histogram(values, int(np.clip(2 * len(values) ** (1 / 3), 5, 60)), span)
    low, median, high = np.percentile(values, [16, 50, 84])
    middle, spread = rounded(median, (high - low) / 2)
    beyond = len(values) - counts.sum()
    bars = trace("bars", "fits", (edges[1:] + edges[:-1]) / 2, counts)
    title = f"Median {middle}" + f", spread ± {spread}" * bool(spread)
    return chart(title, name, [panel("fits", [bars])], note=f"{beyond:,} off the scale." * bool(beyond))
