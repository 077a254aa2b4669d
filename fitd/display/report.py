"""A result for people to read, and for programs."""

from __future__ import annotations

import dataclasses
import math
import textwrap
from datetime import datetime
from typing import Any

import numpy as np

from fitd.values.batch_record import BatchRecord
from fitd.values.record import FitRecord

_STRONG_CORRELATION = 0.9
_UNLISTED = ("request", "registry")


def rounded(value: float, error: float) -> tuple[str, str]:
    """The error to two digits, and the value to the same place. Without an error, the second text is empty."""
    if not (0 < error < math.inf and math.isfinite(value)):
        return f"{value:.10g}", "0" if error == 0 else ""
    place = math.floor(math.log10(float(f"{error:.1e}"))) - 1
    power = math.floor(math.log10(max(abs(value), error)))
    if power - place > 15:
        return f"{value:.16g}", f"{error:.1e}"
    if place <= 0 and power >= -4:
        return f"{value:z.{-place}f}", f"{error:.{-place}f}"
    if 0 < power < 7:
        return f"{round(value, -place):z.0f}", f"{round(error, -place):.0f}"
    return tuple(f"{number / 10.0**power:z.{power - place}f}e{power:+03d}" for number in (value, error))  # type: ignore[return-value]


def estimates(result: FitRecord) -> list[tuple[str, str, str, str]]:
    """A row for each real number that was found: its name, value, error and a remark."""
    remarks = {name: each.code.replace("_", " ") for each in result.warnings[::-1] for name in each.parameters}
    remarks |= dict.fromkeys(result.fixed, "fixed") | dict.fromkeys(result.derived, "derived")
    for name, (low, high) in result.intervals.items():
        error = (high - low) / 2 if math.isfinite(high - low) else math.nan
        remarks[name] = f"profile {rounded(low, error)[0]} to {rounded(high, error)[0]}"
    rows, errors = [], result.stderr | result.derived_stderr
    for name, value in (result.params | result.derived).items():
        parts = [(name, value, errors[name])]
        if isinstance(value, complex):
            parts = [(f"{name}.real", value.real, errors[name].real), (f"{name}.imag", value.imag, errors[name].imag)]
        rows += [(part, *rounded(number, error), remarks.get(part, "")) for part, number, error in parts]
    return rows


def statistics(result: FitRecord) -> list[str]:
    probability = "" if math.isnan(result.chi2_probability) else f", P(χ² larger) = {result.chi2_probability:.3g}"
    meaning = " (the Poisson deviance)" if result.estimator == "poisson" else ""
    if result.loss != "linear":
        meaning = f" (the summed {result.loss} loss)"
    return [
        f"χ² = {result.chi2:.6g}{meaning}, dof = {result.dof}, χ²/dof = {result.reduced_chi2:.4g}{probability}",
        f"R² = {result.r_squared:.6g}, AIC = {result.aic:.6g}, BIC = {result.bic:.6g}",
        "Errors are one standard deviation, "
        + ("scaled by the scatter." if result.errors_scaled else "not scaled by the scatter."),
    ]


def _correlations(result: FitRecord) -> list[str]:
    matrix = np.nan_to_num(np.triu(result.correlation, 1))
    pairs = sorted(np.argwhere(abs(matrix) >= _STRONG_CORRELATION).tolist(), key=lambda pair: -abs(matrix[*pair]))
    listed = ", ".join(f"{result.names[i]}~{result.names[j]} {matrix[i, j]:+.3f}" for i, j in pairs[:6])
    return [f"Strong correlations: {listed}{', ...' * (len(pairs) > 6)}"] if pairs else []


def verdict(result: FitRecord) -> str:
    """What is against the numbers, in a few words; nothing if the fit is ok."""
    causes = ["not converged"] * (not result.converged) + [each.code.replace("_", " ") for each in result.findings]
    return ", ".join(dict.fromkeys(causes))


def remarks_on(result: FitRecord) -> tuple[list[str], list[str]]:
    """The warnings that bear on the numbers; and the others, with the notes."""
    lines = {each: f"Warning ({each.code}): {each.message}." for each in result.warnings}
    notes = [f"Note ({each.code}): {each.message}." for each in result.notes]
    return [lines.pop(each) for each in dict.fromkeys(result.findings)], [*lines.values(), *notes]


def _wrapped(lines: list[str]) -> list[str]:
    return [textwrap.fill(line, 100, subsequent_indent="  ") for line in lines]


