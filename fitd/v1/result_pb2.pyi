from fitd.v1 import spec_pb2 as _spec_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class FitResult(_message.Message):
    __slots__ = ("params", "names", "covariance", "correlation", "chi2", "dof", "reduced_chi2", "n_points", "r_squared", "aic", "bic", "chi2_probability", "errors_scaled", "converged", "stop_reason", "message", "warnings", "history", "history_names", "n_iterations", "n_evaluations", "n_jacobians", "n_difference_jacobians", "n_broyden_updates", "model", "fixed", "derived", "curves", "squared_correlation", "intervals", "minima", "loss_scale", "downweighted_rows", "omitted_rows", "estimator", "loss", "ok", "notes")
    PARAMS_FIELD_NUMBER: _ClassVar[int]
    NAMES_FIELD_NUMBER: _ClassVar[int]
    COVARIANCE_FIELD_NUMBER: _ClassVar[int]
    CORRELATION_FIELD_NUMBER: _ClassVar[int]
    CHI2_FIELD_NUMBER: _ClassVar[int]
    DOF_FIELD_NUMBER: _ClassVar[int]
    REDUCED_CHI2_FIELD_NUMBER: _ClassVar[int]
    N_POINTS_FIELD_NUMBER: _ClassVar[int]
    R_SQUARED_FIELD_NUMBER: _ClassVar[int]
    AIC_FIELD_NUMBER: _ClassVar[int]
    BIC_FIELD_NUMBER: _ClassVar[int]
    CHI2_PROBABILITY_FIELD_NUMBER: _ClassVar[int]
    ERRORS_SCALED_FIELD_NUMBER: _ClassVar[int]
    CONVERGED_FIELD_NUMBER: _ClassVar[int]
    STOP_REASON_FIELD_NUMBER: _ClassVar[int]
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    WARNINGS_FIELD_NUMBER: _ClassVar[int]
    HISTORY_FIELD_NUMBER: _ClassVar[int]
    HISTORY_NAMES_FIELD_NUMBER: _ClassVar[int]
    N_ITERATIONS_FIELD_NUMBER: _ClassVar[int]
    N_EVALUATIONS_FIELD_NUMBER: _ClassVar[int]
    N_JACOBIANS_FIELD_NUMBER: _ClassVar[int]
    N_DIFFERENCE_JACOBIANS_FIELD_NUMBER: _ClassVar[int]
    N_BROYDEN_UPDATES_FIELD_NUMBER: _ClassVar[int]
    MODEL_FIELD_NUMBER: _ClassVar[int]
    FIXED_FIELD_NUMBER: _ClassVar[int]
    DERIVED_FIELD_NUMBER: _ClassVar[int]
    CURVES_FIELD_NUMBER: _ClassVar[int]
    SQUARED_CORRELATION_FIELD_NUMBER: _ClassVar[int]
    INTERVALS_FIELD_NUMBER: _ClassVar[int]
    MINIMA_FIELD_NUMBER: _ClassVar[int]
    LOSS_SCALE_FIELD_NUMBER: _ClassVar[int]
    DOWNWEIGHTED_ROWS_FIELD_NUMBER: _ClassVar[int]
    OMITTED_ROWS_FIELD_NUMBER: _ClassVar[int]
    ESTIMATOR_FIELD_NUMBER: _ClassVar[int]
    LOSS_FIELD_NUMBER: _ClassVar[int]
    OK_FIELD_NUMBER: _ClassVar[int]
    NOTES_FIELD_NUMBER: _ClassVar[int]
    params: _containers.RepeatedCompositeFieldContainer[Estimate]
    names: _containers.RepeatedScalarFieldContainer[str]
    covariance: _containers.RepeatedScalarFieldContainer[float]
    correlation: _containers.RepeatedScalarFieldContainer[float]
    chi2: float
    dof: int
    reduced_chi2: float
    n_points: int
    r_squared: float
    aic: float
    bic: float
    chi2_probability: float
    errors_scaled: bool
    converged: bool
    stop_reason: str
    message: str
    warnings: _containers.RepeatedCompositeFieldContainer[FitWarning]
    history: _containers.RepeatedCompositeFieldContainer[Iteration]
    history_names: _containers.RepeatedScalarFieldContainer[str]
    n_iterations: int
    n_evaluations: int
    n_jacobians: int
    n_difference_jacobians: int
    n_broyden_updates: int
    model: str
    fixed: _containers.RepeatedScalarFieldContainer[str]
    derived: _containers.RepeatedCompositeFieldContainer[Estimate]
    curves: _containers.RepeatedCompositeFieldContainer[Curve]
    squared_correlation: float
    intervals: _containers.RepeatedCompositeFieldContainer[Interval]
    minima: _containers.RepeatedCompositeFieldContainer[Minimum]
    loss_scale: float
    downweighted_rows: _containers.RepeatedScalarFieldContainer[int]
    omitted_rows: _containers.RepeatedScalarFieldContainer[int]
    estimator: str
    loss: str
    ok: bool
    notes: _containers.RepeatedCompositeFieldContainer[FitWarning]
    def __init__(self, params: _Optional[_Iterable[_Union[Estimate, _Mapping]]] = ..., names: _Optional[_Iterable[str]] = ..., covariance: _Optional[_Iterable[float]] = ..., correlation: _Optional[_Iterable[float]] = ..., chi2: _Optional[float] = ..., dof: _Optional[int] = ..., reduced_chi2: _Optional[float] = ..., n_points: _Optional[int] = ..., r_squared: _Optional[float] = ..., aic: _Optional[float] = ..., bic: _Optional[float] = ..., chi2_probability: _Optional[float] = ..., errors_scaled: _Optional[bool] = ..., converged: _Optional[bool] = ..., stop_reason: _Optional[str] = ..., message: _Optional[str] = ..., warnings: _Optional[_Iterable[_Union[FitWarning, _Mapping]]] = ..., history: _Optional[_Iterable[_Union[Iteration, _Mapping]]] = ..., history_names: _Optional[_Iterable[str]] = ..., n_iterations: _Optional[int] = ..., n_evaluations: _Optional[int] = ..., n_jacobians: _Optional[int] = ..., n_difference_jacobians: _Optional[int] = ..., n_broyden_updates: _Optional[int] = ..., model: _Optional[str] = ..., fixed: _Optional[_Iterable[str]] = ..., derived: _Optional[_Iterable[_Union[Estimate, _Mapping]]] = ..., curves: _Optional[_Iterable[_Union[Curve, _Mapping]]] = ..., squared_correlation: _Optional[float] = ..., intervals: _Optional[_Iterable[_Union[Interval, _Mapping]]] = ..., minima: _Optional[_Iterable[_Union[Minimum, _Mapping]]] = ..., loss_scale: _Optional[float] = ..., downweighted_rows: _Optional[_Iterable[int]] = ..., omitted_rows: _Optional[_Iterable[int]] = ..., estimator: _Optional[str] = ..., loss: _Optional[str] = ..., ok: _Optional[bool] = ..., notes: _Optional[_Iterable[_Union[FitWarning, _Mapping]]] = ...) -> None: ...

