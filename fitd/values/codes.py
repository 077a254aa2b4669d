"""Stable codes for why a fit stopped and what is doubtful about it. Add at the end; never renumber."""

from enum import IntEnum, IntFlag, auto


class Stop(IntEnum):
    """Why the solver stopped. A result carries the name in lower case."""

    RUNNING = 0
    OFFSET = 1  # within `tolerance` standard errors of the minimum
    PRECISION = 2  # rounding hides any further gain
    ANGLE = 3
    GRADIENT = 4
    STEP = 5
    COST_CHANGE = 6
    COST_TARGET = 7
    STALLED = 8
    MAX_ITERATIONS = 9
    MAX_EVALUATIONS = 10
    MAX_JACOBIANS = 11
    MAX_DAMPING = 12
    TIME_LIMIT = 13
    NOT_FINITE = 14  # the model or its derivatives, at the start
    INVALID_DATA = 15  # a batch's row that a single fit would refuse
    MODEL_ERROR = 16
    UNFINISHED = 17  # a row that a batch has not reached


class Doubt(IntFlag):
    """A warning's code. A result carries the name in lower case; a batch carries these bits for each fit."""

    ON_BOUND = auto()
    UNDETERMINED = auto()
    NO_EFFECT = auto()
    EVAPORATED = auto()
    NO_DEGREES_OF_FREEDOM = auto()
    STOPPED_SHORT = auto()
    CHI2_IMPLAUSIBLE = auto()
    RESIDUAL_STRUCTURE = auto()
    NOT_FITTED = auto()
    ROWS_OMITTED = auto()
    SEVERAL_MINIMA = auto()
    PROFILE_OPEN = auto()
    HISTORY_TRUNCATED = auto()
    CHECKPOINT_DAMAGED = auto()
    OUT_OF_BOUNDS = auto()
    RESPONSE_UNRESOLVED = auto()
    NO_SIGNAL = auto()
    BETTER_MINIMUM = auto()
    ERRORS_UNRELIABLE = auto()
    UNDERSAMPLED = auto()
    COARSE_BINS = auto()
    CLIPPED = auto()
    SQRT_SIGMA = auto()


class Note(IntFlag):
    """A note's code: something that the checks did or judged, and that leaves the numbers good."""

    RESCUED = auto()
    RELABELLED = auto()
    SLIGHT_MISFIT = auto()  # then RESIDUAL_STRUCTURE does not bear on the numbers


# The doubts that leave a parameter without a value worth the name.
LOST = int(Doubt.UNDETERMINED | Doubt.NO_EFFECT | Doubt.EVAPORATED)
# Those that say nothing against the numbers.
HARMLESS = int(Doubt.ROWS_OMITTED | Doubt.HISTORY_TRUNCATED | Doubt.CHECKPOINT_DAMAGED)
