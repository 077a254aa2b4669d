"""Everything that the loop reads and writes. Checkpoints hold `State`'s fields by name."""

from __future__ import annotations

from enum import IntEnum, IntFlag, auto

from fitd.native.layout import Matrix, Struct, Vector, fields_of
from fitd.values.codes import Stop
from fitd.values.options import DAMPINGS, SCALINGS

EPSILON = 2.0**-52


class Damping(IntEnum):
    GAVIN_1 = DAMPINGS.index("gavin_1")
    GAVIN_2 = DAMPINGS.index("gavin_2")
    GAVIN_3 = DAMPINGS.index("gavin_3")
    NIELSEN = DAMPINGS.index("nielsen")
    GAIN_RATIO = DAMPINGS.index("gain_ratio")
    TRIAL = DAMPINGS.index("trial")
    FACTORS = DAMPINGS.index("factors")
    STEP_BOUND = DAMPINGS.index("step_bound")
    TRUST_REGION = DAMPINGS.index("trust_region")
    GAUSS_NEWTON = DAMPINGS.index("gauss_newton")
    GRADIENT_DESCENT = DAMPINGS.index("gradient_descent")


class Scaling(IntEnum):
    IDENTITY = SCALINGS.index("identity")
    MARQUARDT = SCALINGS.index("marquardt")
    MORE = SCALINGS.index("more")
    MORE_FLOOR = SCALINGS.index("more_floor")
    RELATIVE = SCALINGS.index("relative")


class Jacobian(IntEnum):
    """What the stored Jacobian is, at the current point."""

    EXACT = 0
    DIFFERENCE = 1
    BROYDEN = 2
    STALE = 3


class Origin(IntEnum):
    """Where an attempt begins."""

    START = 0
    DISPLACED = 1  # the start, scattered
    BEST = 2
    ONWARD = 3  # where the attempt before it gave way
    SCANNED = 4  # the start, with each nonlinear parameter at its best order of magnitude


class Refresh(IntEnum):
    """When a Broyden estimate makes way for a true Jacobian."""

    WHEN_WORN = 0  # after `broyden_refresh` poor steps, and near the minimum
    ON_SCHEDULE = 1  # every 2n iterations, and after a rejected step; Gavin, section 4.1.2


class Sign(IntFlag):
    """What the residuals and the data show at the end of a fit that is checked."""

    RESTLESS = auto()  # the residuals hint at structure
    STRUCTURED = auto()  # and prove it
    SPIKY = auto()  # one stands far out
    CLIPPED = auto()  # the data pile up at an extreme


LEAST_PIVOT = 1e-7  # relative to its column; below it the normal equations keep under nine digits
UNDERFLOW = 1e-300
KEPT_CELLS = 32_768  # a Jacobian up to this size is kept whole
BLOCK = 256  # rows; with ten parameters, they stay in the first-level cache
# The rows of `Problem.data`; a formula's variables follow.
OBSERVED, WEIGHT = 0, 1
# The rows that a source writes after the Jacobian's. Without a loss, only the first. The second is scratch.
RAW, WORKING, ROW_WEIGHT, ROW_COST = 0, 1, 2, 3


class Algebra(Struct):
    """The addresses of the functions of `fitd.solver.sized` for one number of unknowns; 0 if there are none."""

    products: int
    factor: int
    invert: int


class Problem(Struct):
    """A source of residuals, and the box to search.

    A source is the address of `int f(p, data, data_stride, count, out, out_stride, context)`, which handles `count`
    rows and returns 0, or else 1 to end the fit.
    """

    n: int  # free parameters; they lead every parameter vector
    n_values: int  # with the constants that follow them
    n_linear: int
    m: int  # residuals
    padded: int  # m rounded up to whole lanes; the extra rows have weight 0
    block: int  # rows handled at once; a Jacobian is kept only if this is all of them
    values: int  # source of the residuals
    jacobian: int  # source of the Jacobian's columns and then the residuals; 0 if there is none
    basis: int  # source of the linear parameters' columns and then the least-squares residuals
    context: int
    algebra: Algebra
    linear_algebra: Algebra  # for the linear parameters alone
    has_loss: bool
    is_censored: bool  # RAW is not smooth in the model at a limit; a source leaves the plain residual in WORKING
    is_separable: bool  # the cost is a sum of squares of residuals that are affine in the linear parameters
    absolute_sigma: bool
    is_checked: bool  # `Outcome.signs` is wanted
    second_look: float  # a search follows a valley, or a fit that leaves this share of the variation; 0: none does
    precision: float  # relative rounding of the model's values
    data: Matrix
    start: Vector  # NaN for a linear parameter without a start
    lower: Vector
    upper: Vector
    linear: Vector  # the index of each linear parameter
    dp: Vector  # Gavin's difference steps; NaN: suit the step to the parameter


