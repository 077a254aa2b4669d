"""The instructions for each operation of an expression."""

from __future__ import annotations

import operator
from collections.abc import Callable

from fitd.formulas import vector_math, vector_special
from fitd.formulas.functions import SCIPY_NAMES
from fitd.formulas.library_functions import PREFIX
from fitd.formulas.llvm_text import Body, Routine, Vector

# The routine behind an operation, and which of its results is meant.
ROUTINES: dict[str, tuple[Routine, int]] = {
    "exp": (vector_math.exp, 0),
    "log": (vector_math.log, 0),
    "pow": (vector_math.power, 0),
    "hypot": (vector_math.hypot, 0),
    "sin": (vector_math.sin_cos, 0),
    "cos": (vector_math.sin_cos, 1),
    "sinc": (vector_math.sinc, 0),
    "tanh": (vector_math.tanh, 0),
    "erfcx": (vector_special.erfcx, 0),
    "lambertw": (vector_special.lambertw, 0),
    "digamma": (vector_special.digamma, 0),
    "wofz_real": (vector_special.wofz, 0),
    "wofz_imag": (vector_special.wofz, 1),
}
_C_NAMES = {"gamma": "tgamma"} | {name: PREFIX + own for name, own in SCIPY_NAMES.items()}
_LIBM = {
    *("expm1", "log1p", "log2", "log10", "cbrt", "tan", "asin", "acos", "atan", "atan2"),
    *("sinh", "cosh", "asinh", "acosh", "atanh", "erf", "erfc", "gamma", "lgamma"),
    *SCIPY_NAMES,
}


def _truth(test: Callable[[Vector, Vector], Vector]) -> Callable[[Vector, Vector], Vector]:
    return lambda a, b: test(a, b).select(1.0, 0.0)


def _times(a: Vector, b: Vector) -> Vector:
    return (a.differs(0.0) & b.differs(0.0)).select(a * b, 0.0)


_DIRECT: dict[str, Callable[..., Vector]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "neg": operator.neg,
    "abs": abs,
    "times": _times,
    "<": _truth(operator.lt),
    "<=": _truth(operator.le),
    ">": _truth(operator.gt),
    ">=": _truth(operator.ge),
    "==": _truth(Vector.equals),
    "!=": _truth(Vector.differs),
    "and": _truth(lambda a, b: a.differs(0.0) & b.differs(0.0)),
    "or": _truth(lambda a, b: a.differs(0.0) | b.differs(0.0)),
    "where": lambda c, a, b: c.differs(0.0).select(a, b),
    "min": lambda a, b: ((a <= b) | a.is_nan()).select(a, b),
    "max": lambda a, b: ((a >= b) | a.is_nan()).select(a, b),
    "sign": lambda x: (x > 0.0).select(1.0, (x < 0.0).select(-1.0, abs(x))),
    "sqrt": lambda x: x.body.intrinsic("sqrt", x),
    "floor": lambda x: x.body.intrinsic("floor", x),
    "ceil": lambda x: x.body.intrinsic("ceil", x),
}


class Lowering:
    """Writes operations into one body. The sine and cosine of an angle share a call, as do the parts of wofz."""

    def __init__(self, body: Body) -> None:
        self.body = body
        self._calls: dict[tuple[object, ...], list[Vector]] = {}

    def apply(self, op: str, args: list[Vector], uniform: bool, inline: bool) -> Vector:
        """`uniform` says that all lanes are alike. Neither it nor `inline` changes a bit of the result."""
        body = self.body
        if op in _DIRECT:
            return _DIRECT[op](*args)
        if op in ROUTINES:
            routine, index = ROUTINES[op]
            key = (routine, *(arg.name for arg in args))
            if key not in self._calls:
                self._calls[key] = body.call(routine, *args, inline=inline)
            return self._calls[key][index]
        if op not in _LIBM:
            raise ValueError(f"a kernel is real and cannot hold {op}; compile the parts that `split` gives")
        name = _C_NAMES.get(op, op)
        return body.splat(body.libm_once(name, *map(body.first_lane, args))) if uniform else body.libm(name, *args)
