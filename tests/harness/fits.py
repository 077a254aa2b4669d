"""Small fits that tests send, as keywords of `fitd.fit`."""

from pathlib import Path

import numpy as np

from fitd.wire.result import result_message

EXAMPLES = Path(__file__).parents[2] / "examples" / "gavin"
OPTS = [0, 100, 1e-3, 1e-3, 0.1, 0.1, 0.01, 11, 9, 1]


def decay(model="a*exp(-k*x)", points=40, **changes):
    x = np.linspace(0, 4, points)
    y = 3 * np.exp(-0.7 * x) + np.random.default_rng(1).normal(0, 0.01, points)
    return {"model": model, "x": x, "y": y, "start": {"a": 1, "k": 1}} | changes


def traced(**changes):
    """A fit of some sixty calls, each of which the model `traced` notes."""
    t, y = np.loadtxt(EXAMPLES / "example3.csv", delimiter=",", skiprows=1, unpack=True)
    return {
        "model": "traced",
        "x": t,
        "y": y,
        "start": [10, 50, 5, 5.7],
        "weight": 4,
        "dp": -0.01,
        "opts": OPTS,
    } | changes


def bits(result):
    """Every number of a result, history included."""
    return result_message(result).SerializeToString(deterministic=True)
