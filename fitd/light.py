"""What the light distribution, fitd-client, says when it is asked for something that it leaves out."""

from __future__ import annotations

from typing import Any

from fitd.errors import FitdError

NAMES = ("fit", "fit_batch", "curve_fit", "model", "compatibility")  # of `fitd`
_PURPOSES = {
    **{f"fitd.{name}": f"fitd.{name}" for name in (*NAMES, "formulas", "solver", "native", "tables", "jobs")},
    "fitd.api": "fitting in this process",
    "fitd.models": "evaluating a model in this process",
    "fitd.fitting": "computing bands or fits in this process",
    "fitd.display.plots": "plotting",
}


class NeedsFullPackage(FitdError, ImportError):
    """Only fitd-client is installed."""


def refusal(purpose: str) -> str:
    return f"{purpose} needs the full package, and only fitd-client is installed: pip install fitd"


class Refuser:
    """Comes last in `sys.meta_path`, so no caller needs a guard. `from fitd import fit` ends here too."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> None:
        if name in _PURPOSES:
            raise NeedsFullPackage(refusal(_PURPOSES[name]), name=name)
