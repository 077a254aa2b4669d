"""What the compiled finders of features read and write."""

from __future__ import annotations

from fitd.native.layout import Matrix, Struct

RANKS = 4  # waves that are reported


class Task(Struct):
    """Each matrix from `x` to `found` has a row for each fit; a stride of 0 shares one among them."""

    fits: int
    x: Matrix
    y: Matrix  # the last variable: an image's second, or else the one that the background is a polynomial in
    data: Matrix
    weight: Matrix  # 1/σ
    counts: Matrix
    settings: Matrix  # the finder's own
    found: Matrix
    terms: int  # of the polynomial under the feature
    scratch: Matrix
    turns: Matrix


class BoxSettings(Struct):
    low: float  # the middle is near this range, if any can be
    high: float
    to_the_end: float  # not 0: only boxes that reach the last point, which are steps


class Boxes(Struct):
    """The box that stands out most, and the best of the other sign."""

    sign: float
    middle: float
    width: float
    other_middle: float
    other_width: float


class SpotSettings(Struct):
    level: float  # the share of the spot's height above which its moments are taken
    x_unit: float
    y_unit: float


class Spot(Struct):
    x: float
    y: float
    xx: float  # variances and covariance
    yy: float
    xy: float


class WaveSettings(Struct):
    steps: float  # of the lattice, over the span of x
    resolved: float  # twice the most cycles that the points resolve
    size: float  # of the transform
    damping: float  # folds of e over the span
    least: float  # twice the fewest cycles that are wanted


class Wave(Struct):
    """exp(−damping·x)·sin(frequency·(x − x₀) + phase), from the first point x₀."""

    power: float  # the sum of squares that it explains
    frequency: float
    phase: float


def row_of(struct: type) -> int:
    return len(struct.__annotations__)


WAVE_WIDTH = row_of(Wave)
