"""How often, how exactly and with how much work the default finds the minimum, beside SciPy.

docs/accuracy.md gives the method of each row.
"""

from __future__ import annotations

import argparse
import json
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy
from scipy import optimize, stats

import fitd
from benchmarks import minpack2, nist, tables

STARTS, SEED, SIMULATIONS = 40, 7, 2000
_BUDGETS = {"default budget": 0, "`maxfev=5000`": 5000}
_FLAGS = {"on_bound", "undetermined", "no_effect", "evaporated", "no_degrees_of_freedom", "stopped_short"}

Row = tuple[str, str, str]  # check, fitd, peer


class Answer(NamedTuple):
    params: dict[str, float]
    stderr: dict[str, float]
    flagged: bool


def _curve_fit(function: Any, x: Any, y: Any, start: dict[str, float], **keywords: Any) -> Answer | None:
    """None if it refuses or gives up."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        try:
            p, covariance = optimize.curve_fit(function, x, y, [*start.values()], **keywords)
        except (RuntimeError, TypeError, ValueError):
            return None
    flagged = any(warning.category is optimize.OptimizeWarning for warning in said)
    return Answer(dict(zip(start, p, strict=True)), dict(zip(start, np.diag(covariance) ** 0.5, strict=True)), flagged)


def _rss(residuals: np.ndarray) -> float:
    return float(residuals @ residuals)


def _values(result: fitd.FitResult) -> np.ndarray:
    return np.array([*result.params.values()])


def certified(problems: list[nist.Problem]) -> Iterator[Row]:
    def is_right(problem: nist.Problem, answer: Answer | fitd.FitResult | None) -> bool:
        if answer is None:
            return False
        values, errors = problem.digits(answer.params.values(), answer.stderr.values())
        return values >= 4 and (errors >= 3 or problem.name == "Lanczos1")

    def by_curve_fit(problem: nist.Problem, start: np.ndarray) -> Answer | None:
        x, named = np.array([*problem.x.values()]), dict(zip(problem.names, start, strict=True))
        return _curve_fit(lambda x, *p: problem.function(*x, *p), x, problem.y, named)

    runs = [(problem, start) for problem in problems for start in problem.starts]
    ours = sum(is_right(problem, problem.fit(start)) for problem, start in runs)
    theirs = sum(is_right(problem, by_curve_fit(problem, start)) for problem, start in runs)
    check = "NIST, both starts: runs with 4 digits in every parameter and 3 in every error"
    yield check, f"{ours} of {len(runs)}", f"`curve_fit` {theirs}"

    digits = []
    for problem, start in runs:
        tight = {"ftol": 1e-15, "xtol": 1e-15, "maxfev": 5000, "full_output": True}
        peer = optimize.leastsq(problem.residuals, start, Dfun=problem.jacobian, **tight)[0]
        ends = _values(problem.fit(start, tolerance=0)), peer
        digits.append([problem.digits(end, problem.certified_errors)[0] for end in ends])
    mine, minpack = np.mean(digits, axis=0)
    check = "The same with `tolerance=0`: mean digits of the worst parameter"
    yield check, f"{mine:.2f}", f"MINPACK {minpack:.2f}"


def _descend(problem: nist.Problem, start: np.ndarray, **options: Any) -> tuple[bool, int]:
    try:
        result = problem.fit(start, **options)
    except fitd.InvalidRequest:  # the model is not finite at this start
        return False, 1
    return problem.is_solved(_rss(problem.residuals(_values(result)))), result.n_jacobians


def _descend_by_minpack(problem: nist.Problem, start: np.ndarray, budget: int) -> tuple[bool, int]:
    end, _, counts, *_ = optimize.leastsq(
        problem.residuals, start, Dfun=problem.jacobian, maxfev=budget, full_output=True
    )
    return problem.is_solved(_rss(problem.residuals(end))), counts["njev"]


def scattered(problems: list[nist.Problem]) -> Iterator[Row]:
    def survey(descend: Any, **keywords: Any) -> tuple[float, np.ndarray]:
        """The percentage solved, and the Jacobians by problem and start."""
        ends = np.array(
            [[descend(p, start, **keywords) for start in p.scattered_starts(STARTS, SEED)] for p in problems]
        )
        return 100 * ends[..., 0].mean(), ends[..., 1]

    share, jacobians = survey(_descend)
    peers = {name: survey(_descend_by_minpack, budget=budget) for name, budget in _BUDGETS.items()}
    for name, (theirs, _) in peers.items():
        check = f"NIST, scattered starts: share solved, against MINPACK with {name}"
        yield check, f"{share:.1f} % ({share - theirs:+.1f})", f"MINPACK {theirs:.1f} %"
    yield "The same with `check=False`", f"{survey(_descend, check=False)[0]:.1f} %", ""
    yield "The same with `search=50`", f"{survey(_descend, search=50)[0]:.1f} %", ""
    for average in (np.mean, np.median):
        mine = stats.gmean(average(jacobians, axis=1))
        for name, (_, counts) in peers.items():
            theirs = stats.gmean(average(counts, axis=1))
            check = f"Jacobians on those starts, by each problem's {average.__name__}, against MINPACK with {name}"
            yield check, f"{mine:.1f} ({mine / theirs:.2f} ×)", f"MINPACK {theirs:.1f}"


def without_derivatives(problems: list[nist.Problem]) -> Iterator[Row]:
    others = minpack2.cases()
    cases = [others["E"], others["C"]]
    cases += [
        minpack2.Case(lambda *b, problem=problem: problem.residuals(np.array(b)), problem.starts[1], problem.rss)
        for problem in problems
        if len(problem.names) >= 5
    ]
    calls, solved = [], []
    for case in cases:
        fits = [fitd.fit(case.residuals, start=case.start, options=fitd.Options(broyden=b)) for b in (None, False)]
        end, _, counts, *_ = optimize.leastsq(lambda b, case=case: case.residuals(*b), case.start, full_output=True)
        calls.append([*(fit.n_evaluations for fit in fits), counts["nfev"]])
        best = case.rss * (1 + 1e-6) + 1e-22  # Lanczos1's RSS is rounding
        solved.append([_rss(case.residuals(*p)) <= best for p in (*map(_values, fits), end)])
    (mine, plain, peer), reached = stats.gmean(calls), np.sum(solved, axis=0)
    check = "Python models without derivatives: model calls, against"
    yield f"{check} `broyden=False`", f"{mine:.1f} ({mine / plain:.2f} ×)", f"`broyden=False` {plain:.1f}"
    yield f"{check} `leastsq`", f"{mine:.1f} ({mine / peer:.2f} ×)", f"`leastsq` {peer:.1f}"
    check = f"Of those {len(cases)} fits, how many reach the best known RSS"
    yield check, str(reached[0]), f"`broyden=False` {reached[1]}, `leastsq` {reached[2]}"


def _matches(answer: Answer, reference: dict[str, Any]) -> bool:
    for name in reference["params"].keys() & answer.params.keys():
        value, error = reference["params"][name], reference.get("stderr", {}).get(name)
        miss = abs(answer.params[name] - value)
        if not miss <= reference["rtol"] * abs(value) + reference.get("atol", {}).get(name, 0):
            return False
        if error and not (
            miss <= reference["max_error_in_stderr"] * error
            and abs(answer.stderr[name] / error - 1) <= reference["stderr_rtol"]
        ):
            return False
    return True


def _meets(answer: Answer | None, expect: dict[str, Any]) -> bool:
    outcome = expect.get("outcome")
    if answer is None:
        return outcome == "refused"
    if outcome is None:
        return _matches(answer, expect) or ("or_flagged" in expect and answer.flagged)
    return "reference" in expect and _matches(answer, expect["reference"]) and (answer.flagged or outcome == "refused")


def _answers(case: dict[str, Any]) -> tuple[Answer | None, Answer | None]:
    """fitd's and curve_fit's."""
    x, y = (np.array(case[name], case.get("dtype", {}).get(name, float)) for name in "xy")
    sigma = np.array(case["sigma"], float) if "sigma" in case else None
    start, bounds = case["start"], {name: tuple(ends) for name, ends in case.get("bounds", {}).items()}
    try:
        result = fitd.fit(case["expression"], x, y, sigma=sigma, start=start, bounds=bounds)
        mine = Answer(result.params, result.stderr, any(warning.code in _FLAGS for warning in result.warnings))
    except fitd.InvalidRequest:
        mine = None
    ends = np.array([bounds.get(name, (None, None)) for name in start], float)
    limits = np.where(np.isnan(ends), [-np.inf, np.inf], ends).T
    function = partial(nist.numpy_function(case["expression"], ["sqrt", "x", *start]), np.sqrt)
    return mine, _curve_fit(function, x, y, start, sigma=sigma, absolute_sigma=sigma is not None, bounds=limits)


def hard_cases() -> Iterator[Row]:
    cases = json.loads((nist.reference_folder() / "hard_cases.json").read_text())["cases"]
    mine, peer = np.sum([[_meets(answer, case["expect"]) for answer in _answers(case)] for case in cases], axis=0)
    yield "Hard cases: right, flagged or refused as due", f"{mine} of {len(cases)}", f"`curve_fit` {peer}"


def coverage() -> Iterator[Row]:
    formula, truth, start = "a*exp(-x/tau) + c", {"a": 5.0, "tau": 2.0, "c": 1.0}, {"a": 1.0, "tau": 1.0, "c": 0.5}
    x, function = np.linspace(0, 10, 30), nist.numpy_function(formula, ["x", *truth])
    misses = []  # in standard errors, by simulation, fitter and parameter
    for y in function(x, **truth) + np.random.default_rng(SEED).normal(0, 0.1, (SIMULATIONS, len(x))):
        answers = fitd.fit(formula, x, y, start=start), _curve_fit(function, x, y, start)
        misses.append([[abs(a.params[k] - truth[k]) / a.stderr[k] if a else np.inf for k in truth] for a in answers])
    for level in (0.6827, 0.95):
        held = np.mean(np.array(misses) <= stats.t.ppf((1 + level) / 2, len(x) - len(truth)), axis=0)
        mine, peer = (", ".join(f"{100 * share:.1f}" for share in shares) + " %" for shares in held)
        yield f"Simulated fits: {100 * level:.0f} % intervals that hold a, tau, c", mine, f"`curve_fit` {peer}"


def network() -> Iterator[Row]:
    arguments, residuals, jacobian = minpack2.network()
    start = {f"w{k}": value for k, value in enumerate(arguments["start"])}
    result = fitd.fit(**arguments | {"start": start})
    peer = optimize.least_squares(residuals, arguments["start"], jacobian)
    chi2 = _rss(residuals(np.array([result.params[name] for name in start])))
    yield "Problem Q, an 8-8-1 network: χ²", f"{chi2:.1f}", f"`least_squares` {2 * peer.cost:.1f}"
    yield "Problem Q: Jacobians", str(result.n_jacobians), f"`least_squares` {peer.njev}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="also rewrite the table in docs/accuracy.md")
    arguments = parser.parse_args()
    problems = list(nist.problems().values())
    with np.errstate(all="ignore"):  # trial points overflow
        rows = [*certified(problems), *scattered(problems), *without_derivatives(problems)]
        rows += [*hard_cases(), *coverage(), *network()]
    table = tables.markdown(("check", "fitd", f"peer (SciPy {scipy.__version__})"), rows)
    print(table)
    if arguments.write:
        tables.write(tables.DOCS / "accuracy.md", "accuracy", table)


if __name__ == "__main__":
    main()
