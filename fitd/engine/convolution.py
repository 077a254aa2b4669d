"""A model as an instrument sees it: it starts at lag 0, and is spread by the measured response."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable

import numpy as np
import scipy.fft
from scipy.interpolate import CubicHermiteSpline, CubicSpline

from fitd.engine.evaluators import Evaluator, Points
from fitd.models.derivatives import gradient
from fitd.models.expression import ZERO, Expr, symbol, symbols
from fitd.models.interpret import evaluate
from fitd.plan.binding import Binding, input_symbol
from fitd.plan.parameters import Parameters

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2  # within one bin


@functools.lru_cache(maxsize=64)
def _signal_and_background(binding: Binding) -> tuple[Binding, Binding]:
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


def _interpolated(response: np.ndarray) -> CubicHermiteSpline:
    """A cubic spline by bin number, of area 1, that rises from 0 in the bin before the first."""
    bins, values = np.arange(-1.0, len(response)), np.r_[0.0, response / response.sum()]
    steepest = 3 * abs(values)  # keeps it from undershooting 0; Dougherty, Edelman & Hyman (1989)
    return CubicHermiteSpline(bins, values, CubicSpline(bins, values)(bins, 1).clip(-steepest, steepest))


class Convolved:
    """y(x) = ∫ f(t)·R(x − t − shift) dt + background, from t = 0, by Gauss-Legendre quadrature in each bin."""

    def __init__(
        self,
        parameters: Parameters,
        binding: Binding,
        points: Points,
        response: np.ndarray,
        evaluator_at: Callable[[Binding, Points], Evaluator],
    ) -> None:
        (variable,), size = binding.variables, len(response)
        x = points.inputs[variable].ravel()
        self._step, self._bins = (x[-1] - x[0]) / (size - 1), np.arange(size, dtype=float)
        signal, background = _signal_and_background(binding)
        lags = [
            Points.spanning(binding, points.inputs | {variable: self._step * bins}, (size,), points.is_complex)
            for bins in self._bins + _NODES[:, None]
        ]
        self._signals = [evaluator_at(signal, each) for each in lags]  # apart, as constants have a value for each bin
        self._background = evaluator_at(background, lags[0])
        self._response = _interpolated(response)
        self._shift: Expr = parameters.tied.get(binding.shift, symbol(binding.shift))
        self._vector, self._chosen = parameters.vector, slice(None) if points.index is None else points.index
        self._length = scipy.fft.next_fast_len(2 * size, real=True)
        self.has_derivatives = self._signals[0].has_derivatives
        self.precision = self._signals[0].precision

    def _spectra(self, values: list[np.ndarray] | np.ndarray) -> np.ndarray:
        """By node, then by real or imaginary part."""
        parts = np.array(values, float).reshape(len(_NODES), -1, len(self._bins))
        return scipy.fft.rfft(parts, self._length)  # type: ignore[no-any-return]

    def _rows(self, spectra: np.ndarray, background: np.ndarray | None) -> np.ndarray:
        rows = scipy.fft.irfft((_WEIGHTS[:, None, None] * spectra).sum(axis=0), self._length)[:, : len(self._bins)]
        rows[abs(rows) < 1e-14 * abs(rows).max()] = 0.0  # the transform's rounding must not make a rate negative
        if background is not None:
            rows += background.reshape(rows.shape)
        return rows[:, self._chosen].ravel()  # type: ignore[no-any-return]

    def values(self, p: np.ndarray) -> np.ndarray:
        return self.derivatives(p, ())[0]

    def derivatives(self, p: np.ndarray, names: tuple[str, ...]) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        moving = sorted(symbols(self._shift).intersection(names))
        shift, *slopes = evaluate(
            [self._shift, *gradient(self._shift, moving)], dict(zip(self._vector, p, strict=False))
        )
        places = self._bins - _NODES[:, None] - shift / self._step
        within = places.clip(-1, self._bins[-1])
        response = self._spectra(self._response(within))
        at_nodes = [each.derivatives(p, names) if names else (each.values(p), {}) for each in self._signals]
        background, levels = self._background.derivatives(p, names)
        self.precision = self._signals[0].precision
        signal = self._spectra([values for values, _ in at_nodes])
        spectra = {
            name: self._spectra([columns[name] for _, columns in at_nodes]) * response for name in at_nodes[0][1]
        }
        if moving:
            change = self._spectra(self._response(within, 1) * (places == within) / -self._step)
            for name, slope in zip(moving, slopes, strict=True):
                spectra[name] = spectra.get(name, 0.0) + slope * signal * change
        slopes_by_name = {
            name: self._rows(spectra.get(name, 0 * signal), levels.get(name)) for name in spectra | levels
        }
        return self._rows(signal * response, background), slopes_by_name
