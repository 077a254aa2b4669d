"""Loads the compiled loop, and has it compiled first if the cache lacks it."""

from __future__ import annotations

import contextlib
import ctypes
import fcntl
import functools
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path

from fitd import native
from fitd.errors import FitdError

_ENTRY_POINT = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_void_p, ctypes.c_int64, ctypes.c_void_p)
_lock = threading.Lock()
_loaded: tuple[native.Library, Callable[[int, int, int, int], None]] | None = None


@functools.cache
def _path() -> Path:
    """Keyed on every source that the code depends on."""
    here = Path(__file__).parent
    sources = [*sorted((here / "core").glob("*.py")), here / "layout.py", here / "structs.py", here.parent / "codes.py"]
    return native.cache_path("solver", b"".join(source.read_bytes() for source in sources))


def is_compiled() -> bool:
    return native.read_cached(_path()) is not None


def _compile() -> bytes:
    """Numba runs in a process of its own, which spares this one its memory and its settings."""
    settings = {key: value for key, value in os.environ.items() if not key.startswith("NUMBA_")}
    path = [str(Path(__file__).parents[2]), *filter(None, sys.path)]  # these very sources, which the cache's key is of
    settings |= {"NUMBA_OPT": "0", "PYTHONPATH": os.pathsep.join(path)}  # optimised whole, later
    with tempfile.TemporaryDirectory() as folder:
        target = Path(folder) / "solver.o"
        command = [sys.executable, "-P", "-m", "fitd.solver.core.build", str(target)]
        done = subprocess.run(command, env=settings, capture_output=True, text=True, check=False)
        if done.returncode != 0:
            raise FitdError(f"the solver could not be compiled:\n{done.stderr[-4000:]}")
        return target.read_bytes()


def _say_on_stderr(message: str) -> None:
    print(f"fitd: {message}", file=sys.stderr, flush=True)


def entry_point(say: Callable[[str], None] = _say_on_stderr) -> Callable[[int, int, int, int], None]:
    """The function `(action, fit, budget, batch)`. It runs without the GIL."""
    global _loaded
    if _loaded is None:
        with _lock:
            if _loaded is None:
                library = native.Library(native.read_cached(_path()) or _compile_once(say))
                _loaded = library, _ENTRY_POINT(library.address("solver"))
    return _loaded[1]


def _compile_once(say: Callable[[str], None]) -> bytes:
    say("compiling the solver for this processor; this is done once and takes under a minute")
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):  # a read-only cache needs no lock
            fcntl.flock(stack.enter_context(_path().with_suffix(".lock").open("w")), fcntl.LOCK_EX)
        code = native.read_cached(_path())
        if code is None:
            code = _compile()
            native.write_cached(_path(), code)
        return code
