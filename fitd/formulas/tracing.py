"""A Python function of numpy arithmetic as a formula.

The function is run once on tracers, as a copy that can reach only numbers, mathematical functions, and other such
copies. So tracing has no side effect, and a function that could have one is not traced.
"""

from __future__ import annotations

import contextlib
import dis
import functools
import importlib
import inspect
import math
import numbers
import sys
from collections.abc import Callable, Iterator
from types import CellType, CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import numpy as np

from fitd.formulas.expression import Expr
from fitd.formulas.tracer import FUNCTIONS, Extent, Tracer, Untraceable, expr_of, to_float

_LIBRARIES = "numpy", "math", "cmath", "scipy", "scipy.special"
_WRITES = {"STORE_GLOBAL", "DELETE_GLOBAL", "STORE_ATTR", "DELETE_ATTR", "STORE_SUBSCR", "DELETE_SUBSCR", "STORE_SLICE"}
_BUILTINS = {each.__name__: each for each in (abs, enumerate, int, list, pow, range, reversed, sum, tuple, zip)}
_MOST_ITEMS = 10_000  # of a container that a function reads


def _library_function(name: str, real: Any) -> Callable[..., Any]:
    """On plain numbers it is the real one, so that they keep their types."""

    def apply(*arguments: Any, **keywords: Any) -> Any:
        given = [*arguments, *keywords.values()]
        given += [item for each in given if isinstance(each, tuple | list) for item in each]
        if not any(isinstance(each, Tracer | Extent) or each is to_float for each in given):
            return real(*arguments, **keywords)
        return FUNCTIONS[name](*arguments, **keywords)

    return apply


class _Reader:
    """A module or an object, whose attributes can be read, each made safe."""

    def __init__(self, copier: _Copier, target: Any) -> None:
        self._read = functools.partial(copier.attribute, target)

    def __getattribute__(self, name: str) -> Any:
        return object.__getattribute__(self, "_read")(name)

    def __bool__(self, *_: Any) -> bool:
        raise Untraceable("a test of an object")

    __eq__ = __ne__ = __hash__ = __repr__ = __str__ = __format__ = __bool__  # type: ignore[assignment]


class _ReadOnlyList(tuple[Any, ...]):
    def __iadd__(self, other: Any) -> Any:  # type: ignore[misc]
        raise Untraceable("a change of a list")

    __imul__ = __iadd__


def _ignoring(**settings: str) -> Any:
    """In place of `np.errstate`."""
    if set(settings.values()) - {"ignore"}:
        raise Untraceable("errors of arithmetic that are not ignored")
    return contextlib.nullcontext()


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def _only_with(code: CodeType) -> bool:
    """Whether all handlers of exceptions are those of `with` blocks."""
    names = [step.opname for step in dis.get_instructions(code)]
    return names.count("PUSH_EXC_INFO") == names.count("WITH_EXCEPT_START")


class _Copier:
    def __init__(self) -> None:
        self._copies: dict[FunctionType, FunctionType] = {}
        modules = [sys.modules[name] for name in _LIBRARIES if name in sys.modules]
        self._known = {id(vars(module)[name]): name for module in modules for name in FUNCTIONS if name in vars(module)}

    def attribute(self, target: Any, name: str) -> Any:
        if name.startswith("__"):
            raise Untraceable(f"the attribute {name}")
        if isinstance(target, ModuleType):
            return self.safe(getattr(target, name))
        found = inspect.getattr_static(target, name)  # a property or a hook is code that may do anything
        if isinstance(found, property):
            return self.safe(found.fget)(_Reader(self, target))
        return self.safe(getattr(target, name))

    def _import(self, name: str, _globals: Any, _locals: Any, names: Any, level: int) -> Any:
        if level or name not in _LIBRARIES:
            raise Untraceable(f"an import of {name}")
        importlib.import_module(name)
        self._known |= _Copier()._known
        return _Reader(self, sys.modules[name if names else name.partition(".")[0]])

    def safe(self, value: Any) -> Any:
        """What stands in for a value that the function reads."""
        if value is None or value is np.float64 or isinstance(value, numbers.Number | str | np.bool_):
            return value
        if id(value) in self._known:
            return _library_function(self._known[id(value)], value)
        if value is np.errstate:
            return _ignoring
        if value is np.finfo or value is math.factorial:
            return lambda given: value(float if given is to_float else given)  # type: ignore[arg-type]
        if type(value) is np.ndarray and value.size <= _MOST_ITEMS and value.dtype.kind in "biufc":
            return np.broadcast_to(value, value.shape)  # read-only
        if type(value) in (tuple, list) and len(value) <= _MOST_ITEMS:
            return (tuple if type(value) is tuple else _ReadOnlyList)(map(self.safe, value))
        if type(value) is dict and len(value) <= _MOST_ITEMS:
            return MappingProxyType({key: self.safe(item) for key, item in value.items()})
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, MethodType):
            return functools.partial(self.safe(value.__func__), _Reader(self, value.__self__))
        if type(value) is functools.partial:
            return functools.partial(self.safe(value.func), *self.safe(value.args), **self.safe(value.keywords))
        if callable(value):
            if isinstance(method := inspect.getattr_static(type(value), "__call__", None), FunctionType):
                return self.safe(MethodType(method, value))
            raise Untraceable(f"a call of {getattr(value, '__name__', type(value).__name__)}")
        return _Reader(self, value)

    def _function(self, function: FunctionType) -> FunctionType:
        if function in self._copies:
            return self._copies[function]
        code, names = function.__code__, set[str]()
        for each in _codes(code):
            for step in dis.get_instructions(each):
                if step.opname in _WRITES or (
                    step.opname.endswith(("STORE_DEREF", "DELETE_DEREF")) and step.argval in code.co_freevars
                ):
                    raise Untraceable("a write to what outlives the call")
                if step.opname == "PUSH_EXC_INFO" and not _only_with(each):
                    raise Untraceable("a handler, which could hide a refusal")
                if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                    names.add(step.argval)
        builtins = _BUILTINS | {
            "float": to_float,
            "len": lambda each: each.size if isinstance(each, Tracer) else len(each),
            "__import__": self._import,
        }
        builtins |= {"min": _library_function("minimum", min), "max": _library_function("maximum", max)}
        if unknown := names - function.__globals__.keys() - builtins.keys():
            raise Untraceable(f"a use of {min(unknown)}")
        space, cells = {"__builtins__": builtins}, tuple(CellType() for _ in code.co_freevars)
        copy = self._copies[function] = FunctionType(code, space, closure=cells)
        space |= {name: self.safe(function.__globals__[name]) for name in names & function.__globals__.keys()}
        for cell, own in zip(cells, function.__closure__ or (), strict=True):
            cell.cell_contents = self.safe(own.cell_contents)
        copy.__defaults__, copy.__kwdefaults__ = (
            self.safe(function.__defaults__),
            dict(self.safe(function.__kwdefaults__ or {})),
        )
        return copy


def trace(function: Any, invoke: Callable[[Any], Any]) -> Expr:
    """`invoke(copy)` calls the function's copy on tracers. Raises `Untraceable`."""
    try:
        return expr_of(invoke(_Copier().safe(function)))
    except Untraceable:
        raise
    except Exception as error:
        raise Untraceable(repr(error)) from None
