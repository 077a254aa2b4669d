"""The default method against NIST's certified values, and beside MINPACK."""

import numpy as np
import pytest
from scipy.optimize import leastsq
from scipy.stats import gmean

import fitd
from benchmarks import minpack2, nist

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # MINPACK's overflows and complaints


@pytest.fixture(scope="module")
def problems(reference_data):
    return list(nist.problems(reference_data).values())


def digits(problems, **options):
    found = {}
    for problem in problems:
        for number, start in enumerate(problem.starts, 1):
            result = problem.fit(dict(zip(problem.names, start, strict=True)), **options)
            assert result.converged, (problem.name, number)
            values = ([numbers[name] for name in problem.names] for numbers in (result.params, result.stderr))
            found[problem.name, number] = problem.digits(*values)
    assert len(found) == 54
    return found


@pytest.mark.parametrize("python", [False, True])
def test_every_run_has_four_digits_and_three_in_its_errors(problems, python):
    runs = digits(problems, python=python).items()
    assert not {run: (p, e) for run, (p, e) in runs if p < 4 or (e < 3 and run[0] != "Lanczos1")}


def test_zero_tolerance_gives_ten_digits(problems):
    assert np.mean([p for p, _ in digits(problems, tolerance=0).values()]) >= 10


def scattered(problems, solve):
    """The share of starts solved, and the geometric mean of the Jacobians used."""
    runs = [[solve(problem, start) for start in problem.scattered_starts(20, 0)] for problem in problems]
    solved, jacobians = np.mean(runs, axis=1).T
    return solved.mean(), gmean(jacobians)


def by_fitd(problem, start, **options):
    try:
        result = problem.fit(dict(zip(problem.names, start, strict=True)), **options)
    except fitd.InvalidRequest:
        return False, 0
    return problem.is_solved(result.chi2), result.n_jacobians


def by_minpack(problem, start):
    details = leastsq(problem.residuals, start, Dfun=problem.jacobian, full_output=True)[2]
    return problem.is_solved(details["fvec"] @ details["fvec"]), details["njev"]


@pytest.fixture(scope="module")
def contest(problems):
    return scattered(problems, by_fitd), scattered(problems, by_minpack)


def test_more_scattered_starts_are_solved_than_by_minpack(contest):
    assert contest[0][0] >= max(contest[1][0] + 0.12, 0.97)


def test_half_of_minpacks_jacobians_suffice(contest):
    assert contest[0][1] <= 0.5 * contest[1][1]


def test_a_search_solves_nearly_every_scattered_start(problems):
    assert scattered(problems, lambda problem, start: by_fitd(problem, start, search=50))[0] >= 0.98


def test_broyden_updates_save_model_calls(problems, reference_data):
    others = minpack2.cases(reference_data)
    cases = [(lambda *b, p=p: p.residuals(np.array(b)), p.starts[1]) for p in problems if len(p.names) >= 5]
    calls = []
    for residuals, start in cases + [others[letter][:2] for letter in "EC"]:
        default, plain = (fitd.fit(residuals, start=start, options=fitd.Options(broyden=b)) for b in (None, False))
        assert default.converged and default.chi2 == pytest.approx(plain.chi2, rel=1e-6, abs=1e-20)
        peer = leastsq(lambda b, f=residuals: f(*b), start, full_output=True)[2]["nfev"]
        calls.append((default.n_evaluations, plain.n_evaluations, peer))
    default, plain, peer = gmean(calls)
    assert default <= 0.75 * plain and default <= 0.85 * peer, (default / plain, default / peer)
