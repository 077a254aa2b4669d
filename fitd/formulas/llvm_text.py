"""LLVM text over vectors of `LANES` doubles, written with Python's operators."""

from __future__ import annotations

import struct
from collections.abc import Callable, Sequence
from typing import TypeAlias

from fitd.formulas.library_functions import PREFIX
from fitd.native.layout import LANES
from fitd.native.machine import ATTRIBUTES

REAL, BITS, MASK, _PLACES = (f"<{LANES} x {element}>" for element in ("double", "i64", "i1", "i32"))
_UNLIKELY = '!{!"branch_weights", i32 1, i32 99}'

Lanes: TypeAlias = "Vector | float"
Routine: TypeAlias = "Callable[..., Vector | tuple[Vector, ...]]"


def _binary(real: str, whole: str = "", swap: bool = False) -> Callable[[Vector, Lanes], Vector]:
    def operator(self: Vector, other: Lanes) -> Vector:
        a, b = self.name, self.body.lift(other, self.type).name
        instruction = real if self.type == REAL else whole
        result = MASK if instruction.startswith("fcmp") else self.type
        return self.body.vector(f"{instruction} {self.type} {b if swap else a}, {a if swap else b}", result)

    return operator


class Vector:
    """A value in a function's body. A comparison gives a mask, and is false for NaN except in `differs`."""

    def __init__(self, body: Body, name: str, type: str = REAL) -> None:
        self.body, self.name, self.type = body, name, type

    def __str__(self) -> str:
        return f"{self.type} {self.name}"

    __add__, __radd__ = _binary("fadd", "add"), _binary("fadd", "add")
    __sub__, __rsub__ = _binary("fsub", "sub"), _binary("fsub", "sub", swap=True)
    __mul__, __rmul__ = _binary("fmul"), _binary("fmul")
    __truediv__, __rtruediv__ = _binary("fdiv"), _binary("fdiv", swap=True)
    __and__, __or__, __xor__ = _binary("", "and"), _binary("", "or"), _binary("", "xor")
    __lshift__, __rshift__ = _binary("", "shl"), _binary("", "lshr")
    __lt__, __le__ = _binary("fcmp olt"), _binary("fcmp ole")
    __gt__, __ge__ = _binary("fcmp ogt"), _binary("fcmp oge")
    equals, differs = _binary("fcmp oeq"), _binary("fcmp une")

    def __neg__(self) -> Vector:
        return self.body.vector(f"fneg {self}")

    def __invert__(self) -> Vector:
        return self.body.vector(f"xor {self}, splat (i1 true)", MASK)

    def __abs__(self) -> Vector:
        return self.body.intrinsic("fabs", self)

    def is_nan(self) -> Vector:
        return self.differs(self)

    def bits(self) -> Vector:
        return self.body.vector(f"bitcast {self} to {BITS}", BITS)

    def real(self) -> Vector:
        return self.body.vector(f"bitcast {self} to {REAL}")

    def is_odd(self) -> Vector:
        return self.body.vector(f"trunc {self} to {MASK}", MASK)

    def select(self, if_true: Lanes, if_false: Lanes) -> Vector:
        return self.body.vector(f"select {self}, {self.body.lift(if_true)}, {self.body.lift(if_false)}")

    def fma(self, factor: Lanes, term: Lanes) -> Vector:
        """self*factor + term, rounded once on every processor."""
        return self.body.intrinsic("fma", self, factor, term)

    def mad(self, factor: Lanes, term: Lanes) -> Vector:
        """self*factor + term, rounded once where that is fast."""
        return self.body.intrinsic("fmuladd", self, factor, term)

    def polynomial(self, coefficients: Sequence[float]) -> Vector:
        """Horner's rule; the constant comes first."""
        total = self.body.lift(coefficients[-1])
        for coefficient in reversed(coefficients[:-1]):
            total = total.mad(self, coefficient)
        return total


class Module:
    """Declarations and definitions by name, each written once."""

    def __init__(self) -> None:
        self.parts: dict[str, str] = {}
        self._results: dict[str, int] = {}

    def text(self) -> str:
        return "\n".join(self.parts.values())

    def define(self, name: str, routine: Routine, arity: int) -> int:
        """Make `routine` a function of the module, and give its number of results."""
        if name not in self._results:
            body = Body(self)
            args = [Vector(body, f"%arg{index}") for index in range(arity)]
            returned = routine(*args)
            results = returned if isinstance(returned, tuple) else (returned,)
            kind, packed = f"[{len(results)} x {REAL}]", "poison"
            for index, result in enumerate(results):
                packed = body.assign(f"insertvalue {kind} {packed}, {result}, {index}")
            body.write(f"ret {kind} {packed}")
            body.finish(f"internal fastcc {kind} @{name}({', '.join(map(str, args))})")
            self._results[name] = len(results)
        return self._results[name]


