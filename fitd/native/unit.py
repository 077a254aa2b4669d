"""Functions that numba compiles once for each machine. They are then loaded without it, and run without the GIL."""

from __future__ import annotations

import ctypes
import functools
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

from fitd.errors import FitdError
from fitd.native.system import taking_turns

_PACKAGE = Path(__file__).parents[1]
_SHARED = ("native/build.py", "native/jit.py", "native/layout.py", "native/vectors.py", "native/fourier.py")


def _machine() -> Any:
    """LLVM loads on first use, so that a server can list the models without it."""
    from fitd.native import machine

    return machine


def _say_on_stderr(message: str) -> None:
    print(f"fitd: {message}", file=sys.stderr, flush=True)


class Unit:
    """The entry points of `entry.py` in a folder of the package. `sources` are the other files that it depends on."""

    def __init__(self, title: str, folder: str, *sources: str) -> None:
        self._title, self._folder, self._sources = title, folder, sources
        self._lock = threading.Lock()
        self._library: Any = None
        self._addresses: dict[str, int] = {}
        self._functions: dict[str, Callable[..., Any]] = {}

    @functools.cached_property
    def _path(self) -> Path:
        paths = [*sorted((_PACKAGE / self._folder).glob("*.py")), *(_PACKAGE / p for p in (*_SHARED, *self._sources))]
        return _machine().cache_path("solver", b"".join(path.read_bytes() for path in paths))

    def is_compiled(self) -> bool:
        return _machine().read_cached(self._path) is not None

    def load(self, say: Callable[[str], None] = _say_on_stderr) -> Any:
        if self._library is None:
            with self._lock:
                if self._library is None:
                    self._library = _machine().Library(_machine().read_cached(self._path) or self._compile_once(say))
        return self._library

    def address(self, name: str) -> int:
        if name not in self._addresses:
            self._addresses[name] = self.load().address(name)
        return self._addresses[name]

    def function(self, name: str, n_arguments: int = 1, result: Any = None) -> Callable[..., Any]:
        """An entry point that takes addresses and whole numbers."""
        if name not in self._functions:
            self._functions[name] = ctypes.CFUNCTYPE(result, *[ctypes.c_int64] * n_arguments)(self.address(name))
        return self._functions[name]

    def _compile_once(self, say: Callable[[str], None]) -> bytes:
        say(f"compiling {self._title} for this processor; this is done once and takes under a minute")
        with taking_turns(self._path.with_suffix(".lock")):
            code = _machine().read_cached(self._path)
            if code is None:
                code = self._compile()
                _machine().write_cached(self._path, code)
            return code

    def _compile(self) -> bytes:
        """Numba runs in a process of its own, which spares this one its memory and its settings."""
        settings = {key: value for key, value in os.environ.items() if not key.startswith("NUMBA_")}
        path = [str(_PACKAGE.parent), *filter(None, sys.path)]  # these very sources, which the cache's key is of
        settings |= {"NUMBA_OPT": "0", "PYTHONPATH": os.pathsep.join(path)}  # optimised whole, later
        with tempfile.TemporaryDirectory() as folder:
            target, module = Path(folder) / "unit.o", f"fitd.{self._folder.replace('/', '.')}.entry"
            command = [sys.executable, "-P", "-m", "fitd.native.build", module, str(target)]
            done = subprocess.run(command, env=settings, capture_output=True, text=True, errors="replace", check=False)
            if done.returncode != 0:
                raise FitdError(f"{self._title} could not be compiled:\n{done.stderr[-4000:]}")
            return target.read_bytes()
