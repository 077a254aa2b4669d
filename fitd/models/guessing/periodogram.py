"""A least-squares periodogram of damped sines on a background, for even or uneven x.

The points are moved to the nearest node of a fine lattice, so that every sum over them is a Fourier transform.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fitd.models.guessing.scan import BACKGROUNDS, OFFSET, polynomials, span_of, without

_OVERSAMPLING = 8  # frequencies to one cycle over the span
_MOST_NODES = 1 << 17  # unless the points are more
_RESOLVED = 1e-6  # the least share of a wave that the background must leave


class Wave(NamedTuple):
    """amplitude·exp(−damping·x)·sin(frequency·x + shift), with one value of each for each fit."""

    amplitude: np.ndarray
    frequency: np.ndarray
    shift: np.ndarray
    damping: np.ndarray


def _lattice(x: np.ndarray) -> tuple[np.ndarray, int, int]:
    """Each point's node, the number of steps between nodes, and twice the most cycles that the points resolve."""
    u = (x - x[0]) / span_of(x)
    gaps = np.diff(u)
    gaps = gaps[gaps > 1e-9]
    most = max(len(x), _MOST_NODES)
    resolved = min(round(1 / np.quantile(gaps, 0.25)), 16 * len(x), most) if len(gaps) else 1
    is_even = np.all(abs(u * resolved - np.rint(u * resolved)) < 0.05)
    steps = resolved if is_even else min(4 * resolved, most)
    return np.rint(u * steps).astype(int), steps, resolved


def waves(x: np.ndarray, data: np.ndarray, dampings: Sequence[float]) -> list[Wave]:
    """The strongest wave on each of `BACKGROUNDS`, then the runner-up on an offset. Dampings are per span of x."""
    from scipy.fft import next_fast_len

    nodes, steps, resolved = _lattice(x)
    size, span = next_fast_len(_OVERSAMPLING * steps), span_of(x)
    bins = np.arange(1, max(size * resolved // (2 * steps), 2))
    occupied, firsts = np.unique(nodes, return_index=True)

    def transform(rows: np.ndarray, at: np.ndarray = bins) -> np.ndarray:
        """Σ row·exp(−iωx), with ω given in bins."""
        spread = np.zeros((len(rows), steps + 1))
        spread[:, occupied] = np.add.reduceat(rows, firsts, axis=1)
        spectrum = np.array([np.fft.rfft(row, size)[np.minimum(at, size - at)] for row in spread])
        return np.where(2 * at > size, spectrum.conj(), spectrum)

    shape = len(BACKGROUNDS), len(data), len(bins)
    power, cosine, sine, damping = np.full(shape, -1.0), np.zeros(shape), np.zeros(shape), np.zeros(shape)
    for rate in dampings:
        envelope = np.exp(-rate * nodes / steps)
        total, doubled = np.sum(envelope**2), transform(envelope[None] ** 2, 2 * bins)[0]
        leaks = transform(polynomials(x, max(BACKGROUNDS)) * envelope)
        for terms in BACKGROUNDS:
            # The normal equations of c·cos ωx − s·sin ωx, with the background projected out.
            cc = (total + doubled.real) / 2 - np.sum(leaks[:terms].real ** 2, axis=0)
            ss = (total - doubled.real) / 2 - np.sum(leaks[:terms].imag ** 2, axis=0)
            cs = doubled.imag / 2 - np.sum(leaks[:terms].real * leaks[:terms].imag, axis=0)
            determinant = cc * ss - cs**2
            inverse = np.where(determinant > _RESOLVED * total**2, 1 / determinant, 0)
            sums = transform(without(data, polynomials(x, terms)) * envelope)
            c, s = (ss * sums.real - cs * sums.imag) * inverse, (cc * sums.imag - cs * sums.real) * inverse
            explained = c * sums.real + s * sums.imag
            better = explained > power[terms]
            for kept, new in (power, explained), (cosine, c), (sine, -s), (damping, rate / span):
                np.copyto(kept[terms], new, where=better)

    def wave(terms: int, best: np.ndarray) -> Wave:
        c, s, rate = (values[terms, np.arange(len(data)), best] for values in (cosine, sine, damping))
        frequency = 2 * np.pi * bins[best] * steps / size / span
        shift = (np.arctan2(c, s) - frequency * x[0] + np.pi) % (2 * np.pi) - np.pi
        return Wave(np.hypot(c, s) * np.exp(rate * x[0]), frequency, shift, rate)

    best = np.argmax(power, axis=2)
    padded = np.pad(power[OFFSET], ((0, 0), (1, 1)), constant_values=-1)
    is_peak = (power[OFFSET] >= padded[:, :-2]) & (power[OFFSET] >= padded[:, 2:])
    others = is_peak & (np.arange(len(bins)) != best[OFFSET][:, None])
    runner_up = np.argmax(np.where(others, power[OFFSET], -1), axis=1)
    return [*(wave(terms, best[terms]) for terms in BACKGROUNDS), wave(OFFSET, runner_up)]
