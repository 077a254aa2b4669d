from fitd.v1 import spec_pb2 as _spec_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class NumberType(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    NUMBER_TYPE_UNSPECIFIED: _ClassVar[NumberType]
    NUMBER_TYPE_UINT8: _ClassVar[NumberType]
    NUMBER_TYPE_INT8: _ClassVar[NumberType]
    NUMBER_TYPE_UINT16: _ClassVar[NumberType]
    NUMBER_TYPE_INT16: _ClassVar[NumberType]
    NUMBER_TYPE_UINT32: _ClassVar[NumberType]
    NUMBER_TYPE_INT32: _ClassVar[NumberType]
    NUMBER_TYPE_UINT64: _ClassVar[NumberType]
    NUMBER_TYPE_INT64: _ClassVar[NumberType]
    NUMBER_TYPE_FLOAT32: _ClassVar[NumberType]
    NUMBER_TYPE_FLOAT64: _ClassVar[NumberType]
    NUMBER_TYPE_COMPLEX64: _ClassVar[NumberType]
    NUMBER_TYPE_COMPLEX128: _ClassVar[NumberType]
NUMBER_TYPE_UNSPECIFIED: NumberType
NUMBER_TYPE_UINT8: NumberType
NUMBER_TYPE_INT8: NumberType
NUMBER_TYPE_UINT16: NumberType
NUMBER_TYPE_INT16: NumberType
NUMBER_TYPE_UINT32: NumberType
NUMBER_TYPE_INT32: NumberType
NUMBER_TYPE_UINT64: NumberType
NUMBER_TYPE_INT64: NumberType
NUMBER_TYPE_FLOAT32: NumberType
NUMBER_TYPE_FLOAT64: NumberType
NUMBER_TYPE_COMPLEX64: NumberType
NUMBER_TYPE_COMPLEX128: NumberType

class BatchSpec(_message.Message):
    __slots__ = ("fit", "chain", "covariance")
    FIT_FIELD_NUMBER: _ClassVar[int]
    CHAIN_FIELD_NUMBER: _ClassVar[int]
    COVARIANCE_FIELD_NUMBER: _ClassVar[int]
    fit: _spec_pb2.FitSpec
    chain: bool
    covariance: bool
    def __init__(self, fit: _Optional[_Union[_spec_pb2.FitSpec, _Mapping]] = ..., chain: _Optional[bool] = ..., covariance: _Optional[bool] = ...) -> None: ...

class BatchRows(_message.Message):
    __slots__ = ("fits", "y", "sigma", "start", "lower", "upper", "x", "sigma_x", "bin_width")
    class StartEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: _spec_pb2.Array
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[_spec_pb2.Array, _Mapping]] = ...) -> None: ...
    class LowerEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: _spec_pb2.Array
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[_spec_pb2.Array, _Mapping]] = ...) -> None: ...
    class UpperEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: _spec_pb2.Array
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[_spec_pb2.Array, _Mapping]] = ...) -> None: ...
    class XEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: Block
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[Block, _Mapping]] = ...) -> None: ...
    class SigmaXEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: Block
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[Block, _Mapping]] = ...) -> None: ...
    class BinWidthEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: Block
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[Block, _Mapping]] = ...) -> None: ...
    FITS_FIELD_NUMBER: _ClassVar[int]
    Y_FIELD_NUMBER: _ClassVar[int]
    SIGMA_FIELD_NUMBER: _ClassVar[int]
    START_FIELD_NUMBER: _ClassVar[int]
    LOWER_FIELD_NUMBER: _ClassVar[int]
    UPPER_FIELD_NUMBER: _ClassVar[int]
    X_FIELD_NUMBER: _ClassVar[int]
    SIGMA_X_FIELD_NUMBER: _ClassVar[int]
    BIN_WIDTH_FIELD_NUMBER: _ClassVar[int]
    fits: int
    y: Block
    sigma: Block
    start: _containers.MessageMap[str, _spec_pb2.Array]
    lower: _containers.MessageMap[str, _spec_pb2.Array]
    upper: _containers.MessageMap[str, _spec_pb2.Array]
    x: _containers.MessageMap[str, Block]
    sigma_x: _containers.MessageMap[str, Block]
    bin_width: _containers.MessageMap[str, Block]
    def __init__(self, fits: _Optional[int] = ..., y: _Optional[_Union[Block, _Mapping]] = ..., sigma: _Optional[_Union[Block, _Mapping]] = ..., start: _Optional[_Mapping[str, _spec_pb2.Array]] = ..., lower: _Optional[_Mapping[str, _spec_pb2.Array]] = ..., upper: _Optional[_Mapping[str, _spec_pb2.Array]] = ..., x: _Optional[_Mapping[str, Block]] = ..., sigma_x: _Optional[_Mapping[str, Block]] = ..., bin_width: _Optional[_Mapping[str, Block]] = ...) -> None: ...

class Block(_message.Message):
    __slots__ = ("values", "imag", "raw", "type")
    VALUES_FIELD_NUMBER: _ClassVar[int]
    IMAG_FIELD_NUMBER: _ClassVar[int]
    RAW_FIELD_NUMBER: _ClassVar[int]
    TYPE_FIELD_NUMBER: _ClassVar[int]
    values: _containers.RepeatedScalarFieldContainer[float]
    imag: _containers.RepeatedScalarFieldContainer[float]
    raw: bytes
    type: NumberType
    def __init__(self, values: _Optional[_Iterable[float]] = ..., imag: _Optional[_Iterable[float]] = ..., raw: _Optional[bytes] = ..., type: _Optional[_Union[NumberType, str]] = ...) -> None: ...

