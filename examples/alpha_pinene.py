"""A Python model for the service: the thermal isomerisation of α-pinene, five species under five rates.

fitd serve --models examples/alpha_pinene.py
client.fit("alpha_pinene", t, y)    # y has a row for each time and a column for each species, in per cent
"""

from __future__ import annotations

import numpy as np
from scipy.integrate import solve_ivp

import fitd

RATES = ("k1", "k2", "k3", "k4", "k5")
# Each reaction's source and product: α-pinene, dipentene, allo-ocimene, pyronene, dimer.
REACTIONS = ((0, 1), (0, 2), (2, 3), (2, 4), (4, 2))


def guess(t: np.ndarray, y: np.ndarray) -> dict[str, float]:
    """Any reaction that shows in the data runs about once in their span."""
    return dict.fromkeys(RATES, 1 / t.max())


@fitd.model("alpha_pinene", guess=guess, bounds=dict.fromkeys(RATES, (0, None)))
def alpha_pinene(t: np.ndarray, k1: float, k2: float, k3: float, k4: float, k5: float) -> np.ndarray:
    """First-order reactions that start from pure α-pinene at t = 0."""
    flows = np.zeros((5, 5))
    for (source, product), rate in zip(REACTIONS, (k1, k2, k3, k4, k5), strict=True):
        flows[source, source] -= rate
        flows[product, source] += rate
    # Differences divide the integrator's error by a small step, so its tolerance must be far below the data's noise.
    solution = solve_ivp(
        lambda _, amounts: flows @ amounts,
        (0, t.max()),
        [100, 0, 0, 0, 0],
        "LSODA",
        dense_output=True,
        rtol=1e-11,
        atol=1e-11,
    )
    return solution.sol(t).T if solution.success else np.full((len(t), 5), np.nan)
