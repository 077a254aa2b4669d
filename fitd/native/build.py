"""`python -m fitd.native.build MODULE FILE` writes the object code of the module's `ENTRY_POINTS` to the file."""

from __future__ import annotations

import importlib
import sys
from pathlib import Path

import llvmlite.binding as llvm

from fitd.native import machine


def main(source: str, target: Path) -> None:
    entry_points = importlib.import_module(source).ENTRY_POINTS
    names = {each.native_name: each.__name__ for each in entry_points}
    module, *others = (llvm.parse_assembly(each.inspect_llvm()) for each in entry_points)
    for other in others:
        module.link_in(other)
    for function in module.functions:
        if function.name in names:
            function.name = names[function.name]
        elif not function.is_declaration:
            function.linkage = "internal"  # lets LLVM see that nothing raises, so nothing of Python is linked
    for variable in module.global_variables:
        if not variable.is_declaration:
            variable.linkage = "internal"
    llvm.set_option("", "-disable-loop-idiom-all")  # most copies are too short to be worth a call of the C library
    code = machine.compile_module(module, level=3)
    if b"numba_do_raise" in code:  # that a long function cannot fail may come out too late for its callers
        code = machine.compile_module(module, level=2)
    if b"numba_do_raise" in code:
        raise SystemExit(f"{source} may raise an exception, as a range whose step could be 0 does; it must not")
    target.write_bytes(code)


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