class Strategy(Struct):
    """One way to run the loop."""

    name: int  # index into `fitd.values.record.STRATEGIES`
    origin: Origin
    damping: Damping
    scaling: Scaling
    initial_damping: float
    initial_radius: float  # relative to the scaled start
    up: float
    down: float
    scaling_floor: float
    min_gain: float
    accelerate: bool
    acceleration_limit: float
    bold_power: int  # 0: never uphill
    bold_against_best: bool
    project: bool
    project_start: bool
    extrapolate: bool
    stretch: bool
    scatter: float  # of the logarithms of a displaced start
    optimistic: bool  # expects every step to succeed, and gives way to the next strategy if one does not
    differences: bool
    careful_differences: bool
    broyden_rank: int  # 0: no updates
    broyden_refresh: int
    refresh: Refresh
    plain_secant: bool  # Broyden's update is the least in the parameters' own units
    trusts_steps: bool  # `Problem.dp` serves to the end, though it biases the minimum
    sceptical: bool  # of a minimum whose residuals are far from noise
    patience: int  # accepted steps over which progress is judged; 0: it is not
    least_progress: float  # the share of the promised fall that those steps must deliver
    max_iterations: int


class Settings(Struct):
    """The strategies to try in turn, and when to stop."""

    strategies: int  # address of `n_strategies` of them
    n_strategies: int
    least_iterations: int  # before the optional tests apply
    trusts_estimates: bool  # those tests apply to steps from a Broyden estimate too
    reduced_target: bool  # `cost_target` is for χ² over the degrees of freedom
    extra_dof: int  # lm.m counts one more
    tolerance: float
    angle_tolerance: float
    gradient_tolerance: float
    step_tolerance: float
    cost_tolerance: float
    cost_target: float
    max_iterations: int
    max_evaluations: int
    max_jacobians: int
    max_damping: float


class Factor(Struct):
    """A least-squares problem as the minimum of Σᵢ pivotsᵢ·(xᵢ + Σ_{k>i} upperᵢₖ·xₖ + upperᵢ,ₙ)².

    It is a QR or Cholesky factor without square roots. A zero pivot marks an unknown that is held at 0.
    """

    upper: Matrix
    pivots: Vector


class State(Struct):
    """Where the loop stands between two iterations."""

    stop: Stop
    stop_value: float
    stop_threshold: float
    iteration: int
    n_evaluations: int
    n_jacobians: int
    n_difference_jacobians: int
    n_broyden_updates: int

    n_rows: int  # with weight
    magnitude: float  # squared norm of the weighted data
    variation: float  # the same about their mean
    origin: Vector  # the start, with its linear parameters filled in

    attempt: int
    attempt_began: int  # at this iteration
    champion: Vector  # the best end of an earlier attempt
    champion_cost: float
    repeats: int  # attempts that ended at the champion's cost

    p: Vector
    cost: float
    previous: Vector  # before the last accepted step
    previous_cost: float
    best: Vector  # of this attempt; differs from p only after an uphill step
    best_cost: float
    timid: bool  # uphill steps are over
    damping: float
    growth: float  # Nielsen's ν
    radius: float
    scale: Vector  # the diagonal of DᵀD
    last_velocity: Vector
    last_newton: Vector  # the Gauss-Newton step from `previous`
    newton_steps: int  # accepted in a row, without damping
    last_step: float  # relative size of the last step proposed
    estimated: bool  # that step came from a Broyden estimate
    rejections: int  # in a row
    poor_steps: int  # since the Jacobian was true
    window_steps: int
    window_cost: float
    blind_steps: int  # taken below the rounding of the cost, that brought the minimum no nearer

    jacobian: Jacobian
    rows: Matrix  # the Jacobian's columns and the residuals, for one block
    orthogonal: bool  # the normal equations would lose digits
    careful: bool  # one-sided differences would lose digits
    jacobian_error: float  # relative, in a column
    gradient: Vector  # Jᵀr
    curvature: Vector  # the diagonal of JᵀJ
    lag: float  # Σ rᵢ·rᵢ₊₁ / Σ rᵢ²
    squares: float  # Σ rᵢ², where the cost is a loss
    free: Factor  # of [J r], less the parameters that are held
    doubts: Vector  # why each parameter is held, as `Doubt` bits
    condition: float  # a lower bound for J's, with columns of unit length
    promise: float  # the fall of the cost that a Gauss-Newton step predicts
    previous_promise: float  # at `previous`
    least_promise: float  # of a true Jacobian, in this attempt
    rounding: float  # of the residuals' norm
    noise: float  # of the cost


