"""Draws the manual's pictures of fits, from the data in examples/. Run it as `python -m docs.pictures`."""

import io
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import fitd

DOCS = Path(__file__).parent
EXAMPLES = DOCS.parent / "examples"


def _save(figure: Figure, name: str) -> None:
    """In 256 colours, which makes the file much smaller."""
    drawn = io.BytesIO()
    figure.savefig(drawn, format="png")
    small = (
        Image.open(drawn).convert("RGB").quantize(method=Image.Quantize.MEDIANCUT, kmeans=3, dither=Image.Dither.NONE)
    )
    small.save(DOCS / "images" / f"{name}.png", optimize=True)


def _gavin() -> None:
    t, y = np.loadtxt(EXAMPLES / "gavin" / "example3.csv", delimiter=",", skiprows=1, unpack=True)
    model = "p1*exp(-t/p2) + p3*sin(t/p4)"
    result = fitd.fit(model, t, y, start=[10, 50, 5, 5.7], weight=4, dp=-0.01, opts=[0, 100])
    _save(result.plot(surface=("p2", "p4"), level=0.95), "fit")


def _tutorial() -> None:
    """The fits of quickstart.md."""
    x, y = np.loadtxt(EXAMPLES / "decay.csv", delimiter=",", skiprows=2, unpack=True)
    for name, model in ("decay", "a*exp(-x/tau) + c"), ("misfit", "a*exp(-x/tau)"):
        _save(fitd.fit(model, x, y, estimator="poisson").plot(xlabel="time (us)", ylabel="counts"), name)
    row, column = np.mgrid[-20:20, -20:20]
    lifetimes = np.where(row**2 + column**2 < 12**2, 1.5, 2.2).reshape(-1, 1)
    frames = np.random.default_rng(0).poisson(900 * np.exp(-x / lifetimes) + 25)
    _save(fitd.fit_batch("a*exp(-x/tau) + c", x, frames, estimator="poisson").plot(shape=(40, 40)), "batch")


if __name__ == "__main__":
    _gavin()
    _tutorial()
