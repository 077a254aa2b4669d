"""A model as an instrument sees it: it starts at lag 0, and is spread by the measured response."""

from __future__ import annotations

import dataclasses
import functools
from typing import Any

import numpy as np

from fitd.fitting.plan.binding import Binding, input_symbol
from fitd.fitting.plan.rows import Rows
from fitd.fitting.residuals.structs import NODES, Response
from fitd.formulas.expression import ZERO, symbols
from fitd.native.arrays import Lender, turns
from fitd.native.layout import c_type

STEP = "#step"  # the width of a bin
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(NODES)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2  # within one bin
_MOST_TAPS = 1500  # that are summed directly; with more, the Fourier transform is quicker
_MARGIN = 64  # past a row's ends, which the direct sums read and write


@functools.lru_cache(maxsize=64)
def signal_and_background(binding: Binding) -> tuple[Binding, Binding]:
    """Terms that do not vary with x are dark counts, which the response does not spread."""
    varying = {input_symbol(binding.variables[0]), *(part.symbol for part in binding.functions)}
    signal = background = ZERO
    terms = [(binding.expr, 1)]
    while terms:
        term, sign = terms.pop()
        if varying.isdisjoint(symbols(term)):
            background += sign * term
        elif term.op in ("+", "-"):
            terms += [(term.args[1], -sign if term.op == "-" else sign), (term.args[0], sign)]
        else:
            signal += sign * term
    return dataclasses.replace(binding, expr=signal), dataclasses.replace(binding, expr=background, parts=())


def bin_widths(binding: Binding, rows: Rows) -> np.ndarray:
    """For each fit, or one for all."""
    x = rows.layout.columns[binding.variables[0]]
    return (x[:, -1] - x[:, 0]) / (x.shape[1] - 1)  # type: ignore[no-any-return]


def lags_of(signal: Binding, rows: Rows, width: float) -> list[Rows]:
    """Where the signal is evaluated, node by node."""
    lags = width * (np.arange(rows.shape[0]) + _NODES[:, None])
    return [Rows.spanning(signal, rows.inputs | {signal.variables[0]: each}, rows.shape, rows.y.dtype) for each in lags]


@functools.lru_cache(maxsize=16)
def _spline(samples: bytes) -> np.ndarray:
    """A cubic spline by bin number, of area 1, that rises from 0 in the bin before the first."""
    from scipy.interpolate import CubicHermiteSpline, CubicSpline

    response = np.frombuffer(samples)
    bins, values = np.arange(-1.0, len(response)), np.r_[0.0, response / response.sum()]
    steepest = 3 * abs(values)  # keeps it from undershooting 0; Dougherty, Edelman & Hyman (1989)
    return CubicHermiteSpline(bins, values, CubicSpline(bins, values)(bins, 1).clip(-steepest, steepest)).c  # type: ignore[no-any-return]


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
