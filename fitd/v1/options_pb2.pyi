from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Optional as _Optional

DESCRIPTOR: _descriptor.FileDescriptor

class Options(_message.Message):
    __slots__ = ("method", "damping", "initial_damping", "damping_up", "damping_down", "scaling", "scaling_floor", "min_gain", "acceleration", "acceleration_limit", "bold", "projection", "retry", "differences", "broyden", "broyden_rank", "broyden_refresh", "tolerance", "angle_tolerance", "gradient_tolerance", "step_tolerance", "cost_tolerance", "cost_target", "max_iterations", "max_evaluations", "max_jacobians", "max_damping", "max_seconds", "search", "seed", "check")
    METHOD_FIELD_NUMBER: _ClassVar[int]
    DAMPING_FIELD_NUMBER: _ClassVar[int]
    INITIAL_DAMPING_FIELD_NUMBER: _ClassVar[int]
    DAMPING_UP_FIELD_NUMBER: _ClassVar[int]
    DAMPING_DOWN_FIELD_NUMBER: _ClassVar[int]
    SCALING_FIELD_NUMBER: _ClassVar[int]
    SCALING_FLOOR_FIELD_NUMBER: _ClassVar[int]
    MIN_GAIN_FIELD_NUMBER: _ClassVar[int]
    ACCELERATION_FIELD_NUMBER: _ClassVar[int]
    ACCELERATION_LIMIT_FIELD_NUMBER: _ClassVar[int]
    BOLD_FIELD_NUMBER: _ClassVar[int]
    PROJECTION_FIELD_NUMBER: _ClassVar[int]
    RETRY_FIELD_NUMBER: _ClassVar[int]
    DIFFERENCES_FIELD_NUMBER: _ClassVar[int]
    BROYDEN_FIELD_NUMBER: _ClassVar[int]
    BROYDEN_RANK_FIELD_NUMBER: _ClassVar[int]
    BROYDEN_REFRESH_FIELD_NUMBER: _ClassVar[int]
    TOLERANCE_FIELD_NUMBER: _ClassVar[int]
    ANGLE_TOLERANCE_FIELD_NUMBER: _ClassVar[int]
    GRADIENT_TOLERANCE_FIELD_NUMBER: _ClassVar[int]
    STEP_TOLERANCE_FIELD_NUMBER: _ClassVar[int]
    COST_TOLERANCE_FIELD_NUMBER: _ClassVar[int]
    COST_TARGET_FIELD_NUMBER: _ClassVar[int]
    MAX_ITERATIONS_FIELD_NUMBER: _ClassVar[int]
    MAX_EVALUATIONS_FIELD_NUMBER: _ClassVar[int]
    MAX_JACOBIANS_FIELD_NUMBER: _ClassVar[int]
    MAX_DAMPING_FIELD_NUMBER: _ClassVar[int]
    MAX_SECONDS_FIELD_NUMBER: _ClassVar[int]
    SEARCH_FIELD_NUMBER: _ClassVar[int]
    SEED_FIELD_NUMBER: _ClassVar[int]
    CHECK_FIELD_NUMBER: _ClassVar[int]
    method: str
    damping: str
    initial_damping: float
    damping_up: float
    damping_down: float
    scaling: str
    scaling_floor: float
    min_gain: float
    acceleration: bool
    acceleration_limit: float
    bold: str
    projection: bool
    retry: bool
    differences: bool
    broyden: bool
    broyden_rank: int
    broyden_refresh: int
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
    max_seconds: float
    search: int
    seed: int
    check: bool
    def __init__(self, method: _Optional[str] = ..., damping: _Optional[str] = ..., initial_damping: _Optional[float] = ..., damping_up: _Optional[float] = ..., damping_down: _Optional[float] = ..., scaling: _Optional[str] = ..., scaling_floor: _Optional[float] = ..., min_gain: _Optional[float] = ..., acceleration: _Optional[bool] = ..., acceleration_limit: _Optional[float] = ..., bold: _Optional[str] = ..., projection: _Optional[bool] = ..., retry: _Optional[bool] = ..., differences: _Optional[bool] = ..., broyden: _Optional[bool] = ..., broyden_rank: _Optional[int] = ..., broyden_refresh: _Optional[int] = ..., tolerance: _Optional[float] = ..., angle_tolerance: _Optional[float] = ..., gradient_tolerance: _Optional[float] = ..., step_tolerance: _Optional[float] = ..., cost_tolerance: _Optional[float] = ..., cost_target: _Optional[float] = ..., max_iterations: _Optional[int] = ..., max_evaluations: _Optional[int] = ..., max_jacobians: _Optional[int] = ..., max_damping: _Optional[float] = ..., max_seconds: _Optional[float] = ..., search: _Optional[int] = ..., seed: _Optional[int] = ..., check: _Optional[bool] = ...) -> None: ...
