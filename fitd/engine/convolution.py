"""A model as an instrument sees it: it starts at lag 0, and is spread by the measured response."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable

import numpy as np
import scipy.fft
from scipy.interpolate import PchipInterpolator

from fitd.engine.evaluators import Evaluator, Points
from fitd.models.derivatives import gradient
from fitd.models.expression import ZERO, Expr, symbol, symbols
from fitd.models.interpret import evaluate
from fitd.plan.binding import Binding, input_symbol
from fitd.plan.parameters import Parameters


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


class Convolved:
    """yᵢ = Σₖ f(k·Δx)·R(xᵢ − k·Δx − shift) + background, by the trapezoid rule, with R scaled to a sum of 1."""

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
        lags = Points.spanning(binding, points.inputs | {variable: self._step * self._bins}, (size,), points.is_complex)
        self._signal, self._background = (evaluator_at(part, lags) for part in _signal_and_background(binding))
        with np.errstate(all="ignore"):  # it divides by the slopes of a vanishing tail
            self._response = PchipInterpolator(
                self._bins, response / response.sum()
            )  # smooth, and never below its data
        self._shift: Expr = parameters.tied.get(binding.shift, symbol(binding.shift))
        self._vector, self._chosen = parameters.vector, slice(None) if points.index is None else points.index
        self._length = scipy.fft.next_fast_len(2 * size, real=True)
        self.has_derivatives = self._signal.has_derivatives
        self.precision = self._signal.precision

    def _spectrum(self, values: np.ndarray) -> np.ndarray:
        parts = values.reshape(-1, len(self._bins)).astype(float)
        parts[:, 0] /= 2
        return scipy.fft.rfft(parts, self._length)  # type: ignore[no-any-return]

    def _rows(self, spectrum: np.ndarray, background: np.ndarray | None) -> np.ndarray:
        rows = scipy.fft.irfft(spectrum, self._length)[:, : len(self._bins)]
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
        places = self._bins - shift / self._step
        within = places.clip(0, self._bins[-1])
        response = scipy.fft.rfft(self._response(within), self._length)
        signal, columns = self._signal.derivatives(p, names) if names else (self._signal.values(p), {})
        background, levels = self._background.derivatives(p, names)
        self.precision = self._signal.precision
        spectrum = self._spectrum(signal)
        spectra = {name: self._spectrum(column) * response for name, column in columns.items()}
        if moving:
            change = scipy.fft.rfft(self._response(within, 1) * (places == within) / -self._step, self._length)
            for name, slope in zip(moving, slopes, strict=True):
                spectra[name] = spectra.get(name, 0.0) + slope * spectrum * change
        slopes_by_name = {
            name: self._rows(spectra.get(name, 0 * spectrum), levels.get(name)) for name in spectra | levels
        }
        return self._rows(spectrum * response, background), slopes_by_name
