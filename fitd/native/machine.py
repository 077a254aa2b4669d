"""LLVM text to machine code for this processor, cached on disk by content and loaded into this process."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import tempfile
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm
from llvmlite.binding.newpassmanagers import NewPassManager

from fitd.native.layout import LANES
from fitd.native.system import c_library, cache_dir

# Without the widths, x86 processors that prefer 256 bits would halve each vector.
ATTRIBUTES = f'nounwind "prefer-vector-width"="{64 * LANES}" "min-legal-vector-width"="{64 * LANES}"'
_KEPT_KERNELS = 5_000
_DIGEST = 32
_lock = threading.RLock()


@functools.cache
def _processor() -> tuple[str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    if os.environ.get("FITD_CPU"):  # hosts that name the same processor share code, and so every bit of a result
        return os.environ["FITD_CPU"], ""
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them everywhere, as on Apple's processors; the name implies them
        return llvm.get_host_cpu_name(), ""


def _machine() -> Any:
    """On Windows llvmlite makes it write ELF, which alone its loader reads, with Windows' calling convention."""
    cpu, features = _processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu=cpu, features=features, opt=3, jit=True)


def cache_path(kind: str, content: bytes) -> Path:
    maker = _processor(), llvm.get_process_triple(), llvmlite.__version__  # systems may share a folder
    key = hashlib.sha256(repr(maker).encode() + content).hexdigest()
    return cache_dir() / f"{kind}-{key[:40]}.o"


def read_cached(path: Path) -> bytes | None:
    """The code at `path`, unless it is missing or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    return stored[_DIGEST:] if hashlib.sha256(stored[_DIGEST:]).digest() == stored[:_DIGEST] else None


def write_cached(path: Path, code: bytes) -> None:
    """Keep the code if the disk allows; it can always be made again."""
    with contextlib.suppress(OSError):
        handle, name = tempfile.mkstemp(dir=path.parent, suffix=".part")
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(hashlib.sha256(code).digest() + code)
            os.replace(name, path)
        finally:
            Path(name).unlink(missing_ok=True)
        if path.name.startswith("kernel-00"):  # one write in 256 trims the cache
            by_age = sorted(path.parent.glob("kernel-*.o"), key=lambda kernel: kernel.stat().st_mtime)
            for kernel in by_age[:-_KEPT_KERNELS]:
                kernel.unlink(missing_ok=True)


def compile_module(module: Any, level: int) -> bytes:
    """Optimise a parsed module and give its object code."""
    with _lock:
        machine = _machine()
        module.triple = machine.triple
        module.data_layout = str(machine.target_data)
        module.verify()
        tuning = llvm.create_pipeline_tuning_options(speed_level=level)
        # Long loops are written in lanes; the rest are too short to gain.
        tuning.loop_vectorization = tuning.loop_unrolling = False
        builder = llvm.create_pass_builder(machine, tuning)
        passes = builder.getModulePassManager()
        passes.run(module, builder)
        NewPassManager._dispose(passes)  # in llvmlite 0.50, `close` finds a base class's empty method and leaks 50 kB
        passes.detach()
        return bytes(machine.emit_object(module))


class Library:
    """Loaded code. Its addresses are valid for as long as this object lives."""

    def __init__(self, code: bytes, linked: Mapping[str, int] | None = None) -> None:
        """`linked` has the addresses of the symbols that it needs beyond the C library's."""
        with _lock:
            for name, address in {**c_library(), **(linked or {})}.items():
                llvm.add_symbol(name, address)
            self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
            self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            self._engine.finalize_object()

    @classmethod
    def from_text(cls, text: str, linked: Mapping[str, int] | None = None) -> Library:
        path = cache_path("kernel", text.encode())
        code = read_cached(path)
        if code is None:
            with _lock, llvm.create_context() as context, llvm.parse_assembly(text, context) as module:
                code = compile_module(module, level=1)
            write_cached(path, code)
        return cls(code, linked)

    def address(self, name: str) -> int:
        with _lock:
            return int(self._engine.get_function_address(name))
