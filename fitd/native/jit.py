"""Teaches numba the types of `fitd.native.layout`, and lanes of doubles.

They are bare pointers: no reference counts, no allocation, and one register for each argument.
"""

from __future__ import annotations

import ctypes
import operator
from collections.abc import Callable
from enum import IntEnum
from typing import Any, TypeVar

import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.imputils import lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, models, overload, overload_method, register_model

from fitd.native.layout import LANES, Matrix, Struct, Vector, c_type, fields_of

F = TypeVar("F", bound=Callable[..., Any])
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}
_INNER: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_DOUBLE, _WORD, _BYTE = ir.DoubleType(), ir.IntType(64), ir.IntType(8)
_LANES = ir.VectorType(_DOUBLE, LANES)
_MATRIX = ir.LiteralStructType([_DOUBLE.as_pointer(), _WORD])


class _Plain(types.Type):
    def __init__(self, name: str, machine_type: ir.Type, struct: type | None = None) -> None:
        self.machine_type = machine_type
        self.struct = struct
        super().__init__(name)


@register_model(_Plain)
class _PlainModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Plain) -> None:
        super().__init__(manager, kind, kind.machine_type)


_vector = _Plain("Vector", _DOUBLE.as_pointer())
_matrix = _Plain("Matrix", _MATRIX)
_lanes = _Plain("Lanes", _LANES)


def numba_type(kind: type) -> Any:
    if issubclass(kind, Struct):
        return _Plain(kind.__name__, _BYTE.as_pointer(), kind)
    if issubclass(kind, IntEnum):
        return types.IntEnumMember(kind, types.int64)
    plain = {float: types.float64, int: types.int64, bool: types.boolean, Vector: _vector, Matrix: _matrix}
    return plain[kind]


def _signature(function: Callable[..., Any]) -> tuple[Any, ...]:
    return tuple(numba_type(kind) for name, kind in fields_of(function).items() if name != "return")


def compiled(function: F) -> F:
    """Compile a function once, for its annotated types; its callees must be defined before it."""
    return numba.njit([_signature(function)], **_INNER)(function)  # type: ignore[no-any-return]


def inlined(function: F) -> F:
    """The same, for a short function on the hot path."""
    return numba.njit([_signature(function)], forceinline=True, **_INNER)(function)  # type: ignore[no-any-return]


def entry_point(function: Callable[..., Any]) -> Any:
    """Compile a function that C can call. It returns a whole number, or nothing."""
    result = types.int64 if fields_of(function)["return"] is int else types.void
    return numba.cfunc(result(*_signature(function)), **_OPTIONS)(function)


def _tagged(builder: Any, access: Any, family: str) -> Any:
    """Tell LLVM that struct fields and vector entries never overlap, so that fields can stay in registers."""
    add = builder.module.add_metadata
    node = add([family, add(["fitd"]), _WORD(0)])
    access.set_metadata("tbaa", add([node, node, _WORD(0)]))
    return access


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Plain

    def generic_resolve(self, owner: _Plain, name: str) -> Any:
        kind = fields_of(owner.struct).get(name) if owner.struct else None
        return kind and numba_type(kind)


def _field(context: Any, builder: Any, owner: Any, pointer: Any, name: str) -> tuple[type, Any]:
    kind = fields_of(owner.struct)[name]
    address = builder.gep(pointer, [_WORD(getattr(c_type(owner.struct), name).offset)], inbounds=True)
    if issubclass(kind, Struct):
        return kind, address
    stored = _WORD if kind is bool else context.get_value_type(numba_type(kind))
    return kind, builder.bitcast(address, stored.as_pointer())


@lower_getattr_generic(_Plain)
def _read_field(context: Any, builder: Any, owner: Any, pointer: Any, name: str) -> Any:
    kind, address = _field(context, builder, owner, pointer, name)
    if issubclass(kind, Struct):
        return address
    value = _tagged(builder, builder.load(address), "field")
    return builder.icmp_signed("!=", value, _WORD(0)) if kind is bool else value


