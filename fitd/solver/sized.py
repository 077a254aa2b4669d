"""The solver's linear algebra, written out for a small number of unknowns, and compiled when that is first needed.

Each function has a source's signature. The loop has general ones for more unknowns.
"""

from __future__ import annotations

import functools
import threading
from collections.abc import Callable
from typing import Any

from llvmlite import ir

from fitd.native.layout import LANES
from fitd.native.machine import ATTRIBUTES, Library
from fitd.solver.structs import LEAST_PIVOT, ROW_COST, ROW_WEIGHT, UNDERFLOW

MOST_UNKNOWNS = 9
_AT_ONCE = 6  # sums, which then fit the registers of any vector unit
_lock = threading.Lock()
_DOUBLE, _WORD = ir.DoubleType(), ir.IntType(64)
_POINTER, _LANES = _DOUBLE.as_pointer(), ir.VectorType(_DOUBLE, LANES)


class _Function(ir.IRBuilder):
    """`int f(vector, given, given_stride, count, out, out_stride, flag)`"""

    def __init__(self, module: ir.Module, name: str) -> None:
        kinds = _POINTER, _POINTER, _WORD, _WORD, _POINTER, _WORD, _WORD
        function = ir.Function(module, ir.FunctionType(_WORD, kinds), name)
        function.attributes.add("nounwind")
        super().__init__(function.append_basic_block())
        self.vector, self.count, self.flag = (function.args[place] for place in (0, 3, 6))
        self.given, self.out = self._cells(*function.args[1:3]), self._cells(*function.args[4:6])

    def _cells(self, address: Any, stride: Any) -> Callable[[int, Any], Any]:
        return lambda row, column: self.gep(
            address, [self.add(self.mul(stride, _WORD(row)), _WORD(column) if isinstance(column, int) else column)]
        )

    def entry(self, place: int) -> Any:
        return self.gep(self.vector, [_WORD(place)])

    def fused(self, a: Any, b: Any, c: Any) -> Any:
        name = f"llvm.fmuladd.{f'v{LANES}' * (a.type == _LANES)}f64"
        declared = self.module.globals.get(name) or ir.Function(
            self.module, ir.FunctionType(a.type, [a.type] * 3), name
        )
        return self.call(declared, [a, b, c])

    def picked(self, a: Any, b: Any, order: list[int]) -> Any:
        return self.shuffle_vector(a, b, ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order))

    def totals(self, a: Any, b: Any) -> list[Any]:
        """The sum of each one's lanes, in the order of `fitd.native.jit.total`."""
        a, b = (self.fadd(self.picked(v, v, [0, 1, 2, 3]), self.picked(v, v, [4, 5, 6, 7])) for v in (a, b))
        both = self.fadd(self.picked(a, b, [0, 4, 2, 6]), self.picked(a, b, [1, 5, 3, 7]))
        both = self.fadd(self.picked(both, both, [0, 1]), self.picked(both, both, [2, 3]))
        return [self.extract_element(both, _WORD(lane)) for lane in (0, 1)]


def _sums(f: _Function, group: list[tuple[int, int]], n: int, has_loss: bool) -> list[Any]:
    """One pass over the rows. Row -1 stands for ones."""
    before, loop, after = f.block, f.append_basic_block(), f.append_basic_block()
    f.branch(loop)
    f.position_at_end(loop)
    i, sums = f.phi(_WORD), [f.phi(_LANES) for _ in group]
    read = functools.cache(lambda row: f.load(f.bitcast(f.given(row, i), _LANES.as_pointer()), align=8))
    weight = read(n + ROW_WEIGHT) if has_loss else None
    lead = functools.cache(lambda row: f.fmul(read(row), weight) if has_loss else read(row))
    news = [
        f.fadd(read(k), s) if j < 0 else f.fused(lead(j), read(k), s) for (j, k), s in zip(group, sums, strict=True)
    ]
    following = f.add(i, _WORD(LANES))
    for phi, first, new in zip(
        [i, *sums], [_WORD(0), *[_LANES([0.0] * LANES)] * len(sums)], [following, *news], strict=True
    ):
        phi.add_incoming(first, before)
        phi.add_incoming(new, loop)
    f.cbranch(f.icmp_signed("<", following, f.count), loop, after)
    f.position_at_end(after)
    return [total for pair in zip(news[::2], [*news[1::2], news[0]], strict=False) for total in f.totals(*pair)]


