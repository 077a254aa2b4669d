"""What the compiled stages read: residuals in segments, one for each data set and each prior."""

from __future__ import annotations

from enum import IntEnum

from fitd.native.layout import Matrix, Struct, Vector

# The rows of `Problem.data` after OBSERVED and WEIGHT: two for the loss to read, and then each segment's own.
MODEL_ROW, RAW_ROW, FIRST_COLUMN = 2, 3, 4
NODES = 3  # lags in each bin at which a convolved model is evaluated
DEGREE = 7  # of the pieces of a response
RADAU_STAGES = 5


class Order(IntEnum):
    """The solver's three sources, and one for the stages."""

    VALUES = 0
    JACOBIAN = 1
    BASIS = 2
    BY_VARIABLES = 3  # the slopes by those that have errors


class Row(IntEnum):
    """Where each of the integrator's tables begins. A complex one has its imaginary rows after its real ones."""

    A = 0  # Dormand and Prince's stages, and then their weights
    C = 7
    E = 8
    P = 9  # the coefficients of their interpolant
    NODES = 13  # Radau's
    POLYNOMIAL = 14
    INVERSE = 19  # of its matrix
    ROOTS = 24  # the eigenvalues of that, without conjugates
    INTO = 26  # their coordinates
    BACK = 32
    END = 38


class Block(IntEnum):
    """The integrator's scratch matrices."""

    STATES = 0
    AHEAD = 1  # at the end of the step
    ERROR = 2
    PEAKS = 3  # the largest sizes so far
    WEIGHTS = 4  # the inverses of the errors that are allowed
    DENSE = 5  # five coefficients of the last step's polynomial
    RATES = 10  # at seven stages
    INCREMENTS = 17  # of five stages
    REAL = 22  # a correction in one complex coordinate
    IMAGINARY = 23


BLOCKS = 24


class Flow(Struct):
    """One system of differential equations, with the sensitivities to some of its arguments.

    A matrix of `n` rows holds a state in the first lane of each, and then its sensitivities.
    """

    n: int
    lanes: int  # that are used
    width: int  # those, rounded up
    origin: float
    most_steps: int
    n_arguments: int
    arguments: int  # source of the arguments and then the times, from the term's scalars and columns
    initials: int  # source of the initial values and then the breaks, each with its sensitivities
    rates: int  # source of the right-hand sides, from the states and their sensitivities
    slopes: int  # source of the entries of their Jacobian that are not 0
    n_breaks: int  # times at which a right-hand side jumps
    n_entries: int
    entries: Matrix  # the row and the column of each
    by: Vector  # the argument of each lane
    n_wanted: int
    wanted: Matrix  # the state, the lane and the term's column of each result
    scalars: Vector  # the time, the arguments and the states
    given: Matrix  # what `arguments` writes
    begun: Matrix  # what `initials` writes
    columns: Matrix  # that `rates` reads: the states, and then a mark of each lane
    tables: Matrix  # of the two methods
    order: Vector  # of the points, by time
    blocks: Matrix  # scratch, `n` rows at a time
    factors: Matrix  # the Jacobian, and the real and imaginary parts of three LU factors
    pivots: Matrix
    jacobian_entries: Matrix
    floors: Vector  # of each lane's scale of errors


class Call(Struct):
    """A source that writes some of a term's derivatives, and then its values."""

    source: int
    n_slopes: int
    slots: Vector  # for each derivative that the solver wants, its row among those; -1 if it is 0
    flows: int  # address of `n_flows` of them, which fill columns for the source
    n_flows: int
    n_columns: int  # of the data, which then are copied to the head of `columns`
    columns: Matrix


class Term(Struct):
    """A function of some of the solver's vector."""

    calls: int  # address of one for each `Order`
    n_gathered: int
    places: Vector  # in the solver's vector, of the first of the scalars
    scalars: Vector
    is_python: bool  # then it has ended well only if it has set the scalar after those gathered


class Response(Struct):
    """y(x) = ∫ f(t)·R(x − t − shift) dt from t = 0, by Gauss-Legendre quadrature in each bin."""

    bins: int  # 0: there is no response. With a period, twice the data's: negative lags come first
    parts: int  # 2 for complex data
    signal: Term  # f, by node, part and bin
    lags: Matrix  # its columns
    shift: Term  # in bins
    nodes: Vector
    weights: Vector
    spline: Matrix  # of R: the coefficients of each bin, from the one before the first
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
    n_moved: int  # variables that are moved within their bins, or by their errors
    moved: Matrix  # for each, its row of the data, and that of its width or its error
    n_nodes: int  # of the quadrature over a bin; 0: the variables have errors
    nodes: Matrix  # for each, its weight and its place along each variable
    spare: Matrix
    limit_row: int  # of the data, with the level of saturation; 0: there is none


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
    scale_place: int  # in the solver's vector
    is_counts: bool
    scratch: Matrix


class Rowwise(Struct):
    """A statistic of each row of `values`, as far as its count."""

    fits: int
    values: Matrix
    counts: Matrix
    found: Matrix
    scratch: Matrix