def as_text(result: FitRecord) -> str:
    rows = estimates(result)
    names, values, errors = (max((len(row[column]) for row in rows), default=0) for column in range(3))
    model = "; ".join(dict.fromkeys(result.model.split("; ")))
    findings, others = remarks_on(result)
    lines = [] if result.ok else [f"Not ok: {verdict(result)}.", *_wrapped(findings), ""]
    lines += [f"Model: {model[:200]}{'...' * (len(model) > 200)}", ""]
    for name, value, error, remark in rows:
        lines.append(
            f"  {name:<{names}}  {value:>{values}} {'±' if error else ' '} {error:<{errors}}  {remark}".rstrip()
        )
    lines += ["", *statistics(result), *_correlations(result)]
    if result.downweighted_rows:
        lines.append(
            f"The robust loss, at scale {result.loss_scale:.3g}, played down {len(result.downweighted_rows)} rows."
        )
    if len(result.minima) > 1:
        costs = ", ".join(f"{minimum.chi2:.6g} ({minimum.hits}×)" for minimum in result.minima[:5])
        lines.append(f"The search found {len(result.minima)} minima: χ² = {costs}{', ...' * (len(result.minima) > 5)}")
    counts = result.n_points, result.n_iterations, result.n_evaluations, result.n_jacobians
    nouns = "point", "iteration", "model call", "Jacobian"
    work = ", ".join(f"{count} {noun}{'s' * (count != 1)}" for count, noun in zip(counts, nouns, strict=True))
    lines += [f"{result.message}.", f"{work}."]
    return "\n".join(lines + _wrapped(others))


def plain(value: Any) -> Any:
    """What strict JSON can hold: NaN and infinities become None, and a complex number its two parts."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, complex):
        return {"real": plain(value.real), "imag": plain(value.imag)}
    if value is None or isinstance(value, str | int):
        return value
    if hasattr(value, "_asdict"):
        value = value._asdict()
    return (
        {key: plain(item) for key, item in value.items()}
        if isinstance(value, dict)
        else [plain(item) for item in value]
    )


def as_dict(result: FitRecord) -> dict[str, Any]:
    """The result under its own names, ready for strict JSON."""
    names = [field.name for field in dataclasses.fields(result) if field.name not in _UNLISTED]
    return {name: plain(getattr(result, name)) for name in (*names, "reduced_chi2", "correlation", "ok")}


def batch_as_dict(batch: BatchRecord) -> dict[str, Any]:
    """Likewise, with a list where one fit has a value."""
    return plain(batch_columns(batch))


def batch_columns(batch: BatchRecord) -> dict[str, Any]:
    names = (
        *("params", "stderr", "derived", "derived_stderr", "names", "fixed", "errors_scaled", "covariance", "chi2"),
        *("dof", "reduced_chi2", "r_squared", "converged", "stop_reason", "warnings", "n_iterations", "n_evaluations"),
        *("n_jacobians", "estimator", "loss", "ok", "notes"),
    )
    return {name: getattr(batch, name) for name in names}


def status_as_dict(status: Any) -> dict[str, Any]:
    """Of a `JobStatus`."""
    times = {name: value.isoformat() for name, value in vars(status).items() if isinstance(value, datetime)}
    return plain(vars(status) | times | {"error": status.error and str(status.error)})


def headline(batch: BatchRecord) -> str:
    converged, ok = int(batch.converged.sum()), int(batch.ok.sum())
    return f"{len(batch):,} fits, of which {converged:,} converged" + f"; {len(batch) - ok:,} not ok" * (ok < converged)


def batch_remarks(batch: BatchRecord) -> tuple[list[str], list[str]]:
    """The warnings and the notes."""
    warnings = [f"Warning ({code}) on {count:,} of them." for code, count in batch.warning_counts().items()]
    return warnings, [f"Note ({code}) on {count:,} of them." for code, count in batch.note_counts().items()]


def batch_as_text(batch: BatchRecord) -> str:
    warnings, notes = batch_remarks(batch)
    lines = [f"{headline(batch)}.", *warnings]
    if unfinished := np.count_nonzero(~batch.finished):
        lines.insert(1, f"The batch is unfinished: {unfinished:,} rows were not reached.")
    if batch.converged.any():
        width = max(map(len, batch.names), default=0)
        lines.append(f"  {'':<{width}}  {'median':>12}  {'16 %':>12}  {'84 %':>12}")
        for name, values in zip(batch.names, batch.values[batch.converged].T, strict=True):
            lines.append(f"  {name:<{width}}" + "".join(f"  {q:12.6g}" for q in np.percentile(values, [50, 16, 84])))
    return "\n".join(lines + notes)
