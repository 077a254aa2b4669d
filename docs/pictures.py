"""Draws images/fit.png, from example 3 of Gavin's paper. Run it as `python docs/pictures.py`."""

import io
from pathlib import Path

import numpy as np
from PIL import Image

import fitd

DOCS = Path(__file__).parent


def main() -> None:
    t, y = np.loadtxt(DOCS.parent / "examples" / "gavin" / "example3.csv", delimiter=",", skiprows=1, unpack=True)
    model = "p1*exp(-t/p2) + p3*sin(t/p4)"
    result = fitd.fit(model, t, y, start=[10, 50, 5, 5.7], weight=4, dp=-0.01, opts=[0, 100])
    drawn = io.BytesIO()
    result.plot(surface=("p2", "p4"), level=0.95).savefig(drawn, format="png")
    small = (
        Image.open(drawn).convert("RGB").quantize(method=Image.Quantize.MEDIANCUT, kmeans=3, dither=Image.Dither.NONE)
    )
    small.save(DOCS / "images" / "fit.png", optimize=True)


if __name__ == "__main__":
    main()