class Estimate(_message.Message):
    __slots__ = ("name", "value", "standard_error", "imag", "imag_standard_error")
    NAME_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    STANDARD_ERROR_FIELD_NUMBER: _ClassVar[int]
    IMAG_FIELD_NUMBER: _ClassVar[int]
    IMAG_STANDARD_ERROR_FIELD_NUMBER: _ClassVar[int]
    name: str
    value: float
    standard_error: float
    imag: float
    imag_standard_error: float
    def __init__(self, name: _Optional[str] = ..., value: _Optional[float] = ..., standard_error: _Optional[float] = ..., imag: _Optional[float] = ..., imag_standard_error: _Optional[float] = ...) -> None: ...

class FitWarning(_message.Message):
    __slots__ = ("code", "message", "parameters")
    CODE_FIELD_NUMBER: _ClassVar[int]
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    PARAMETERS_FIELD_NUMBER: _ClassVar[int]
    code: str
    message: str
    parameters: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, code: _Optional[str] = ..., message: _Optional[str] = ..., parameters: _Optional[_Iterable[str]] = ...) -> None: ...

class Iteration(_message.Message):
    __slots__ = ("iteration", "n_evaluations", "chi2", "reduced_chi2", "damping", "gain", "accepted", "jacobian", "strategy", "attempt", "params")
    ITERATION_FIELD_NUMBER: _ClassVar[int]
    N_EVALUATIONS_FIELD_NUMBER: _ClassVar[int]
    CHI2_FIELD_NUMBER: _ClassVar[int]
    REDUCED_CHI2_FIELD_NUMBER: _ClassVar[int]
    DAMPING_FIELD_NUMBER: _ClassVar[int]
    GAIN_FIELD_NUMBER: _ClassVar[int]
    ACCEPTED_FIELD_NUMBER: _ClassVar[int]
    JACOBIAN_FIELD_NUMBER: _ClassVar[int]
    STRATEGY_FIELD_NUMBER: _ClassVar[int]
    ATTEMPT_FIELD_NUMBER: _ClassVar[int]
    PARAMS_FIELD_NUMBER: _ClassVar[int]
    iteration: int
    n_evaluations: int
    chi2: float
    reduced_chi2: float
    damping: float
    gain: float
    accepted: bool
    jacobian: str
    strategy: str
    attempt: int
    params: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, iteration: _Optional[int] = ..., n_evaluations: _Optional[int] = ..., chi2: _Optional[float] = ..., reduced_chi2: _Optional[float] = ..., damping: _Optional[float] = ..., gain: _Optional[float] = ..., accepted: _Optional[bool] = ..., jacobian: _Optional[str] = ..., strategy: _Optional[str] = ..., attempt: _Optional[int] = ..., params: _Optional[_Iterable[float]] = ...) -> None: ...

