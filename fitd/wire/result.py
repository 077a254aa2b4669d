"""A `FitRecord` as its message, and back, bit for bit."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from fitd.v1 import job_pb2, result_pb2
from fitd.values.record import (
    HISTORY_COLUMNS,
    JACOBIAN_KINDS,
    STRATEGIES,
    Curve,
    FitRecord,
    FitWarning,
    History,
    Iteration,
    Minimum,
)
from fitd.wire.arrays import get_array, get_doubles, put_array, put_doubles

_SCALARS = (
    *("chi2", "dof", "n_points", "r_squared", "aic", "bic", "chi2_probability", "squared_correlation", "loss_scale"),
    *("n_iterations", "n_evaluations", "n_jacobians", "n_difference_jacobians", "n_broyden_updates"),
    *("stop_reason", "message", "model", "estimator", "loss"),
)
_FLAGS = ("errors_scaled", "converged")
_TUPLES = ("names", "fixed", "downweighted_rows", "omitted_rows")


def result_message(result: FitRecord) -> result_pb2.FitResult:
    plain: dict[str, Any] = {name: getattr(result, name) for name in _SCALARS + _TUPLES}
    plain |= {name: bool(getattr(result, name)) for name in _FLAGS}
    message = result_pb2.FitResult(reduced_chi2=result.reduced_chi2, history_names=result.history.names, **plain)
    message.ok = result.ok
    _put_estimates(message.params, result.params, result.stderr)
    _put_estimates(message.derived, result.derived, result.derived_stderr)
    put_doubles(message, "covariance", result.covariance)
    put_doubles(message, "correlation", result.correlation)
    for warning in result.warnings:
        message.warnings.add(**warning._asdict())
    for note in result.notes:
        message.notes.add(**note._asdict())
    _put_history(message.history, result.history)
    for curve in result.curves:
        sent = message.curves.add(level=curve.level, factor=curve.factor)
        put_array(sent.y, curve.y)
        put_array(sent.standard_error, curve.stderr)
        put_array(sent.prediction_error, curve.prediction_error)
    for name, (low, high) in result.intervals.items():
        message.intervals.add(name=name, low=low, high=high)
    for chi2, params, hits in result.minima:
        message.minima.add(chi2=chi2, names=list(params), params=list(params.values()), hits=hits)
    return message


def get_result(message: result_pb2.FitResult) -> FitRecord:
    plain: dict[str, Any] = {name: getattr(message, name) for name in _SCALARS + _FLAGS}
    plain |= {name: tuple(getattr(message, name)) for name in _TUPLES}
    plain["params"], plain["stderr"] = _get_estimates(message.params)
    plain["derived"], plain["derived_stderr"] = _get_estimates(message.derived)
    return FitRecord(
        covariance=get_doubles(message.covariance).reshape(len(message.names), len(message.names)),
        warnings=_get_warnings(message.warnings),
        notes=_get_warnings(message.notes),
        history=_get_history(message.history, tuple(message.history_names)),
        curves=tuple(_get_curve(curve) for curve in message.curves),
        intervals={item.name: (item.low, item.high) for item in message.intervals},
        minima=tuple(Minimum(m.chi2, dict(zip(m.names, m.params, strict=True)), m.hits) for m in message.minima),
        **plain,
    )


def progress_message(step: Iteration) -> job_pb2.Progress:
    fields: dict[str, Any] = step._asdict() | {"params": list(step.params.values())}
    return job_pb2.Progress(latest=result_pb2.Iteration(**fields), names=list(step.params))


def get_progress(message: job_pb2.Progress) -> Iteration:
    return _get_history([message.latest], tuple(message.names))[0]


def _put_history(steps: Any, history: History) -> None:
    for step, calls, chi2, reduced, damping, gain, accepted, kind, strategy, attempt, *params in history.table.tolist():
        steps.add(
            iteration=int(step),
            n_evaluations=int(calls),
            chi2=chi2,
            reduced_chi2=reduced,
            damping=damping,
            gain=gain,
            accepted=bool(accepted),
            jacobian=JACOBIAN_KINDS[int(kind)],
            strategy=STRATEGIES[int(strategy)],
            attempt=int(attempt),
            params=params,
        )


def _get_history(steps: Iterable[result_pb2.Iteration], names: tuple[str, ...]) -> History:
    rows = [
        (
            *(step.iteration, step.n_evaluations, step.chi2, step.reduced_chi2, step.damping, step.gain, step.accepted),
            *(JACOBIAN_KINDS.index(step.jacobian), STRATEGIES.index(step.strategy), step.attempt, *step.params),
        )
        for step in steps
    ]
    return History(names, np.array(rows, np.float64).reshape(len(rows), len(HISTORY_COLUMNS) + len(names)))


def _get_warnings(messages: Iterable[result_pb2.FitWarning]) -> tuple[FitWarning, ...]:
    return tuple(FitWarning(item.code, item.message, tuple(item.parameters)) for item in messages)


def _get_curve(curve: result_pb2.Curve) -> Curve:
    y, stderr, prediction = (get_array(a, "curves") for a in (curve.y, curve.standard_error, curve.prediction_error))
    return Curve(y, stderr, prediction, curve.level, curve.factor)


def _put_estimates(messages: Any, values: dict[str, Any], errors: dict[str, Any]) -> None:
    for name, value in values.items():
        error = errors[name]
        estimate = messages.add(name=name, value=value.real, standard_error=error.real)
        if isinstance(value, complex):
            estimate.imag, estimate.imag_standard_error = value.imag, error.imag


def _get_estimates(messages: Iterable[result_pb2.Estimate]) -> tuple[dict[str, Any], dict[str, Any]]:
    values: dict[str, Any] = {}
    errors: dict[str, Any] = {}
    for item in messages:
        if item.HasField("imag"):
            values[item.name] = complex(item.value, item.imag)
            errors[item.name] = complex(item.standard_error, item.imag_standard_error)
        else:
            values[item.name], errors[item.name] = item.value, item.standard_error
    return values, errors
