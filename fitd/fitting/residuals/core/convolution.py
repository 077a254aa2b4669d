"""The response's stage."""

from __future__ import annotations

import math

from fitd.fitting.residuals.structs import DEGREE, NODES, Response
from fitd.native.fourier import transform, transform_back
from fitd.native.jit import compiled, load, multiply_add, spread, store
from fitd.native.layout import LANES, Matrix, Vector
from fitd.native.vectors import copy_exactly, fill

STRIP = 4 * LANES  # sums that are taken side by side


@compiled
def _to_spectrum(response: Response, values: Vector, spectrum: Matrix) -> None:
    fill(spectrum[0], 0.0, response.fourier_size)
    fill(spectrum[1], 0.0, response.fourier_size)
    copy_exactly(values, spectrum[0], response.bins)
    transform(spectrum, response.fourier_size, response.turns)


@compiled
def sample_response(response: Response, shift: float, with_slope: bool) -> tuple[int, int]:
    """Fill in the taps, with the quadrature's weights. Gives the range of those that are not 0."""
    bins, spline = response.bins, response.spline
    shift = min(max(shift, -2.0 - bins), 2.0 + bins)
    whole = math.floor(shift)
    first = min(max(response.first + whole - 1, 0), bins)
    end = bins if response.tail != 0 else min(max(response.last + whole + 3, 0), bins)
    for node in range(NODES):
        place, weight = -response.nodes[node] - shift, response.weights[node]
        behind = math.floor(place)
        u, taps, slopes = place - behind, response.taps[node], response.taps[NODES + node]
        fill(taps, 0.0, bins)
        fill(slopes, 0.0, bins)
        for k in range(first, end):
            i = k + behind + 1
            if i >= bins:
                taps[k] = weight * response.tail
            elif i >= 0:
                value = slope = 0.0
                for power in range(DEGREE + 1):
                    value, slope = value * u + spline[power][i], slope * u + value
                taps[k], slopes[k] = weight * value, -weight * slope
    if response.fourier_size:
        for row in range(NODES * (1 + with_slope)):
            _to_spectrum(response, response.taps[row], response.spectra.below(4 + 2 * row))
    return first, end


@compiled
def _sum_directly(response: Response, taps: Matrix, first: int, end: int, line: Vector) -> None:
    for strip in range((response.bins + STRIP - 1) // STRIP):
        b = strip * STRIP
        s0 = s1 = s2 = s3 = spread(0.0)
        for node in range(NODES):
            signal, weights = response.padded[node].after(STRIP + b), taps[node]
            for k in range(first, min(end, b + STRIP)):
                weight, lagged = spread(weights[k]), signal.after(-k)
                s0, s1 = multiply_add(weight, load(lagged, 0), s0), multiply_add(weight, load(lagged, LANES), s1)
                s2 = multiply_add(weight, load(lagged, 2 * LANES), s2)
                s3 = multiply_add(weight, load(lagged, 3 * LANES), s3)
        store(line, b, s0)
        store(line, b + LANES, s1)
        store(line, b + 2 * LANES, s2)
        store(line, b + 3 * LANES, s3)


@compiled
def _sum_by_transform(response: Response, kernels: Matrix, line: Vector) -> None:
    size, one, total = response.fourier_size, response.spectra, response.spectra.below(2)
    fill(total[0], 0.0, size)
    fill(total[1], 0.0, size)
    for node in range(NODES):
        _to_spectrum(response, response.padded[node].after(STRIP), one)
        re, im = kernels[2 * node], kernels[2 * node + 1]
        for i in range(size):
            total[0][i] += one[0][i] * re[i] - one[1][i] * im[i]
            total[1][i] += one[0][i] * im[i] + one[1][i] * re[i]
    transform_back(total, size, response.turns)
    largest = 0.0
    for i in range(response.bins):
        largest = max(largest, abs(total[0][i]))
    for i in range(response.bins):  # the transform's rounding must not make a rate negative
        line[i] = 0.0 if abs(total[0][i]) < 1e-14 * largest else total[0][i] / size


@compiled
def convolve(response: Response, signal: Vector, by_slope: bool, first: int, end: int) -> None:
    """Leaves the result in `line`, part after part."""
    bins, row = response.bins, NODES * by_slope
    for part in range(response.parts):
        for node in range(NODES):
            copy_exactly(signal.after((node * response.parts + part) * bins), response.padded[node].after(STRIP), bins)
        if response.fourier_size:
            _sum_by_transform(response, response.spectra.below(4 + 2 * row), response.line.after(part * bins))
        else:
            _sum_directly(response, response.taps.below(row), first, end, response.line.after(part * bins))
