from fitd.v1 import options_pb2 as _options_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class FitSpec(_message.Message):
    __slots__ = ("data", "start", "lower", "upper", "fixed", "tied", "derived", "priors", "estimator", "loss", "loss_scale", "absolute_sigma", "nan_policy", "dp", "opts", "options", "curve", "curve_x", "curve_variables", "level", "profile")
    class PriorsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: Prior
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[Prior, _Mapping]] = ...) -> None: ...
    DATA_FIELD_NUMBER: _ClassVar[int]
    START_FIELD_NUMBER: _ClassVar[int]
    LOWER_FIELD_NUMBER: _ClassVar[int]
    UPPER_FIELD_NUMBER: _ClassVar[int]
    FIXED_FIELD_NUMBER: _ClassVar[int]
    TIED_FIELD_NUMBER: _ClassVar[int]
    DERIVED_FIELD_NUMBER: _ClassVar[int]
    PRIORS_FIELD_NUMBER: _ClassVar[int]
    ESTIMATOR_FIELD_NUMBER: _ClassVar[int]
    LOSS_FIELD_NUMBER: _ClassVar[int]
    LOSS_SCALE_FIELD_NUMBER: _ClassVar[int]
    ABSOLUTE_SIGMA_FIELD_NUMBER: _ClassVar[int]
    NAN_POLICY_FIELD_NUMBER: _ClassVar[int]
    DP_FIELD_NUMBER: _ClassVar[int]
    OPTS_FIELD_NUMBER: _ClassVar[int]
    OPTIONS_FIELD_NUMBER: _ClassVar[int]
    CURVE_FIELD_NUMBER: _ClassVar[int]
    CURVE_X_FIELD_NUMBER: _ClassVar[int]
    CURVE_VARIABLES_FIELD_NUMBER: _ClassVar[int]
    LEVEL_FIELD_NUMBER: _ClassVar[int]
    PROFILE_FIELD_NUMBER: _ClassVar[int]
    data: _containers.RepeatedCompositeFieldContainer[DataSet]
    start: ParameterValues
    lower: ParameterValues
    upper: ParameterValues
    fixed: _containers.RepeatedScalarFieldContainer[str]
    tied: _containers.RepeatedCompositeFieldContainer[NamedFormula]
    derived: _containers.RepeatedCompositeFieldContainer[NamedFormula]
    priors: _containers.MessageMap[str, Prior]
    estimator: str
    loss: str
    loss_scale: float
    absolute_sigma: bool
    nan_policy: str
    dp: ParameterValues
    opts: GavinOpts
    options: _options_pb2.Options
    curve: bool
    curve_x: Array
    curve_variables: _containers.RepeatedCompositeFieldContainer[NamedArray]
    level: float
    profile: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, data: _Optional[_Iterable[_Union[DataSet, _Mapping]]] = ..., start: _Optional[_Union[ParameterValues, _Mapping]] = ..., lower: _Optional[_Union[ParameterValues, _Mapping]] = ..., upper: _Optional[_Union[ParameterValues, _Mapping]] = ..., fixed: _Optional[_Iterable[str]] = ..., tied: _Optional[_Iterable[_Union[NamedFormula, _Mapping]]] = ..., derived: _Optional[_Iterable[_Union[NamedFormula, _Mapping]]] = ..., priors: _Optional[_Mapping[str, Prior]] = ..., estimator: _Optional[str] = ..., loss: _Optional[str] = ..., loss_scale: _Optional[float] = ..., absolute_sigma: _Optional[bool] = ..., nan_policy: _Optional[str] = ..., dp: _Optional[_Union[ParameterValues, _Mapping]] = ..., opts: _Optional[_Union[GavinOpts, _Mapping]] = ..., options: _Optional[_Union[_options_pb2.Options, _Mapping]] = ..., curve: _Optional[bool] = ..., curve_x: _Optional[_Union[Array, _Mapping]] = ..., curve_variables: _Optional[_Iterable[_Union[NamedArray, _Mapping]]] = ..., level: _Optional[float] = ..., profile: _Optional[_Iterable[str]] = ...) -> None: ...

