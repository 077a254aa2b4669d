"""Charts as plain values. `static/traces.js` gives each trace's role its look."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from fitd.display.report import plain

Chart: TypeAlias = dict[str, Any]
Panel: TypeAlias = dict[str, Any]
Trace: TypeAlias = dict[str, Any]


def trace(role: str, name: str, x: Any, y: Any, **more: Any) -> Trace:
    return {"role": role, "name": name, "x": x, "y": y} | {key: each for key, each in more.items() if each is not None}


def panel(title: str, traces: Sequence[Trace], **more: Any) -> Panel:
    return {"title": title, "traces": [each for each in traces if len(each["x"])], **more}


def chart(title: str, x: str, panels: Sequence[Panel], **more: Any) -> Chart:
    """Its panels share the x axis. `thinned` says in words what was left out, and makes a zoom ask for more."""
    return {"title": title, "x": x, "panels": panels, **more}


def encoded(value: Any) -> bytes:
    return json.dumps(_ready(value), allow_nan=False, separators=(",", ":")).encode()


def _ready(value: Any) -> Any:
    """As `plain`, but an array at a time."""
    if isinstance(value, np.ndarray):
        gap: Any = None
        return np.where(np.isfinite(value), value, gap).tolist()
    if isinstance(value, dict):
        return {key: _ready(item) for key, item in value.items()}
    return [_ready(item) for item in value] if isinstance(value, list | tuple) else plain(value)