class Body:
    """One function as it is being written."""

    def __init__(self, module: Module) -> None:
        self.module = module
        self.lines = ["entry:"]
        self.block = "entry"

    def write(self, line: str) -> None:
        self.lines.append(line)

    def fresh(self) -> str:
        return f"v{len(self.lines)}"

    def assign(self, instruction: str) -> str:
        name = f"%{self.fresh()}"
        self.write(f"{name} = {instruction}")
        return name

    def vector(self, instruction: str, type: str = REAL) -> Vector:
        return Vector(self, self.assign(instruction), type)

    def begin(self, block: str) -> None:
        self.write(f"{block}:")
        self.block = block

    def finish(self, signature: str, attributes: str = "") -> None:
        self.module.parts[signature] = "\n".join([f"define {signature} {attributes} {ATTRIBUTES} {{", *self.lines, "}"])

    def lift(self, value: Lanes, type: str = REAL) -> Vector:
        if isinstance(value, Vector):
            return value
        element = f"double 0x{struct.pack('>d', value).hex()}" if type == REAL else f"i64 {value}"
        return Vector(self, f"splat ({element})", type)

    def splat(self, scalar: str) -> Vector:
        first = self.vector(f"insertelement {REAL} poison, double {scalar}, i32 0")
        return self.vector(f"shufflevector {first}, {REAL} poison, <{LANES} x i32> zeroinitializer")

    def first_lane(self, value: Vector) -> str:
        return self.assign(f"extractelement {value}, i32 0")

    def intrinsic(self, name: str, *args: Lanes) -> Vector:
        callee = f"{REAL} @llvm.{name}.v{LANES}f64"
        self.module.parts[callee] = f"declare {callee}({', '.join([REAL] * len(args))})"
        return self.vector(f"call {callee}({', '.join(str(self.lift(arg)) for arg in args)})")

    def call(self, routine: Routine, *args: Vector, inline: bool = False) -> list[Vector]:
        name = f"vector.{routine.__name__}"
        count = self.module.define(name, routine, len(args))
        kind, how = f"[{count} x {REAL}]", "alwaysinline" if inline else "noinline"
        packed = self.assign(f"call fastcc {kind} @{name}({', '.join(map(str, args))}) {how}")
        return [self.vector(f"extractvalue {kind} {packed}, {index}") for index in range(count)]

    def libm_once(self, name: str, *scalars: str) -> str:
        # nobuiltin: LLVM may not swap the call for another that rounds differently.
        flag = name.startswith(PREFIX)
        types = ", ".join(["double"] * len(scalars) + ["i32"] * flag)
        self.module.parts[name] = f"declare double @{name}({types}) nobuiltin nounwind willreturn memory(none)"
        return self.assign(
            f"call double @{name}({', '.join(f'double {scalar}' for scalar in scalars)}{', i32 0' * flag})"
        )

    def lookup(self, table: str, size: int, places: Vector) -> Vector:
        """From an array that is linked in. A place outside it, or NaN, reads the first entry."""
        self.module.parts[table] = f"@{table} = external constant [{size} x double]"
        whole = self.vector(
            f"fptosi {((places >= 0.0) & (places < float(size))).select(places, 0.0)} to {_PLACES}", _PLACES
        )
        found = self.lift(0.0)
        for lane in range(LANES):
            place = self.assign(f"extractelement {whole}, i32 {lane}")
            address = self.assign(f"getelementptr double, ptr @{table}, i32 {place}")
            value = self.assign(f"load double, ptr {address}, align 8")
            found = self.vector(f"insertelement {found}, double {value}, i32 {lane}")
        return found

    def libm(self, name: str, *args: Vector) -> Vector:
        """The C library's function, lane by lane."""

        def each_lane(*vectors: Vector) -> Vector:
            body = vectors[0].body
            result = body.lift(0.0)
            for lane in range(LANES):
                value = body.libm_once(name, *(body.assign(f"extractelement {x}, i32 {lane}") for x in vectors))
                result = body.vector(f"insertelement {result}, double {value}, i32 {lane}")
            return result

        each_lane.__name__ = f"libm.{name}"
        return self.call(each_lane, *args)[0]

    def patch(self, rare: Vector, usual: Sequence[Vector], repair: Callable[[], Sequence[Vector]]) -> list[Vector]:
        """`usual`, with the lanes of `rare` taken from `repair`, which runs only if there are any."""
        lanes = self.assign(f"bitcast {rare} to i{LANES}")
        needed = self.assign(f"icmp ne i{LANES} {lanes}, 0")
        label, before = self.fresh(), self.block
        self.write(f"br i1 {needed}, label %{label}.rare, label %{label}.done, !prof {_UNLIKELY}")
        self.begin(f"{label}.rare")
        mended = [rare.select(new, old) for new, old in zip(repair(), usual, strict=True)]
        after = self.block
        self.write(f"br label %{label}.done")
        self.begin(f"{label}.done")
        return [
            self.vector(f"phi {REAL} [{old.name}, %{before}], [{new.name}, %{after}]")
            for old, new in zip(usual, mended, strict=True)
        ]
