"""Stand-ins for Bluesky's `LiveFit` and `LiveFitPlot`, which fit in this process or on a service."""

import importlib.util
from typing import Any

if importlib.util.find_spec("bluesky") is None:
    raise ModuleNotFoundError("fitd.bluesky needs bluesky: pip install 'fitd[bluesky]'", name="bluesky")

from fitd.bluesky.callback import LiveFit

__all__ = ["LiveFit"]


def __getattr__(name: str) -> Any:
    """`LiveFitPlot` loads on first use, as it brings matplotlib."""
    if name != "LiveFitPlot":
        raise AttributeError(f"module 'fitd.bluesky' has no attribute {name!r}")
    from fitd.bluesky.plot import LiveFitPlot

    return LiveFitPlot
