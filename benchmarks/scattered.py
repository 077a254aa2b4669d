"""Problem O from scattered starts, beside MINPACK: `python -m benchmarks.scattered [--write]`."""

from __future__ import annotations

import statistics
import sys
from collections.abc import Iterator

import numpy as np
from scipy import optimize

import fitd
from benchmarks import tables
from benchmarks.kinetics import Pc12
from fitd.fitting.plan import make_plan
from fitd.fitting.residuals.probe import Probe
from fitd.values.arguments import fit_request

STARTS, SCATTER, MOST, GOAL = 20, 0.5, 25, 79.5


class _Ended(Exception):
    """MINPACK has no target for χ², nor a limit on Jacobians."""


def _minpack(probe: Probe, start: np.ndarray) -> int | None:
    jacobians = 0

    def residuals(p: np.ndarray) -> np.ndarray:
        values = np.nan_to_num(probe.values(p), nan=1e6)
        if values @ values < GOAL:
            raise _Ended(jacobians)
        return values

    def jacobian(p: np.ndarray) -> np.ndarray:
        nonlocal jacobians
        if (jacobians := jacobians + 1) > MOST:
            raise _Ended(None)
        return probe.derivatives(p)[1].T

    try:
        optimize.leastsq(residuals, start, Dfun=jacobian)
    except _Ended as end:
        return end.args[0]  # type: ignore[no-any-return]
    return None


def rows() -> Iterator[tuple[str, ...]]:
    problem, random = Pc12(), np.random.default_rng(0)
    found: dict[str, list[int | None]] = {"fitd, with acceleration": [], "fitd, without": [], "MINPACK": []}
    for _ in range(STARTS):
        start = dict(zip(problem.names, random.normal(problem.centre, SCATTER), strict=True))
        arguments = problem.arguments | {"start": start}
        for counts, acceleration in zip(found.values(), (True, False), strict=False):
            options = fitd.Options(acceleration=acceleration, cost_target=GOAL, max_jacobians=MOST, check=False)
            result = fitd.fit(**arguments, options=options)
            counts.append(result.n_jacobians if result.chi2 < GOAL else None)
        scaled = fitd.fit(**arguments, options=fitd.Options(max_iterations=0, check=False)).params
        probe = Probe(plan := make_plan(fit_request(**arguments)), with_slopes=True)
        found["MINPACK"].append(_minpack(probe, np.array([scaled[name] for name in plan.parameters.place])))
        print(*(counts[-1] for counts in found.values()), file=sys.stderr)
    for name, counts in found.items():
        reached = [count for count in counts if count is not None]
        yield name, f"{len(reached)} of {STARTS}", f"{statistics.median(reached):g}" if reached else ""


def main() -> None:
    print(table := tables.markdown(("solver", "reached", "median Jacobians"), rows()))
    if "--write" in sys.argv:
        tables.write(tables.DOCS / "accuracy.md", "scattered", table)


if __name__ == "__main__":
    main()
