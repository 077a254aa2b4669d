"""What the compiled stages read: residuals in segments, one for each data set and each prior."""

from __future__ import annotations

from enum import IntEnum

from fitd.native.layout import Matrix, Struct, Vector

# The rows of `Problem.data` after OBSERVED and WEIGHT: two for the loss to read, and then each segment's own.
MODEL_ROW, RAW_ROW, FIRST_COLUMN = 2, 3, 4
NODES = 3  # lags in each bin at which a convolved model is evaluated


class Order(IntEnum):
    """The solver's three sources."""

    VALUES = 0
    JACOBIAN = 1
    BASIS = 2


class Call(Struct):
    """A source that writes some of a term's derivatives, and then its values."""

    source: int
    n_slopes: int
    slots: Vector  # for each derivative that the solver wants, its row among those; -1 if it is 0


class Term(Struct):
    """A function of some of the solver's vector."""

    calls: int  # address of one for each `Order`
    n_gathered: int
    places: Vector  # in the solver's vector, of the first of the scalars
    scalars: Vector
    is_python: bool  # then it has ended well only if it has set the scalar after those gathered


class Response(Struct):
    """y(x) = ∫ f(t)·R(x − t − shift) dt from t = 0, by Gauss-Legendre quadrature in each bin."""

    bins: int  # 0: there is no response
    parts: int  # 2 for complex data
    signal: Term  # f, by node, part and bin
    lags: Matrix  # its columns
    shift: Term  # in bins
    nodes: Vector
    weights: Vector
    spline: Matrix  # of R: the four coefficients of each bin, from the one before the first
    first: int  # R is 0 outside the bins from here
    last: int  # to here
    tail: float  # except after the last of all
    fourier_size: int  # 0: the sums are taken directly
    turns: Matrix
    # Scratch
    signals: Matrix
    shifts: Matrix
    taps: Matrix  # of R at each node, and then of its slope
    padded: Matrix
    spectra: Matrix
    line: Vector


class Segment(Struct):
    size: int  # the most residuals; only the first segment may have fewer
    term: Term  # the model, or what a response leaves unconvolved
    response: Response  # its first column gives each residual's place among the bins
    whitening: Matrix
    n_whitened: int  # 0: the weights are all


class Count(Struct):
    m: int


class Stages(Struct):
    count: int  # address of the `Count` of residuals
    most: int
    n_free: int
    n_linear: int
    segments: int  # address of `n_segments` of them
    n_segments: int
    n_tail: int  # the last segments, of one residual each, which no loss changes
    loss: int  # a source of its rows; 0 for least squares
    scratch: Matrix


class Rowwise(Struct):
    """A statistic of each row of `values`, as far as its count."""

    fits: int
    values: Matrix
    counts: Matrix
    found: Matrix
    scratch: Matrix