@lower_setattr_generic(_Plain)
def _write_field(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    kind, address = _field(context, builder, signature.args[0], arguments[0], name)
    value = context.cast(builder, arguments[1], signature.args[1], numba_type(kind))
    _tagged(builder, builder.store(builder.zext(value, _WORD) if kind is bool else value, address), "field")


def _primitive(result: Any, *parameters: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make a compiled function of `emit(builder, *arguments)`."""

    def define(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            value = emit(builder, *arguments)
            return context.get_dummy_value() if result is types.void else value

        typed = result(*parameters), generate
        by_arity = {
            1: lambda _, a: typed,
            2: lambda _, a, b: typed,
            3: lambda _, a, b, c: typed,
            7: lambda _, a, b, c, d, e, f, g: typed,
        }
        return intrinsic(by_arity[len(parameters)])

    return define


@_primitive(_vector, _vector, types.int64)
def _after(builder: Any, vector: Any, index: Any) -> Any:
    return builder.gep(vector, [index], inbounds=True)


@_primitive(types.float64, _vector, types.int64)
def _get(builder: Any, vector: Any, index: Any) -> Any:
    return _tagged(builder, builder.load(builder.gep(vector, [index], inbounds=True)), "entry")


@_primitive(types.void, _vector, types.int64, types.float64)
def _set(builder: Any, vector: Any, index: Any, value: Any) -> None:
    _tagged(builder, builder.store(value, builder.gep(vector, [index], inbounds=True)), "entry")


def _row_address(builder: Any, matrix: Any, index: Any) -> Any:
    offset = builder.mul(builder.extract_value(matrix, 1), index)
    return builder.gep(builder.extract_value(matrix, 0), [offset], inbounds=True)


_row = _primitive(_vector, _matrix, types.int64)(_row_address)


@_primitive(_matrix, _matrix, types.int64)
def _below(builder: Any, matrix: Any, index: Any) -> Any:
    return builder.insert_value(matrix, _row_address(builder, matrix, index), 0)


@overload(operator.getitem, jit_options=_OPTIONS)
def _getitem(owner, index):  # type: ignore[no-untyped-def]
    reader = {_vector: _get, _matrix: _row}.get(owner)
    return reader and (lambda owner, index: reader(owner, index))


@overload(operator.setitem, jit_options=_OPTIONS)
def _setitem(owner, index, value):  # type: ignore[no-untyped-def]
    return (lambda owner, index, value: _set(owner, index, value)) if owner == _vector else None


@overload_method(_Plain, "after", jit_options=_OPTIONS)
def _after_method(owner, index):  # type: ignore[no-untyped-def]
    return lambda owner, index: _after(owner, index)


@overload_method(_Plain, "below", jit_options=_OPTIONS)
def _below_method(owner, index):  # type: ignore[no-untyped-def]
    return lambda owner, index: _below(owner, index)


def _lanes_at(builder: Any, vector: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(vector, [index], inbounds=True), _LANES.as_pointer())


@_primitive(_lanes, _vector, types.int64)
def load(builder: Any, vector: Any, index: Any) -> Any:
    return _tagged(builder, builder.load(_lanes_at(builder, vector, index), align=8), "entry")


@_primitive(types.void, _vector, types.int64, _lanes)
def store(builder: Any, vector: Any, index: Any, value: Any) -> None:
    _tagged(builder, builder.store(value, _lanes_at(builder, vector, index), align=8), "entry")


def _shuffled(builder: Any, value: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(value, value, ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order))


@_primitive(_lanes, types.float64)
def spread(builder: Any, value: Any) -> Any:
    return _shuffled(builder, builder.insert_element(_LANES(ir.Undefined), value, _WORD(0)), [0] * LANES)


@_primitive(_lanes, _lanes, _lanes, _lanes)
def multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    kind = ir.FunctionType(_LANES, [_LANES] * 3)
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{LANES}f64"), [a, b, c])


@_primitive(_lanes, _lanes)
def square_root(builder: Any, a: Any) -> Any:
    kind = ir.FunctionType(_LANES, [_LANES])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f64"), [a])


@_primitive(_lanes, _lanes, _lanes)
def lesser(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


@_primitive(_lanes, _lanes, _lanes)
def greater(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@_primitive(types.float64, _lanes)
def total(builder: Any, value: Any) -> Any:
    """The sum of the lanes, in a fixed order."""
    width = LANES
    while width > 1:
        width //= 2
        low, high = list(range(width)), list(range(width, 2 * width))
        value = builder.fadd(_shuffled(builder, value, low), _shuffled(builder, value, high))
    return builder.extract_element(value, _WORD(0))


@_primitive(types.int64, types.int64, _vector, _matrix, types.int64, types.int64, _matrix, types.int64)
def call_source(builder: Any, address: Any, p: Any, data: Any, first: Any, count: Any, out: Any, context: Any) -> Any:
    """Call `int f(p, data + first, data_stride, count, out, out_stride, context)`. A kernel ignores the last."""
    part = builder.extract_value
    arguments = [p, builder.gep(part(data, 0), [first]), part(data, 1), count, part(out, 0), part(out, 1), context]
    kind = ir.FunctionType(_WORD, [argument.type for argument in arguments])
    return builder.call(builder.inttoptr(address, kind.as_pointer()), arguments)


@_primitive(_matrix, _vector, types.int64)
def matrix_of(builder: Any, vector: Any, stride: Any) -> Any:
    return builder.insert_value(builder.insert_value(_MATRIX(ir.Undefined), vector, 0), stride, 1)


@_primitive(_matrix, _matrix, types.int64)
def columns_from(builder: Any, matrix: Any, first: Any) -> Any:
    return builder.insert_value(matrix, builder.gep(builder.extract_value(matrix, 0), [first]), 0)


def reader_of(struct: type) -> Any:
    """The compiled function `(address, index)` that finds a struct in an array of them."""
    size = _WORD(ctypes.sizeof(c_type(struct)))

    @_primitive(numba_type(struct), types.int64, types.int64)
    def read(builder: Any, table: Any, index: Any) -> Any:
        return builder.inttoptr(builder.add(table, builder.mul(index, size)), _BYTE.as_pointer())

    return read


def view_of(struct: type) -> Any:
    """The compiled function that takes a vector's entries for a struct's fields."""
    return _primitive(numba_type(struct), _vector)(lambda builder, vector: builder.bitcast(vector, _BYTE.as_pointer()))


def copier_of(struct: type) -> Any:
    """The compiled function `(source, target)`."""

    @_primitive(types.void, numba_type(struct), numba_type(struct))
    def copy(builder: Any, source: Any, target: Any) -> None:
        cgutils.raw_memcpy(builder, target, source, _WORD(ctypes.sizeof(c_type(struct))), 1)

    return copy
