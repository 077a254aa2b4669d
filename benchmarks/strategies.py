"""Transtrum & Sethna's (2012) three measures, appendix B.1, on their problems A to N.

docs/accuracy.md gives the method.
"""

from __future__ import annotations

import argparse
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import fitd
from benchmarks import minpack2, nist, tables

SEED, STARTS = 7, 20
FEWER_STARTS = {"A": 5, "B": 2, "C": 2}  # their models are slow, or have over 100 parameters

# Only a difference Jacobian is updated, so all variants use differences and their model calls compare.
_BASE = {"method": "transtrum", "acceleration": False, "retry": False, "differences": True, "max_iterations": 500}
_ACCELERATION, _BOLD, _BROYDEN = {"acceleration": True}, {"bold": "best_2"}, {"broyden": True}
VARIANTS: dict[str, dict[str, Any]] = {
    "base": _BASE,
    "acceleration": _BASE | _ACCELERATION,
    "bold": _BASE | _BOLD,
    "acceleration, bold": _BASE | _ACCELERATION | _BOLD,
    "Broyden": _BASE | _BROYDEN,
    "Broyden, bold": _BASE | _BROYDEN | _BOLD,
    "Broyden rank 2, acceleration": _BASE | _BROYDEN | _ACCELERATION | {"broyden_rank": 2},
    "Broyden rank 2, acceleration, bold": _BASE | _BROYDEN | _ACCELERATION | _BOLD | {"broyden_rank": 2},
    "default with `differences=True`": {"differences": True},
    "default": {},
}


class Measures(NamedTuple):
    success: float
    quality: float
    jacobians: float
    calls: float


def problems() -> dict[str, minpack2.Case]:
    found, certified = minpack2.cases(), nist.problems()
    for letter, name in minpack2.FROM_NIST.items():
        problem = certified[name]
        formula = {"model": problem.formula, "x": problem.x, "y": problem.y}
        found[letter] = minpack2.Case(None, problem.starts[0], problem.rss, formula)
    return dict(sorted(found.items()))


def scattered_starts(letter: str, case: minpack2.Case) -> np.ndarray:
    shape = FEWER_STARTS.get(letter, STARTS), len(case.start)
    return case.start * np.exp(0.5 * np.random.default_rng([SEED, ord(letter)]).normal(size=shape))


def measure(case: minpack2.Case, starts: np.ndarray, options: fitd.Options) -> Measures:
    """Quality is over the runs that claim success, and weighs their counts. NaN where there is nothing to average."""
    claimed = []
    for start in starts:
        try:
            result = fitd.fit(**case.arguments(), start=start, options=options)
        except fitd.InvalidRequest as error:
            if "finite" not in str(error):
                raise
            continue
        if result.converged:
            claimed.append((np.exp(min(1 - result.chi2 / case.rss, 0)), result.n_jacobians, result.n_evaluations))
    if not claimed:
        return Measures(0.0, np.nan, np.nan, np.nan)
    quality, *counts = np.transpose(claimed)
    found = quality.max() > 0.5  # else the weights would only rank poor fits
    jacobians, calls = np.average(counts, axis=1, weights=quality) if found else (np.nan, np.nan)
    return Measures(len(claimed) / len(starts), quality.mean(), jacobians, calls)


def summary(measures: dict[str, list[Measures]]) -> str:
    figures = np.array([*measures.values()])  # variant, problem, measure
    shared = np.isfinite(figures).all(axis=(0, 2))
    rows = []
    for name, own in zip(measures, figures, strict=True):
        success, quality = np.nanmean(own[:, :2], axis=0)
        jacobians, calls = stats.gmean(own[shared, 2:])
        rows.append((name, f"{100 * success:.0f} %", f"{quality:.2f}", f"{jacobians:.1f}", f"{calls:.0f}"))
    over = f"({shared.sum()} problems)"
    return tables.markdown(("variant", "success rate", "fit quality", f"Jacobians {over}", f"model calls {over}"), rows)


def by_problem(letters: list[str], measures: dict[str, list[Measures]]) -> str:
    rows = [
        (name, *(f"{m.success:.2f} / {m.quality:.2f} / {m.jacobians:.0f}" for m in own))
        for name, own in measures.items()
    ]
    return tables.markdown(("success / quality / Jacobians", *letters), rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="also rewrite the table in docs/accuracy.md")
    parser.add_argument("--by-problem", action="store_true", help="also print each problem's measures")
    arguments = parser.parse_args()
    cases = problems()
    measures = {
        name: [measure(case, scattered_starts(letter, case), fitd.Options(**options)) for letter, case in cases.items()]
        for name, options in VARIANTS.items()
    }
    table = summary(measures)
    print(table)
    if arguments.by_problem:
        print(f"\n{by_problem(list(cases), measures)}")
    if arguments.write:
        tables.write(tables.DOCS / "accuracy.md", "strategies", table)


if __name__ == "__main__":
    main()
