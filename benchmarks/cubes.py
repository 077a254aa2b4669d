"""A cube of spectra beside xarray's `curvefit`: `python -m benchmarks.cubes`."""

from __future__ import annotations

import time
from typing import Any

import numpy as np
import xarray as xr

import fitd.xarray  # noqa: F401 (adds the accessor)
from benchmarks import tables
from benchmarks.batches import least_seconds

HEADER = "work", "ratio", "fitd", "peer", "answers apart"
FORMULA = "a*exp(-(energy - center)**2/(2*width**2)) + b"
START = {"a": 80.0, "center": 5.0, "width": 1.0, "b": 5.0}


def peak(energy: Any, a: Any, center: Any, width: Any, b: Any) -> Any:
    return a * np.exp(-((energy - center) ** 2) / (2 * width**2)) + b


def spectra(side: int, points: int) -> xr.DataArray:
    """A peak in each pixel: height 80 to 120, centre 4.5 to 5.5, width 0.6 to 1, offset 10 and noise 2."""
    random, energy = np.random.default_rng(0), np.linspace(0, 10, points)
    truth = (random.uniform(*span, (side, side, 1)) for span in ((80, 120), (4.5, 5.5), (0.6, 1)))
    return xr.DataArray(random.normal(peak(energy, *truth, 10), 2), {"energy": energy}, ("y", "x", "energy"))


def speeds(side: int = 256, points: int = 200, lines: int = 8) -> list[tuple[str, ...]]:
    """`curvefit` loops over pixels, so it is timed on the first `lines` of the cube, and scaled."""
    cube = spectra(side, points)
    ours = {
        "a formula": lambda: cube.fitd.fit(FORMULA, along="energy", start=START),
        "the same Python function": lambda: cube.fitd.fit(peak, along="energy", start=START),
    }
    works = [*ours.values(), lambda: cube[:lines].curvefit("energy", peak, p0=START)]
    (*times, theirs), (*results, peer) = least_seconds(works, 3, time.perf_counter)
    theirs, rows = theirs * side / lines, []
    for model, mine, maps in zip(ours, times, results, strict=True):
        values, errors = (maps[[name + end for name in START]].to_dataarray().values for end in ("", "_stderr"))
        expected = peer.curvefit_coefficients.transpose("param", ...).values
        apart = np.max(abs(values[:, :lines] - expected) / errors[:, :lines])
        if not (apart < 0.05 and maps.converged.all()):
            raise AssertionError(f"{model}: the answers differ by {apart:.2g} standard errors, or did not converge")
        work = f"{side}×{side}×{points} cube, {model}; xarray's `curvefit` on {lines} of the {side} lines, scaled"
        ratio = f"**{theirs / mine:.3g}×**"
        rows.append((work, ratio, *map(tables.duration, (mine, theirs)), f"{apart:.0e} σ"))
    return rows


if __name__ == "__main__":
    print(tables.markdown(HEADER, speeds()))
