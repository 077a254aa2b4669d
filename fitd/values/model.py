"""A model as the registry holds it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from fitd.values.request import Table


@dataclass(frozen=True, eq=False)
class Model:
    """A model under its name. `formula` is empty for a Python model; `derived` maps names to formulas."""

    name: str
    version: int
    kind: Literal["builtin", "formula", "python"]
    description: str
    formula: str
    variables: tuple[str, ...]
    parameters: tuple[str, ...]
    defaults: Mapping[str, float] = field(default_factory=dict)
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    derived: Mapping[str, str] = field(default_factory=dict)
    function: Callable[..., Any] | None = None
    jacobian: Callable[..., Any] | None = None
    guess: Callable[..., Any] | None = None
    measured: tuple[str, ...] = ()  # those of a peak's height and fwhm that are found on its curve
    tables: Mapping[str, Table] = field(default_factory=dict)
