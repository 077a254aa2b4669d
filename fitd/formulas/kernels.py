"""Real expressions to one native function that evaluates them over rows of data.

    int64 kernel(double* p, double* data, int64 data_stride, int64 count, double* out, int64 out_stride)

Scalar i is p[i], column k is at data + k*data_stride, and output k goes to out + k*out_stride. `count` is a positive
multiple of `LANES`. Each operation is rounded as written, so an expression has the same bits in every kernel.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from fitd.formulas.expression import Expr, symbol, walk
from fitd.formulas.library_functions import addresses_in
from fitd.formulas.llvm_text import REAL, Body, Module, Vector
from fitd.formulas.lowering import ROUTINES, Lowering
from fitd.formulas.splines import without_splines
from fitd.native.layout import LANES
from fitd.native.machine import Library
from fitd.native.system import STACK_PROBES

_MOST_INLINED = 12  # calls of vector routines in a loop
_LARGEST_LOOP = 600  # operations; LLVM's time grows faster than the size of a function
_STAGE = 150  # operations in each function of a larger kernel
_POINTERS = "ptr noalias %p, ptr noalias %data, i64 %data_stride, i64 {}, ptr noalias %out, i64 %out_stride"
_KERNEL = f"i64 @kernel({_POINTERS.format('%count')})"
_SECOND = _KERNEL.replace("@kernel", "@second")
_STAGE_ARGUMENTS = f"{_POINTERS.format('%row')}, ptr noalias %scalars, ptr noalias %vectors"


@dataclass(frozen=True)
class Kernel:
    """`address` is valid for as long as this object lives."""

    address: int
    library: Library
    tables: list[Any]  # that the code reads


class Afterwards(NamedTuple):
    """A second loop, which writes the outputs from `first` on. Two short chains of operations outrun one long one."""

    first: int
    outputs: Sequence[Expr]
    reads: Mapping[str, int]  # the symbols that stand for outputs of the first loop


def compile_kernel(
    outputs: Sequence[Expr], scalars: Sequence[str], columns: Sequence[str], afterwards: Afterwards | None = None
) -> Kernel:
    """Compile, or load from the disk cache."""
    if tables := _tables(outputs):
        tables = _tables(outputs := without_splines(outputs))
    text = kernel_text(outputs, scalars, columns, afterwards)
    linked = {f"fitd_table{number}": table.numbers.ctypes.data for number, table in enumerate(tables)}
    library = Library.from_text(text, linked | addresses_in(text))
    return Kernel(library.address("kernel"), library, tables)


def _tables(outputs: Sequence[Expr]) -> list[Any]:
    return [node.value for node in walk(*outputs) if node.op == "data"]


def kernel_text(
    outputs: Sequence[Expr], scalars: Sequence[str], columns: Sequence[str], afterwards: Afterwards | None = None
) -> str:
    """The LLVM text. It holds no name, so formulas that differ only in names share their code."""
    module = Module()
    program = _Program(module, outputs, scalars, columns)
    if afterwards is not None:
        second = _Program(module, afterwards.outputs, scalars, columns, afterwards.first, afterwards.reads)
        second.signature, program.ending = f"internal {_SECOND}", [f"call {_SECOND}"]
        _write_single(second)
    if len(program.once) + len(program.each_row) <= _LARGEST_LOOP:
        _write_single(program)
    else:
        _write_staged(program)
    return module.text()


class _Program:
    """The operations in order, parted into those done once and those done for each row."""

    def __init__(
        self,
        module: Module,
        outputs: Sequence[Expr],
        scalars: Sequence[str],
        columns: Sequence[str],
        first: int = 0,
        reads: Mapping[str, int] | None = None,
    ) -> None:
        self.module, self.signature, self.ending = module, _KERNEL, list[str]()
        self.scalars = {symbol(name): index for index, name in enumerate(scalars)}
        self.columns = {symbol(name): ("data", index) for index, name in enumerate(columns)}
        self.columns |= {symbol(name): ("out", index) for name, index in (reads or {}).items()}
        self.outputs: dict[Expr, list[int]] = {}
        for index, output in enumerate(outputs, first):
            self.outputs.setdefault(output, []).append(index)
        self.varying = set(self.columns)
        self.tables = _tables(outputs)
        self.once: list[Expr] = []
        self.each_row: list[Expr] = []  # with every output, which has to be stored even if it is constant
        for node in walk(*outputs):
            if node.is_complex:
                raise ValueError("a kernel is real; compile the parts that `split` gives")
            if node.op == "symbol" and (node in self.scalars) == (node in self.columns):
                raise ValueError(f"{node.value!r} must be either a scalar or a column")
            if not self.varying.isdisjoint(node.args):
                self.varying.add(node)
            elif node.args:
                self.once.append(node)
            if node in self.outputs or (node.args and node in self.varying):
                self.each_row.append(node)
        # A value is stored in the scratch space of a staged kernel at these places.
        self.slots: dict[Expr, int] = {}


class _Writer:
    """Writes nodes into one function, loading what it has not computed itself."""

    def __init__(self, program: _Program, inline: bool = False) -> None:
        self.program, self.inline = program, inline
        self.body = Body(program.module)
        self.lowering = Lowering(self.body)
        self.values: dict[Expr, Vector] = {}

    def value(self, node: Expr) -> Vector:
        if node not in self.values:
            self.values[node] = self.load(node)
        return self.values[node]

    def load(self, node: Expr) -> Vector:
        body, program = self.body, self.program
        if node.op in ("number", "data"):
            return body.lift(node.value if node.op == "number" else 0.0)
        if node in program.varying:
            place = self.slot(node) if node.args else self.cell(*program.columns[node])
            return body.vector(f"load {REAL}, ptr {place}, align 8")
        place = self.slot(node) if node.args else self.element("%p", program.scalars[node])
        return body.splat(body.assign(f"load double, ptr {place}, align 8"))

    def element(self, pointer: str, index: int | str) -> str:
        return self.body.assign(f"getelementptr double, ptr {pointer}, i64 {index}")

    def cell(self, table: str, index: int) -> str:
        start = self.element(f"%{table}", self.body.assign(f"mul i64 %{table}_stride, {index}"))
        return self.element(start, "%row")

    def slot(self, node: Expr) -> str:
        index = self.program.slots[node]
        return (
            self.element("%vectors", index * LANES) if node in self.program.varying else self.element("%scalars", index)
        )

    def compute(self, node: Expr) -> None:
        varies = node in self.program.varying
        args = [self.value(arg) for arg in node.args]
        if node.op == "lookup":
            table = node.args[0].value
            value = self.body.lookup(f"fitd_table{self.program.tables.index(table)}", len(table.numbers), args[1])
        else:
            value = self.lowering.apply(node.op, args, not varies, self.inline and varies)
        self.values[node] = value
        if node in self.program.slots:
            kept = str(value) if varies else f"double {self.body.first_lane(value)}"
            self.body.write(f"store {kept}, ptr {self.slot(node)}, align 8")

    def run_once(self, nodes: Sequence[Expr]) -> None:
        for node in nodes:
            self.compute(node)

    def run_row(self, nodes: Sequence[Expr]) -> None:
        for node in nodes:
            if node.args and node in self.program.varying:
                self.compute(node)
            for index in self.program.outputs.get(node, ()):
                self.body.write(f"store {self.value(node)}, ptr {self.cell('out', index)}, align 8")


def _open_loop(body: Body) -> None:
    before = body.block
    body.write("br label %loop")
    body.begin("loop")
    body.write(f"%row = phi i64 [0, %{before}], [%next, %loop]")


def _close_loop(body: Body, program: _Program) -> None:
    body.write(f"%next = add nsw i64 %row, {LANES}")
    body.write("%more = icmp slt i64 %next, %count")
    body.write("br i1 %more, label %loop, label %done")
    body.begin("done")
    for line in *program.ending, "ret i64 0":
        body.write(line)
    body.finish(program.signature, STACK_PROBES)


def _write_single(program: _Program) -> None:
    calls = {(ROUTINES[node.op][0], node.args) for node in program.each_row if node.op in ROUTINES}
    writer = _Writer(program, inline=len(calls) <= _MOST_INLINED)
    writer.run_once(program.once)
    for node in program.each_row:
        for arg in node.args:
            if arg not in program.varying:
                writer.value(arg)
    _open_loop(writer.body)
    writer.run_row(program.each_row)
    _close_loop(writer.body, program)


def _write_staged(program: _Program) -> None:
    """Many short functions, which pass values on through scratch space on the stack."""
    once, each_row = (
        [nodes[start : start + _STAGE] for start in range(0, len(nodes), _STAGE)]
        for nodes in (program.once, program.each_row)
    )
    program.slots = {node: index for index, node in enumerate(program.once)}
    vectors = _assign_vector_slots(program, each_row)
    body = Body(program.module)
    body.write(f"%scalars = alloca [{len(program.once)} x double]")
    body.write(f"%vectors = alloca [{vectors} x {REAL}], align 64")
    for index, stage in enumerate(once + each_row):
        writer = _Writer(program)
        if index == len(once):
            _open_loop(body)
        if index < len(once):
            writer.run_once(stage)
        else:
            writer.run_row(stage)
        writer.body.write("ret void")
        writer.body.finish(f"internal void @stage{index}({_STAGE_ARGUMENTS})", "noinline")
        arguments = _STAGE_ARGUMENTS.replace("%row", "0") if index < len(once) else _STAGE_ARGUMENTS
        body.write(f"call void @stage{index}({arguments})")
    _close_loop(body, program)


def _assign_vector_slots(program: _Program, stages: list[list[Expr]]) -> int:
    """Give a slot to each value that a later stage reads, reusing those that are done with; count the slots."""
    last_read = {arg: index for index, stage in enumerate(stages) for node in stage for arg in node.args}
    released: list[list[int]] = [[] for _ in stages]
    free: list[int] = []
    count = 0
    for index, stage in enumerate(stages):
        for node in stage:
            if node.args and node in program.varying and last_read.get(node, index) > index:
                if not free:
                    free.append(count)
                    count += 1
                program.slots[node] = free.pop()
                released[last_read[node]].append(program.slots[node])
        free += released[index]
    return count
