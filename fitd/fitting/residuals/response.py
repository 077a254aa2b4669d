"""A model as an instrument sees it: it starts at lag 0, and is spread by the measured response."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from fitd.fitting.plan.binding import Binding, input_symbol
from fitd.fitting.plan.rows import Rows
from fitd.fitting.residuals.structs import DEGREE, NODES, Response
from fitd.formulas.expression import ZERO, Expr, call, substitute, symbol, symbols
from fitd.native.arrays import Lender, turns
from fitd.native.layout import c_type

STEP = "#step"  # the width of a bin
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(NODES)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2  # within one bin
RESOLVING_BINS = 4  # across a response at half its height; with fewer, a spline misses its shape
_PULSES = 6
_MOST_TAPS = 1500  # that are summed directly; with more, the Fourier transform is quicker
_MARGIN = 64  # past a row's ends, which the direct sums read and write


def _terms(expr: Expr, varying: set[str] | None = None) -> Iterator[tuple[Expr, int]]:
    """Of a sum, with their signs. What has none of `varying` stays whole."""
    terms = [(expr, 1)]
    while terms:
        term, sign = terms.pop()
        if term.op in ("+", "-") and not (varying and varying.isdisjoint(symbols(term))):
            terms += [(term.args[1], -sign if term.op == "-" else sign), (term.args[0], sign)]
        else:
            yield term, sign


@functools.lru_cache(maxsize=64)
def signal_and_background(binding: Binding) -> tuple[Binding, Binding]:
    """Terms that do not vary with x are dark counts, which the response does not spread."""
    varying = {input_symbol(binding.variables[0]), *(part.symbol for part in binding.functions)}
    signal = background = ZERO
    for term, sign in _terms(binding.expr, varying):
        if varying.isdisjoint(symbols(term)):
            background += sign * term
        else:
            signal += sign * term
    return dataclasses.replace(binding, expr=signal), dataclasses.replace(binding, expr=background, parts=())


def bin_widths(binding: Binding, rows: Rows) -> np.ndarray:
    """For each fit, or one for all."""
    x = rows.layout.columns[binding.variables[0]]
    return (x[:, -1] - x[:, 0]) / (x.shape[1] - 1)  # type: ignore[no-any-return]


def lags_of(signal: Binding, rows: Rows, width: float, is_periodic: bool) -> list[Rows]:
    """Where the signal is evaluated, node by node. Earlier pulses shine at negative lags too."""
    bins = np.arange(-rows.shape[0] * is_periodic, rows.shape[0])
    inputs = ({**rows.inputs, signal.variables[0]: width * (bins + node)} for node in _NODES)
    return [Rows.spanning(signal, each, bins.shape, rows.y.dtype) for each in inputs]


def with_earlier_pulses(at: Callable[[int], Any], is_begun: Any, apply: Callable[..., Any]) -> Any:
    """`at(k)` is the signal k periods on. After a few, they are taken to fall by equal factors, as a decay does.

    `apply(name, *arguments)` is an operation, on formulas or on arrays. A signal that does not fall has no sum.
    """
    *_, before, last = earlier = [at(k) for k in range(1, _PULSES + 1)]
    is_felt = apply(">", apply("abs", before), 1e-150)
    rest = apply("where", apply("<", apply("abs", last), apply("abs", before)), last * last / (before - last), math.nan)
    return apply("where", is_begun, at(0), 0.0) + sum(earlier[1:], earlier[0]) + apply("where", is_felt, rest, 0.0)


def periodic(signal: Expr, x: str, period: float) -> Expr:
    """Term by term, so that it is exact for any sum of decays."""
    lag, total = symbol(x), ZERO
    for term, sign in _terms(signal):
        total += sign * with_earlier_pulses(
            lambda k, term=term: substitute(term, {x: lag + k * period}),  # type: ignore[misc]
            call(">", lag, 0.0),
            call,
        )
    return total


def _pieces(spline: Any, bins: np.ndarray) -> np.ndarray:
    """Its coefficients in each bin, the highest power first."""
    return np.array([spline(bins[:-1], power) / math.factorial(power) for power in range(DEGREE, -1, -1)])


@functools.lru_cache(maxsize=16)
def _spline(samples: bytes) -> np.ndarray:
    """By bin number, of area 1, and rising from 0 in the bin before the first.

    A high degree keeps the response's width true to 1e-5, which a short lifetime needs. It would ring around a sharp
    edge, so there a cubic that cannot undershoot takes over; Dougherty, Edelman & Hyman (1989).
    """
    from scipy.interpolate import CubicHermiteSpline, CubicSpline, make_interp_spline

    response = np.frombuffer(samples)
    bins, values = np.arange(-1.0, len(response)), np.r_[0.0, response / response.sum()]
    steepest = 3 * abs(values)
    cubic = CubicHermiteSpline(bins, values, CubicSpline(bins, values)(bins, 1).clip(-steepest, steepest))
    pieces = _pieces(cubic, bins)
    if len(bins) > 2 * DEGREE and (response >= response.max() / 2).sum() >= RESOLVING_BINS - 1:
        smooth, within = make_interp_spline(bins, values, DEGREE), bins[:-1] + np.linspace(0, 1, 9)[:, None]
        is_smooth = (smooth(within) > 0).all(axis=0) & (abs(smooth(within) - cubic(within)) < 0.01 * values.max()).all()
        is_smooth[:DEGREE] = is_smooth[-DEGREE:] = False
        pieces[:, is_smooth] = _pieces(smooth, bins)[:, is_smooth]
    return pieces


def response_stage(samples: np.ndarray, parts: int, n_slopes: int, lender: Lender) -> Any:
    """All but its terms and their lags."""
    bins, stage = len(samples), c_type(Response)()
    felt = np.flatnonzero(abs(samples) > 1e-17 * abs(samples).max())
    stage.bins, stage.parts, stage.first, stage.last = bins, parts, felt[0], felt[-1]
    stage.tail = samples[-1] / samples.sum() if felt[-1] == bins - 1 else 0.0
    stage.nodes, stage.weights = lender.vector(_NODES), lender.vector(_WEIGHTS)
    stage.spline = lender.matrix(_spline(samples.tobytes()))
    if felt[-1] - felt[0] > _MOST_TAPS:
        stage.fourier_size = 1 << (2 * bins - 1).bit_length()
        stage.turns = lender.matrix(turns(stage.fourier_size))
        stage.spectra = lender.scratch(4 + 4 * NODES, stage.fourier_size)
    stage.signals, stage.shifts = lender.scratch(n_slopes + 1, NODES * parts * bins), lender.scratch(n_slopes + 1, 1)
    stage.taps, stage.padded = lender.scratch(2 * NODES, bins), lender.scratch(NODES, bins + 2 * _MARGIN)
    stage.line = lender.scratch(1, parts * bins + _MARGIN)[0]
    return stage
