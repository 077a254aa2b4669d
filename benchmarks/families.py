"""Fits as an unattended instrument makes them: weak signals, and starts that were right on another day."""

# ruff: noqa: C408

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

X = np.linspace(0, 10, 121)
_FUNCTIONS = {name: getattr(np, name) for name in ("exp", "sin", "cos", "tanh", "sqrt", "log", "pi", "where", "abs")}
_FUNCTIONS |= {"erf": special.erf, "sinc": lambda u: np.sinc(u / np.pi)}
_GAUSS = "a*exp(-(x-c)**2/(2*s**2))"
_PIXELS = dict(zip("yx", np.indices((15, 15)).reshape(2, -1).astype(float), strict=True))
_DOSES = np.geomspace(1e-9, 1e-4, 12).repeat(2)
_NIGHTS = np.sort(np.random.default_rng(0).uniform(0, 60, 80))


@dataclass
class Family:
    """A truth is a number, or a range to draw from. A start is a number, or a range of factors on the truth."""

    formula: str
    truth: dict[str, Any]
    start: dict[str, Any]
    x: Any = field(default_factory=X.copy)
    noise: float | None = 1.0  # None: counts

    @property
    def keywords(self) -> dict[str, Any]:
        return {"estimator": "poisson"} if self.noise is None else {}

    @property
    def function(self) -> Callable[..., Any]:
        """For the peers. The formulas are this file's own."""
        code = compile(self.formula, "formula", "eval")
        return lambda x, *values: eval(
            code, _FUNCTIONS | (x if isinstance(x, dict) else {"x": x}) | dict(zip(self.truth, values, strict=True))
        )

    def draws(self, count: int, seed: int, signal: bool = True) -> Iterator[tuple[np.ndarray, dict, dict]]:
        """y, the truth, and the poor start. Without a signal, y is a constant with noise."""
        random = np.random.default_rng(seed)

        def drawn(given: Any, factor: float = 1.0) -> float:
            return factor * random.uniform(*given) if isinstance(given, tuple) else float(given)

        for _ in range(count):
            truth = {name: drawn(given) for name, given in self.truth.items()}
            curve = self.function(self.x, *truth.values())
            curve = curve if signal else np.full_like(curve, curve.mean())
            y = random.poisson(curve).astype(float) if self.noise is None else random.normal(curve, self.noise)
            yield y, truth, {name: drawn(self.start[name], truth[name]) for name in truth}


