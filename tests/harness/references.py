"""Answers from outside fitd, and the comparison with them."""

from typing import NamedTuple

import mpmath
import numpy as np
from scipy.optimize import least_squares

_NAMES = ("exp", "log", "sin", "cos", "sqrt", "tanh")


class Reference(NamedTuple):
    params: np.ndarray
    stderr: np.ndarray
    chi2: float


def function_of(formula, names, library=np):
    """f(x, *names) for a formula that a test wrote."""
    return eval(f"lambda x, {', '.join(names)}: {formula}", {name: getattr(library, name) for name in _NAMES})


def by_mpmath(formula, x, y, near):
    """Gauss-Newton with 90 digits from a point near the minimum. Errors are scaled by χ²/dof."""
    function = function_of(formula, near, mpmath)
    with mpmath.workdps(90):
        x, y, p = (np.array([mpmath.mpf(float(v)) for v in values]) for values in (x, y, near.values()))
        steps = (abs(p) + (p == 0)) * mpmath.mpf("1e-45")
        for _ in range(60):
            f, *moved = (np.array([function(v, *q) for v in x]) for q in (p, *(p + np.diag(steps))))
            jacobian = np.array(moved) - f
            inverse = np.array(mpmath.inverse(mpmath.matrix((jacobian @ jacobian.T).tolist())).tolist())
            move, chi2 = inverse @ (jacobian @ (y - f)) * steps, (y - f) @ (y - f)
            errors = (np.diag(inverse) * chi2 / (len(x) - len(p))) ** 0.5 * steps
            p = p + move
            if max(abs(move / errors)) < 1e-6:
                return Reference(p.astype(float), errors.astype(float), float(chi2))
    raise AssertionError("the reference did not converge")


def by_scipy(residuals, start, scaled=True, **keywords):
    found = least_squares(residuals, start, "3-point", ftol=1e-15, xtol=1e-15, gtol=1e-15, **keywords)
    free = found.active_mask == 0
    jacobian, errors = found.jac[:, free], np.full(len(free), np.nan)
    scale = 2 * found.cost / (len(found.fun) - free.sum()) if scaled else 1
    errors[free] = np.sqrt(np.diag(np.linalg.inv(jacobian.T @ jacobian)) * scale)
    return Reference(found.x, errors, 2 * found.cost)


def flags(result):
    """The parameters that each warning names, by its code."""
    return {warning.code: set(warning.parameters) for warning in result.warnings}


def assert_agrees(result, reference, names=None, within=0.01, stderr_rtol=1e-3):
    """Each parameter is `within` standard errors of the reference, and has its error."""
    names, report = names or list(result.params), f"{result}\n{reference}"
    params, errors = (np.array([values[name] for name in names]) for values in (result.params, result.stderr))
    allowed = np.nan_to_num(within * reference.stderr, nan=1e-10) + 2 * np.spacing(abs(params))
    assert result.converged, report
    assert np.all(abs(params - reference.params) <= allowed), report
    np.testing.assert_allclose(errors, reference.stderr, rtol=stderr_rtol, err_msg=report)


def bump(python=False, **changes):
    """A peak on a baseline, from a start that takes some rejected steps, as keywords of `fitd.fit`."""
    x, formula = np.linspace(0, 10, 50), "h*exp(-(x-m)**2/(2*w**2)) + c"
    y = function_of(formula, "hmwc")(x, 3, 5, 1, 1) + np.random.default_rng(2).normal(0, 0.05, len(x))
    start = {"h": 1, "m": 4, "w": 2, "c": 0.5}
    return {"model": function_of(formula, start) if python else formula, "x": x, "y": y, "start": start} | changes