class Curve(_message.Message):
    __slots__ = ("y", "standard_error", "prediction_error", "level", "factor")
    Y_FIELD_NUMBER: _ClassVar[int]
    STANDARD_ERROR_FIELD_NUMBER: _ClassVar[int]
    PREDICTION_ERROR_FIELD_NUMBER: _ClassVar[int]
    LEVEL_FIELD_NUMBER: _ClassVar[int]
    FACTOR_FIELD_NUMBER: _ClassVar[int]
    y: _spec_pb2.Array
    standard_error: _spec_pb2.Array
    prediction_error: _spec_pb2.Array
    level: float
    factor: float
    def __init__(self, y: _Optional[_Union[_spec_pb2.Array, _Mapping]] = ..., standard_error: _Optional[_Union[_spec_pb2.Array, _Mapping]] = ..., prediction_error: _Optional[_Union[_spec_pb2.Array, _Mapping]] = ..., level: _Optional[float] = ..., factor: _Optional[float] = ...) -> None: ...

class Interval(_message.Message):
    __slots__ = ("name", "low", "high")
    NAME_FIELD_NUMBER: _ClassVar[int]
    LOW_FIELD_NUMBER: _ClassVar[int]
    HIGH_FIELD_NUMBER: _ClassVar[int]
    name: str
    low: float
    high: float
    def __init__(self, name: _Optional[str] = ..., low: _Optional[float] = ..., high: _Optional[float] = ...) -> None: ...

class Minimum(_message.Message):
    __slots__ = ("chi2", "names", "params", "hits")
    CHI2_FIELD_NUMBER: _ClassVar[int]
    NAMES_FIELD_NUMBER: _ClassVar[int]
    PARAMS_FIELD_NUMBER: _ClassVar[int]
    HITS_FIELD_NUMBER: _ClassVar[int]
    chi2: float
    names: _containers.RepeatedScalarFieldContainer[str]
    params: _containers.RepeatedScalarFieldContainer[float]
    hits: int
    def __init__(self, chi2: _Optional[float] = ..., names: _Optional[_Iterable[str]] = ..., params: _Optional[_Iterable[float]] = ..., hits: _Optional[int] = ...) -> None: ...