class Trial(Struct):
    """What is known of the step that is being tried."""

    jacobian: Jacobian  # that it was proposed from
    extrapolated: bool
    accelerated: bool
    backed_off: bool
    length: float  # Gavin's α
    gain: float  # NaN if it was not evaluated
    accepted: bool


class Work(Struct):
    """Scratch space; nothing here outlives an iteration."""

    failed: bool  # a source asked to end the fit
    step: Trial
    gram: Matrix
    damped: Factor
    linear: Factor
    row: Vector
    velocity: Vector
    acceleration: Vector
    newton: Vector
    kept: Vector
    corner: Vector
    solution: Vector
    trial: Vector
    probe: Vector
    lag: float  # sums for the fields of `State`
    squares: float
    trial_cost: float
    predicted: float
    trial_rows: Matrix
    probe_rows: Matrix
    spare_rows: Matrix
    basis_rows: Matrix
    weighted_rows: Matrix
    history: Matrix
    history_size: int
    history_capacity: int  # 0: none is kept


class Outcome(Struct):
    """What `finish` adds to the state."""

    converged: bool
    doubts: int
    signs: int
    dof: int
    offset: float  # distance from the minimum in standard errors
    r_squared: float
    variance: float  # the factor on (JᵀJ)⁻¹
    covariance: Matrix


class Summary(Struct):
    """The head of a row of `Batch.table`. Each field is a field of `State` or `Outcome`, as a double."""

    cost: float
    converged: float
    stop: float
    stop_value: float
    stop_threshold: float
    doubts: float
    dof: float
    offset: float
    r_squared: float
    variance: float
    signs: float
    n_iterations: float
    n_evaluations: float
    n_jacobians: float
    n_difference_jacobians: float
    n_broyden_updates: float


SUMMARY = tuple(fields_of(Summary))
SUMMARY_WIDTH = len(SUMMARY)


class Place(IntEnum):
    """What a feed fills."""

    POINTS = 0  # a row of `Problem.data`, as far as the fit has points
    TAIL = 1  # the same, after them
    VECTOR = 2


class Feed(Struct):
    """Numbers that differ between the fits of a batch. What they share is in the problem already."""

    source: Matrix  # a row for each fit
    target: Vector
    place: Place
    size: int  # unless it fills points


class Phase(IntEnum):
    """Of the fit that a batch has come to."""

    WAITING = 0
    RESTORED = 1  # its state is from a checkpoint
    RUNNING = 2


class Batch(Struct):
    """Any number of fits of one problem."""

    size: int
    done: int
    phase: Phase
    feeds: int  # address of `n_feeds` of them
    n_feeds: int
    chosen: Matrix  # for each fit, its row in the feeds
    is_chosen: bool  # otherwise, they are taken in turn
    n_points: int  # residuals before the tail
    counts: Matrix  # the same for each row of the feeds, if it differs
    is_ragged: bool
    n_tail: int
    n_data_rows: int
    whole: bool  # the sources, or differences, need all rows at once
    starts: Matrix  # for each fit, `n_starts` in turn; a scan takes the best
    n_starts: int  # 0: the start is in the problem
    chain: bool
    carried: bool  # `carry` holds a predecessor's result
    carry: Vector
    # For each fit: a `Summary`, the vector, and the free parameters' errors and doubts. Then, if `with_matrices`,
    # their covariance and a root of it.
    table: Matrix
    with_matrices: bool


class Fit(Struct):
    problem: Problem
    settings: Settings
    strategy: Strategy  # a copy of the one in use
    state: State
    work: Work
    outcome: Outcome
    batch: Batch