class BatchResults(_message.Message):
    __slots__ = ("first_fit", "fits", "names", "params", "standard_errors", "chi2", "dof", "r_squared", "converged", "stop_codes", "warning_bits", "parameter_warning_bits", "n_iterations", "n_evaluations", "n_jacobians", "derived_names", "derived", "derived_standard_errors", "covariance", "errors_scaled", "fixed", "estimator", "loss", "ok", "note_bits")
    FIRST_FIT_FIELD_NUMBER: _ClassVar[int]
    FITS_FIELD_NUMBER: _ClassVar[int]
    NAMES_FIELD_NUMBER: _ClassVar[int]
    PARAMS_FIELD_NUMBER: _ClassVar[int]
    STANDARD_ERRORS_FIELD_NUMBER: _ClassVar[int]
    CHI2_FIELD_NUMBER: _ClassVar[int]
    DOF_FIELD_NUMBER: _ClassVar[int]
    R_SQUARED_FIELD_NUMBER: _ClassVar[int]
    CONVERGED_FIELD_NUMBER: _ClassVar[int]
    STOP_CODES_FIELD_NUMBER: _ClassVar[int]
    WARNING_BITS_FIELD_NUMBER: _ClassVar[int]
    PARAMETER_WARNING_BITS_FIELD_NUMBER: _ClassVar[int]
    N_ITERATIONS_FIELD_NUMBER: _ClassVar[int]
    N_EVALUATIONS_FIELD_NUMBER: _ClassVar[int]
    N_JACOBIANS_FIELD_NUMBER: _ClassVar[int]
    DERIVED_NAMES_FIELD_NUMBER: _ClassVar[int]
    DERIVED_FIELD_NUMBER: _ClassVar[int]
    DERIVED_STANDARD_ERRORS_FIELD_NUMBER: _ClassVar[int]
    COVARIANCE_FIELD_NUMBER: _ClassVar[int]
    ERRORS_SCALED_FIELD_NUMBER: _ClassVar[int]
    FIXED_FIELD_NUMBER: _ClassVar[int]
    ESTIMATOR_FIELD_NUMBER: _ClassVar[int]
    LOSS_FIELD_NUMBER: _ClassVar[int]
    OK_FIELD_NUMBER: _ClassVar[int]
    NOTE_BITS_FIELD_NUMBER: _ClassVar[int]
    first_fit: int
    fits: int
    names: _containers.RepeatedScalarFieldContainer[str]
    params: _containers.RepeatedScalarFieldContainer[float]
    standard_errors: _containers.RepeatedScalarFieldContainer[float]
    chi2: _containers.RepeatedScalarFieldContainer[float]
    dof: _containers.RepeatedScalarFieldContainer[int]
    r_squared: _containers.RepeatedScalarFieldContainer[float]
    converged: _containers.RepeatedScalarFieldContainer[bool]
    stop_codes: _containers.RepeatedScalarFieldContainer[int]
    warning_bits: _containers.RepeatedScalarFieldContainer[int]
    parameter_warning_bits: _containers.RepeatedScalarFieldContainer[int]
    n_iterations: _containers.RepeatedScalarFieldContainer[int]
    n_evaluations: _containers.RepeatedScalarFieldContainer[int]
    n_jacobians: _containers.RepeatedScalarFieldContainer[int]
    derived_names: _containers.RepeatedScalarFieldContainer[str]
    derived: _containers.RepeatedScalarFieldContainer[float]
    derived_standard_errors: _containers.RepeatedScalarFieldContainer[float]
    covariance: _containers.RepeatedScalarFieldContainer[float]
    errors_scaled: bool
    fixed: _containers.RepeatedScalarFieldContainer[str]
    estimator: str
    loss: str
    ok: _containers.RepeatedScalarFieldContainer[bool]
    note_bits: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, first_fit: _Optional[int] = ..., fits: _Optional[int] = ..., names: _Optional[_Iterable[str]] = ..., params: _Optional[_Iterable[float]] = ..., standard_errors: _Optional[_Iterable[float]] = ..., chi2: _Optional[_Iterable[float]] = ..., dof: _Optional[_Iterable[int]] = ..., r_squared: _Optional[_Iterable[float]] = ..., converged: _Optional[_Iterable[bool]] = ..., stop_codes: _Optional[_Iterable[int]] = ..., warning_bits: _Optional[_Iterable[int]] = ..., parameter_warning_bits: _Optional[_Iterable[int]] = ..., n_iterations: _Optional[_Iterable[int]] = ..., n_evaluations: _Optional[_Iterable[int]] = ..., n_jacobians: _Optional[_Iterable[int]] = ..., derived_names: _Optional[_Iterable[str]] = ..., derived: _Optional[_Iterable[float]] = ..., derived_standard_errors: _Optional[_Iterable[float]] = ..., covariance: _Optional[_Iterable[float]] = ..., errors_scaled: _Optional[bool] = ..., fixed: _Optional[_Iterable[str]] = ..., estimator: _Optional[str] = ..., loss: _Optional[str] = ..., ok: _Optional[_Iterable[bool]] = ..., note_bits: _Optional[_Iterable[int]] = ...) -> None: ...