def _products(f: _Function, n: int, has_loss: bool) -> None:
    """The upper triangle of [J r]ᵀ[J r], and below its corner a loss's cost. With `flag`, they are added to `out`."""
    pairs = [(j, k) for j in range(n + 1) for k in range(j, n + 1)] + [(-1, n + ROW_COST)] * has_loss
    n_groups, totals = -(-len(pairs) // _AT_ONCE), []
    for number in range(n_groups):
        group = pairs[number * len(pairs) // n_groups : (number + 1) * len(pairs) // n_groups]
        totals += _sums(f, group, n, has_loss)[: len(group)]
    cells = [f.out(j, k) if j >= 0 else f.out(n + 1, n) for j, k in pairs]
    with f.if_then(f.icmp_signed("!=", f.flag, _WORD(0))):
        for cell, total in zip(cells, totals, strict=True):
            f.store(f.fadd(f.load(cell), total), cell)
        f.ret(_WORD(0))
    for cell, total in zip(cells, totals, strict=True):
        f.store(total, cell)
    f.ret(_WORD(0))


def _factor(f: _Function, n: int) -> None:
    """`from_gram`, into `out` and the pivots in `vector`. Gives 1 if a pivot is small, and the factor is no good."""
    left = {(i, k): f.load(f.given(i, k)) for i in range(n) for k in range(i, n + 1)}
    diagonal, is_sound = [left[i, i] for i in range(n)], ir.IntType(1)(1)
    for i in range(n):
        least = f.fused(diagonal[i], _DOUBLE(LEAST_PIVOT), _DOUBLE(UNDERFLOW))
        is_sound, inverse = f.and_(is_sound, f.fcmp_ordered(">", left[i, i], least)), f.fdiv(_DOUBLE(1.0), left[i, i])
        f.store(left[i, i], f.entry(i))
        for k in range(i + 1, n + 1):
            f.store(share := f.fmul(left[i, k], inverse), f.out(i, k))
            for j in range(i + 1, min(k + 1, n)):
                left[j, k] = f.fused(f.fneg(left[i, j]), share, left[j, k])
    f.ret(f.zext(f.not_(is_sound), _WORD))


def _invert(f: _Function, n: int) -> None:
    """`invert`, of the factor in `given` and `vector`. The scale is in the corner of `out`."""
    scale, upper = f.load(f.out(0, 0)), {(i, k): f.load(f.given(i, k)) for i in range(n) for k in range(i + 1, n)}
    sums = {(i, k): _DOUBLE(0.0) for i in range(n) for k in range(i, n)}
    for j in range(n):
        pivot, x = f.load(f.entry(j)), {j: _DOUBLE(1.0)}
        variance = f.select(f.fcmp_ordered(">", pivot, _DOUBLE(0.0)), f.fdiv(scale, pivot), _DOUBLE(0.0))
        for i in reversed(range(j)):
            total = upper[i, j]
            for k in range(i + 1, j):
                total = f.fused(upper[i, k], x[k], total)
            x[i] = f.fneg(total)
        for i in range(j + 1):
            for k in range(i, j + 1):
                sums[i, k] = f.fused(f.fmul(x[i], variance), x[k], sums[i, k])
    for (i, k), total in sums.items():
        f.store(total, f.out(i, k))
        f.store(total, f.out(k, i))
    f.ret(_WORD(0))


@functools.cache
def _compiled(n: int, has_loss: bool) -> tuple[Library, tuple[int, ...]]:
    module = ir.Module()
    _products(_Function(module, "products"), n, has_loss)
    _factor(_Function(module, "factor"), n)
    _invert(_Function(module, "invert"), n)
    library = Library.from_text(str(module).replace("nounwind", ATTRIBUTES))
    return library, tuple(library.address(name) for name in ("products", "factor", "invert"))


def algebra(n: int, has_loss: bool) -> tuple[int, ...]:
    """The fields of an `Algebra`. The code stays for as long as the process."""
    if not 0 < n <= MOST_UNKNOWNS:
        return 0, 0, 0
    with _lock:  # or two threads would each compile it, and the cache would let one's code be freed
        return _compiled(n, has_loss)[1]
