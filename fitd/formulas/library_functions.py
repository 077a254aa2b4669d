"""Special functions that kernels call in SciPy, through the C interface that it offers for that."""

from __future__ import annotations

import ctypes
import functools
import re

PREFIX = "fitd_scipy_"  # of their symbols
_CAPSULE_NAME = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
_CAPSULE = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


@functools.cache
def _address(name: str) -> int:
    """Of the form that takes and gives doubles. After those it takes a flag, which is 0."""
    from scipy.special import cython_special

    for key, capsule in cython_special.__pyx_capi__.items():
        signature = _CAPSULE_NAME(capsule)
        if re.fullmatch(rf"(__pyx_fuse_[\d_]+)?{name}", key) and re.match(rb"double \((double, )+int ", signature):
            return int(_CAPSULE(capsule, signature))
    raise ImportError(f"this SciPy has no {name} for compiled code")


def addresses_in(text: str) -> dict[str, int]:
    """Of the functions that some LLVM text calls."""
    return {PREFIX + name: _address(name) for name in set(re.findall(rf"@{PREFIX}(\w+)", text))}
