"""Where systems differ for machine code: its cache, its locks, its stack and the C library."""

from __future__ import annotations

import contextlib
import ctypes
import errno
import functools
import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

# For a large frame. Windows has probes by default, and there LLVM would take this value for a function to call.
STACK_PROBES = "" if sys.platform == "win32" else '"probe-stack"="inline-asm"'
# What generated code may call, or LLVM may call for it.
C_FUNCTIONS = (
    *("exp", "exp2", "expm1", "log", "log2", "log10", "log1p", "pow", "sqrt", "cbrt", "hypot", "ldexp", "fmod", "fma"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
    *("erf", "erfc", "tgamma", "lgamma", "floor", "ceil", "trunc", "round", "rint", "nearbyint", "fmin", "fmax"),
    *("memcpy", "memmove", "memset"),
)


def cache_dir() -> Path:
    """Where machine code is kept. It is run, so only its owner may write there."""
    named = os.environ.get("FITD_CACHE_DIR")
    if sys.platform == "win32":  # a profile's folders are its owner's, and have no uid or mode to check
        return _made(named or Path(os.environ.get("LOCALAPPDATA") or tempfile.gettempdir()) / "fitd", "fitd")
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    folder = _made(named or home / "fitd", f"fitd-{os.getuid()}")
    status = folder.stat()
    if status.st_uid not in (os.getuid(), 0):
        raise PermissionError(f"the cache {folder} belongs to another user; set FITD_CACHE_DIR to a folder of your own")
    if status.st_mode & 0o077 and status.st_uid == os.getuid():
        with contextlib.suppress(OSError):
            folder.chmod(0o700)
    return folder


def _made(wanted: str | Path, temporary: str) -> Path:
    try:
        (folder := Path(wanted)).mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError:  # a read-only home
        (folder := Path(tempfile.gettempdir()) / temporary).mkdir(mode=0o700, exist_ok=True)
    return folder


@contextlib.contextmanager
def taking_turns(path: Path) -> Iterator[None]:
    """Wait until no other process holds the file."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):  # a read-only cache needs no lock
            _lock(stack.enter_context(path.open("a")))
        yield


def _lock(file: IO[str]) -> None:
    """Until the file is closed."""
    if sys.platform == "win32":
        import msvcrt

        while True:
            try:
                return msvcrt.locking(file.fileno(), msvcrt.LK_LOCK, 1)
            except OSError as error:
                if error.errno != errno.EDEADLOCK:  # which says only that it has tried for ten seconds
                    raise
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX)


@functools.cache
def c_library() -> dict[str, int | None]:
    """Addresses that LLVM must be told. On Windows it would search every loaded DLL, and might take an old msvcrt's."""
    if sys.platform != "win32":
        return {}
    runtime = ctypes.CDLL("ucrtbase")
    return {name: ctypes.cast(runtime[name], ctypes.c_void_p).value for name in C_FUNCTIONS if hasattr(runtime, name)}