class DataSet(_message.Message):
    __slots__ = ("model", "x", "variables", "y", "sigma", "weight", "data_covariance", "constants", "include", "exclude", "response", "rename", "tables", "sigma_x", "bin_width", "saturation", "period")
    class RenameEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: str
        def __init__(self, key: _Optional[str] = ..., value: _Optional[str] = ...) -> None: ...
    MODEL_FIELD_NUMBER: _ClassVar[int]
    X_FIELD_NUMBER: _ClassVar[int]
    VARIABLES_FIELD_NUMBER: _ClassVar[int]
    Y_FIELD_NUMBER: _ClassVar[int]
    SIGMA_FIELD_NUMBER: _ClassVar[int]
    WEIGHT_FIELD_NUMBER: _ClassVar[int]
    DATA_COVARIANCE_FIELD_NUMBER: _ClassVar[int]
    CONSTANTS_FIELD_NUMBER: _ClassVar[int]
    INCLUDE_FIELD_NUMBER: _ClassVar[int]
    EXCLUDE_FIELD_NUMBER: _ClassVar[int]
    RESPONSE_FIELD_NUMBER: _ClassVar[int]
    RENAME_FIELD_NUMBER: _ClassVar[int]
    TABLES_FIELD_NUMBER: _ClassVar[int]
    SIGMA_X_FIELD_NUMBER: _ClassVar[int]
    BIN_WIDTH_FIELD_NUMBER: _ClassVar[int]
    SATURATION_FIELD_NUMBER: _ClassVar[int]
    PERIOD_FIELD_NUMBER: _ClassVar[int]
    model: str
    x: Array
    variables: _containers.RepeatedCompositeFieldContainer[NamedArray]
    y: Array
    sigma: Array
    weight: Array
    data_covariance: Array
    constants: _containers.RepeatedCompositeFieldContainer[NamedArray]
    include: _containers.RepeatedCompositeFieldContainer[Range]
    exclude: _containers.RepeatedCompositeFieldContainer[Range]
    response: Array
    rename: _containers.ScalarMap[str, str]
    tables: _containers.RepeatedCompositeFieldContainer[Table]
    sigma_x: _containers.RepeatedCompositeFieldContainer[NamedArray]
    bin_width: _containers.RepeatedCompositeFieldContainer[NamedArray]
    saturation: Array
    period: float
    def __init__(self, model: _Optional[str] = ..., x: _Optional[_Union[Array, _Mapping]] = ..., variables: _Optional[_Iterable[_Union[NamedArray, _Mapping]]] = ..., y: _Optional[_Union[Array, _Mapping]] = ..., sigma: _Optional[_Union[Array, _Mapping]] = ..., weight: _Optional[_Union[Array, _Mapping]] = ..., data_covariance: _Optional[_Union[Array, _Mapping]] = ..., constants: _Optional[_Iterable[_Union[NamedArray, _Mapping]]] = ..., include: _Optional[_Iterable[_Union[Range, _Mapping]]] = ..., exclude: _Optional[_Iterable[_Union[Range, _Mapping]]] = ..., response: _Optional[_Union[Array, _Mapping]] = ..., rename: _Optional[_Mapping[str, str]] = ..., tables: _Optional[_Iterable[_Union[Table, _Mapping]]] = ..., sigma_x: _Optional[_Iterable[_Union[NamedArray, _Mapping]]] = ..., bin_width: _Optional[_Iterable[_Union[NamedArray, _Mapping]]] = ..., saturation: _Optional[_Union[Array, _Mapping]] = ..., period: _Optional[float] = ...) -> None: ...

