"""Curve fitting, in this process or on a fitd service.

Names load on first use, so that importing the package costs nothing.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fitd.api import fit as fit
    from fitd.api import fit_batch as fit_batch
    from fitd.arguments import data_set as data_set
    from fitd.batch.result import BatchResult as BatchResult
    from fitd.client import Client as Client
    from fitd.compatibility import curve_fit as curve_fit
    from fitd.errors import FitdError as FitdError
    from fitd.errors import InvalidRequest as InvalidRequest
    from fitd.errors import ModelError as ModelError
    from fitd.models.registry import model as model
    from fitd.options import Options as Options
    from fitd.result import FitResult as FitResult

__version__ = "0.1.0"

_HOMES = {
    "fit": "fitd.api",
    "fit_batch": "fitd.api",
    "BatchResult": "fitd.batch.result",
    "data_set": "fitd.arguments",
    "Client": "fitd.client",
    "curve_fit": "fitd.compatibility",
    "FitdError": "fitd.errors",
    "InvalidRequest": "fitd.errors",
    "ModelError": "fitd.errors",
    "model": "fitd.models.registry",
    "Options": "fitd.options",
    "FitResult": "fitd.result",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fitd' has no attribute {name!r}")
    globals()[name] = value = getattr(importlib.import_module(_HOMES[name]), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
