"""Curve fitting, in this process or on a fitd service.

Names load on first use, so that importing the package costs nothing.
"""

from __future__ import annotations

import importlib
import sys
from typing import TYPE_CHECKING, Any

from fitd.moved import MOVED, Finder

if TYPE_CHECKING:
    from fitd.api import fit as fit
    from fitd.api import fit_batch as fit_batch
    from fitd.api.compatibility import curve_fit as curve_fit
    from fitd.client import AsyncClient as AsyncClient
    from fitd.client import Client as Client
    from fitd.errors import FitdError as FitdError
    from fitd.errors import InvalidRequest as InvalidRequest
    from fitd.errors import ModelError as ModelError
    from fitd.models.registry import model as model
    from fitd.result import BatchResult as BatchResult
    from fitd.result import FitResult as FitResult
    from fitd.values.arguments import data_set as data_set
    from fitd.values.options import Options as Options

__version__ = "0.2.0"

_HOMES = {
    "fit": "fitd.api",
    "fit_batch": "fitd.api",
    "BatchResult": "fitd.result",
    "data_set": "fitd.values.arguments",
    "AsyncClient": "fitd.client",
    "Client": "fitd.client",
    "curve_fit": "fitd.api.compatibility",
    "FitdError": "fitd.errors",
    "InvalidRequest": "fitd.errors",
    "ModelError": "fitd.errors",
    "model": "fitd.models.registry",
    "Options": "fitd.values.options",
    "FitResult": "fitd.result",
}
_absent: tuple[str, ...] = ()
if __path__[0].endswith("fitd_client"):  # the folder of the light distribution
    from fitd.light import NAMES, Refuser, refusal

    _absent = NAMES
    sys.meta_path.append(Refuser())
sys.meta_path.append(Finder())
__all__ = [name for name in _HOMES if name not in _absent]


def __getattr__(name: str) -> Any:
    if name in _absent:
        raise AttributeError(refusal(f"fitd.{name}"))
    if f"fitd.{name}" in MOVED:
        return importlib.import_module(f"fitd.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'fitd' has no attribute {name!r}")
    globals()[name] = value = getattr(importlib.import_module(_HOMES[name]), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