class Table(_message.Message):
    __slots__ = ("name", "knots", "values")
    NAME_FIELD_NUMBER: _ClassVar[int]
    KNOTS_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    name: str
    knots: _containers.RepeatedCompositeFieldContainer[Array]
    values: Array
    def __init__(self, name: _Optional[str] = ..., knots: _Optional[_Iterable[_Union[Array, _Mapping]]] = ..., values: _Optional[_Union[Array, _Mapping]] = ...) -> None: ...

class Array(_message.Message):
    __slots__ = ("values", "imag", "shape")
    VALUES_FIELD_NUMBER: _ClassVar[int]
    IMAG_FIELD_NUMBER: _ClassVar[int]
    SHAPE_FIELD_NUMBER: _ClassVar[int]
    values: _containers.RepeatedScalarFieldContainer[float]
    imag: _containers.RepeatedScalarFieldContainer[float]
    shape: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, values: _Optional[_Iterable[float]] = ..., imag: _Optional[_Iterable[float]] = ..., shape: _Optional[_Iterable[int]] = ...) -> None: ...

class NamedArray(_message.Message):
    __slots__ = ("name", "array")
    NAME_FIELD_NUMBER: _ClassVar[int]
    ARRAY_FIELD_NUMBER: _ClassVar[int]
    name: str
    array: Array
    def __init__(self, name: _Optional[str] = ..., array: _Optional[_Union[Array, _Mapping]] = ...) -> None: ...

class NamedFormula(_message.Message):
    __slots__ = ("name", "formula")
    NAME_FIELD_NUMBER: _ClassVar[int]
    FORMULA_FIELD_NUMBER: _ClassVar[int]
    name: str
    formula: str
    def __init__(self, name: _Optional[str] = ..., formula: _Optional[str] = ...) -> None: ...

class ParameterValues(_message.Message):
    __slots__ = ("named", "ordered", "named_imag", "ordered_imag")
    class NamedEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    class NamedImagEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    class OrderedImagEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: int
        value: float
        def __init__(self, key: _Optional[int] = ..., value: _Optional[float] = ...) -> None: ...
    NAMED_FIELD_NUMBER: _ClassVar[int]
    ORDERED_FIELD_NUMBER: _ClassVar[int]
    NAMED_IMAG_FIELD_NUMBER: _ClassVar[int]
    ORDERED_IMAG_FIELD_NUMBER: _ClassVar[int]
    named: _containers.ScalarMap[str, float]
    ordered: _containers.RepeatedScalarFieldContainer[float]
    named_imag: _containers.ScalarMap[str, float]
    ordered_imag: _containers.ScalarMap[int, float]
    def __init__(self, named: _Optional[_Mapping[str, float]] = ..., ordered: _Optional[_Iterable[float]] = ..., named_imag: _Optional[_Mapping[str, float]] = ..., ordered_imag: _Optional[_Mapping[int, float]] = ...) -> None: ...

class Prior(_message.Message):
    __slots__ = ("mean", "sigma")
    MEAN_FIELD_NUMBER: _ClassVar[int]
    SIGMA_FIELD_NUMBER: _ClassVar[int]
    mean: float
    sigma: float
    def __init__(self, mean: _Optional[float] = ..., sigma: _Optional[float] = ...) -> None: ...

class Range(_message.Message):
    __slots__ = ("variable", "low", "high")
    VARIABLE_FIELD_NUMBER: _ClassVar[int]
    LOW_FIELD_NUMBER: _ClassVar[int]
    HIGH_FIELD_NUMBER: _ClassVar[int]
    variable: str
    low: float
    high: float
    def __init__(self, variable: _Optional[str] = ..., low: _Optional[float] = ..., high: _Optional[float] = ...) -> None: ...

class GavinOpts(_message.Message):
    __slots__ = ("values",)
    VALUES_FIELD_NUMBER: _ClassVar[int]
    values: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, values: _Optional[_Iterable[float]] = ...) -> None: ...