_OFF = 0.6, 1.4
# The checks were developed on these.
TUNED = {
    "sine": Family("a*sin(w*x+p)+c", dict(a=1.5, w=(2, 12), p=(-3, 3), c=0.5), dict(a=1, w=_OFF, p=0, c=0)),
    "narrow peak": Family(f"{_GAUSS}+b", dict(a=6, c=(1, 9), s=0.15, b=2), dict(a=3, c=5, s=0.3, b=0)),
    "two peaks": Family(
        f"{_GAUSS}+a2*exp(-(x-c2)**2/(2*s2**2))+b",
        dict(a=20, c=(1, 4), s=0.4, a2=6, c2=(6, 9), s2=0.15, b=1),
        dict(a=10, c=(1.05, 1.1), s=0.5, a2=5, c2=7.5, s2=0.2, b=0),
    ),
    "dip on a slope": Family(
        "(b+m*x)*(1-d/(1+((x-c)/w)**2))",
        dict(b=30, m=(-1, 1), d=0.3, c=(1, 9), w=0.2),
        dict(b=25, m=0, d=0.2, c=5, w=0.3),
    ),
    "damped sine": Family(
        "a*exp(-x/tau)*cos(2*pi*f*x+p)+c",
        dict(a=5, tau=(2, 5), f=(0.5, 3), p=(-3, 3), c=1),
        dict(a=3, tau=3, f=_OFF, p=0, c=0),
    ),
    "chirp": Family(
        "a*sin(w*x+k*x**2+p)+c",
        dict(a=2, w=(2, 6), k=(0.2, 0.8), p=(-3, 3), c=0),
        dict(a=1, w=(0.7, 1.3), k=(0.7, 1.3), p=0, c=0),
    ),
    "step": Family("a*tanh((x-c)/w)+b", dict(a=2.5, c=(1.5, 8.5), w=0.5, b=3), dict(a=-1, c=9, w=0.1, b=0)),
    "dose": Family(
        "bottom+(top-bottom)/(1+(x/ec50)**h)",
        dict(bottom=5, top=100, ec50=(5e-8, 1e-6), h=(0.8, 1.6)),
        dict(bottom=0, top=80, ec50=1e-3, h=1),
        _DOSES,
        4.0,
    ),
    "two decays": Family(
        "a1*exp(-x/t1)+a2*exp(-x/t2)+c",
        dict(a1=80, t1=(0.2, 0.4), a2=50, t2=(2, 3), c=3),
        dict(a1=10, t1=(5, 20), a2=10, t2=(5, 20), c=0),
    ),
    "spot": Family(
        "a*exp(-((x-cx)**2+(y-cy)**2)/(2*s**2))+b",
        dict(a=6, cx=(2, 12), cy=(2, 12), s=1.3, b=10),
        dict(a=4, cx=7, cy=7, s=1, b=8),
        _PIXELS,
    ),
    "line in counts": Family(f"{_GAUSS}+b", dict(a=18, c=(1, 9), s=0.25, b=4), dict(a=10, c=5, s=0.3, b=3), noise=None),
    "sine at random times": Family(
        "a*sin(2*pi*x/T+p)+c", dict(a=2, T=(0.4, 3), p=(-3, 3), c=10), dict(a=1, T=(0.9, 1.1), p=0, c=10), _NIGHTS
    ),
}
# These were first run when the checks were finished.
HELD_OUT = {
    "dispersive line": Family(
        "a*(x-c)/w/(1+((x-c)/w)**2)**2+b", dict(a=18, c=(1, 9), w=0.35, b=0), dict(a=10, c=5, w=0.3, b=0)
    ),
    "Rabi flops": Family(
        "a*sin(w*x/2)**2*exp(-g*x)+c", dict(a=6, w=(3, 12), g=(0.05, 0.15), c=1), dict(a=4, w=_OFF, g=0.1, c=0)
    ),
    "wave packet": Family(
        f"{_GAUSS}*cos(w*x+p)+b",
        dict(a=5, c=(2, 8), s=0.8, w=(6, 14), p=(-3, 3), b=0),
        dict(a=3, c=5, s=1, w=(0.7, 1.3), p=0, b=0),
    ),
    "two tones": Family(
        "a*sin(w*x+p)+a2*sin(w2*x+p2)+c",
        dict(a=3, w=(2, 6), p=(-3, 3), a2=1.5, w2=(9, 16), p2=(-3, 3), c=0),
        dict(a=2, w=(0.8, 1.2), p=0, a2=1, w2=(0.8, 1.2), p2=0, c=0),
    ),
    "peak on a decay": Family(
        f"b*exp(-k*x)+{_GAUSS}",
        dict(b=30, k=(0.2, 0.5), a=7, c=(2, 9), s=0.2),
        dict(b=20, k=1, a=3, c=5, s=0.3),
    ),
    "pulse": Family(
        "a*(1+erf((x-t0)/0.2))/2*exp(-(x-t0)/tau)+b",
        dict(a=10, t0=(1, 7), tau=(0.7, 1.5), b=1),
        dict(a=5, t0=8, tau=0.5, b=0),
    ),
    "slit": Family("a*sinc((x-c)/w)**2+b", dict(a=9, c=(2, 8), w=0.15, b=1), dict(a=5, c=5, w=0.1, b=0)),
    "resonance": Family(
        "a/sqrt((w0**2-x**2)**2+(g*x)**2)+b", dict(a=25, w0=(3, 8), g=0.3, b=0), dict(a=10, w0=_OFF, g=0.5, b=0)
    ),
    "edge in counts": Family(
        "a/(1+exp((x-c)/w))+b", dict(a=20, c=(2, 8), w=0.35, b=3), dict(a=5, c=0.5, w=0.05, b=8), noise=None
    ),
}
FAMILIES = TUNED | HELD_OUT
