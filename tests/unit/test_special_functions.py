"""Named steps, special functions and tables in formulas, against SciPy and lmfit."""

import numpy as np
import pytest
from lmfit import lineshapes
from scipy import interpolate, special

import fitd
from fitd.formulas.parser import parse

WIDE, POSITIVE, UNIT = np.linspace(-9, 9, 37), np.geomspace(0.01, 30, 37), np.linspace(0.0002, 0.9, 37)
CASES = {
    **{
        f"{name}(u)": (getattr(special, name), WIDE)
        for name in ("j0", "j1", "i0", "i1", "dawsn", "wrightomega", "expit")
    },
    **{
        f"{name}(u)": (getattr(special, name), POSITIVE)
        for name in ("y0", "y1", "k0", "k1", "k0e", "k1e", "expi", "exp1")
    },
    **{f"{name}(u)": (getattr(special, name), WIDE + 0.1) for name in ("i0e", "i1e", "ndtr")},
    **{f"{name}(u)": (getattr(special, name), UNIT) for name in ("erfinv", "ndtri", "ellipk", "ellipe", "erfi")},
    "jn(3, u)": (lambda u: special.jv(3, u), WIDE),
    "besjn(0.5, u)": (lambda u: special.jv(0.5, u), POSITIVE),
    "yn(2, u)": (lambda u: special.yv(2, u), POSITIVE),
    "iv(2, u)": (lambda u: special.iv(2, u), WIDE),
    "kn(2, u)": (lambda u: special.kv(2, u), POSITIVE),
    "igamma(2.5, u)": (lambda u: special.gammainc(2.5, u), POSITIVE / 3),
    "ibeta(2, 3.5, u)": (lambda u: special.betainc(2, 3.5, u), UNIT),
    "lambertw(u)": (lambda u: special.lambertw(u).real, np.r_[-0.36, -0.3, -0.1, 1e-7, POSITIVE, 1e9, 1e200]),
    "beta(u, 2)": (lambda u: special.beta(u, 2), POSITIVE),
    "voigt(u, 0.3)": (lambda u: special.wofz(u + 0.3j).real, WIDE),
    "voigt(u, 2, 1, 0.7, 0.2)": (lambda u: lineshapes.voigt(u, 2, 1, 0.7, 0.2), WIDE),
    "pvoigt(u, 2, 1, 0.7, 0.2)": (lambda u: lineshapes.pvoigt(u, 2, 1, 0.7, 0.2), WIDE),
    "gaussian(u, 2, 1, 3) + lorentzian(u, 1, 0, 2)": (
        lambda u: lineshapes.gaussian(u, 2, 1, 3) + lineshapes.lorentzian(u, 1, 0, 2),
        WIDE,
    ),
    "mod(u, 2.3) + fmod(u, 2.3) + int(u) + sech(u)": (
        lambda u: u % 2.3 + np.fmod(u, 2.3) + np.trunc(u) + 1 / np.cosh(u),
        WIDE + 0.01,
    ),
}


def compiled(formula, x, **keywords):
    """The values at k = 1 and the size of their slopes by k, from the band of a fit that a prior decides."""
    arguments = {"start": {"k": 1}, "sigma": 1e100, "priors": {"k": (1, 1)}, "options": fitd.Options(check=False)}
    curve = fitd.fit(
        formula, x, np.ones(len(x["x"] if isinstance(x, dict) else x)), curve=True, **arguments, **keywords
    ).curve
    return curve.y, curve.stderr


@pytest.mark.parametrize("text", CASES)
def test_values_and_slopes(text):
    exact, x = CASES[text]
    values, slopes = compiled(f"u = k*x; {text}", x)
    np.testing.assert_allclose(values, exact(x), rtol=1e-12, atol=1e-15)
    differences = (exact(x * (1 + 1e-6)) - exact(x * (1 - 1e-6))) / 2e-6
    np.testing.assert_allclose(slopes, abs(differences), rtol=1e-6, atol=1e-8 * abs(values).min() + 1e-9)


def test_halves_are_rounded_to_even():
    assert compiled("rint(x) + 0*k + (k - 1)", WIDE)[0].tolist() == np.rint(WIDE).tolist()


def test_an_airy_pattern_needs_no_start():
    x = np.linspace(0.05, 10, 200)
    y = 40 * (2 * special.j1(1.7 * x) / (1.7 * x)) ** 2 + np.random.default_rng(0).normal(0, 0.1, 200)
    result = fitd.fit("u = k*x; a*(2*j1(u)/u)**2", x, y)
    assert result.ok and result.params == pytest.approx({"k": 1.7, "a": 40}, rel=0.005)


def test_a_functions_name_is_still_a_parameter():
    assert parse("y0 + i0*exp(-k0*x) + j1*beta*norm").names == ("y0", "i0", "k0", "x", "j1", "beta", "norm")
    assert parse("k0*k0(x)").names == ("k0", "x")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("u = k*x; u = 2*x; u", "'u' is defined twice"),
        ("v = u*x; u = k; v", "'u' is used before it is defined"),
        ("k*x; a", "defines nothing"),
        ("u = k*x; v = a*u", "the last part must be the model itself"),
        ("f(u) = k*u; f(x)", "a formula defines no functions"),
        ("u = k*x^2; u", "character 8"),
        ("jn(n, k*x)", "only the last argument of jn can be fitted"),
    ],
)
def test_a_faulty_script_is_refused(text, words):
    with pytest.raises(fitd.InvalidRequest, match=words):
        fitd.fit(text, WIDE, WIDE)


@pytest.mark.parametrize("knots", [np.linspace(-3, 5, 23), np.sinh(np.linspace(-2, 2.3, 30)), np.array([0.0, 2])])
def test_a_table_is_scipys_spline_and_holds_its_ends(knots):
    exact, within = interpolate.CubicSpline(knots, np.sin(knots)), WIDE.clip(knots[0], knots[-1])
    values, slopes = compiled("f(k*x)", WIDE, tables={"f": (knots, np.sin(knots))})
    np.testing.assert_allclose(values, exact(within), atol=1e-13)
    np.testing.assert_allclose(slopes, abs(exact(within, 1) * WIDE * (within == WIDE)), atol=1e-12)


def test_a_table_in_two_variables():
    u, v, random = np.linspace(-3, 3, 13), np.sinh(np.linspace(-2, 2, 17)), np.random.default_rng(0)
    table, (x, y) = np.exp(-(u[:, None] ** 2) - (v - 0.3 * u[:, None]) ** 2 / 3), random.uniform(-2.9, 2.9, (2, 50))
    exact = interpolate.RectBivariateSpline(u, v, table)
    for given in ((u, v), table), (u, v, table):
        values, slopes = compiled("psf(k*x, k*y)", {"x": x, "y": y}, tables={"psf": given})
        np.testing.assert_allclose(values, exact.ev(x, y), atol=1e-13)
        np.testing.assert_allclose(slopes, abs(x * exact.ev(x, y, dx=1) + y * exact.ev(x, y, dy=1)), atol=1e-12)


def test_a_measured_pulse_is_found_with_no_start_and_each_table_is_its_own():
    knots, x, random = np.linspace(0, 12, 61), np.linspace(0, 100, 400), np.random.default_rng(0)
    for shape in knots**2 * np.exp(-knots), knots**2 * np.exp(-knots) * np.cos(knots / 9):
        delays = random.uniform(10, 80, (20, 1))
        y = 7 * np.interp(x - delays, knots, shape) + 1 + random.normal(0, 0.1, (20, 400))
        batch = fitd.fit_batch("a*pulse(x - t0) + c", x, y, tables={"pulse": (knots, shape)})
        assert batch.ok.all() and batch.params["t0"] == pytest.approx(delays[:, 0], abs=0.06)
        assert batch.params["a"].mean() == pytest.approx(7, abs=0.05)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (([0, 2, 1], [1, 2, 3]), "must rise"),
        (([0, 1, 2], [1, 2]), "its knots make"),
        (([0, 1, 2], [1, np.nan, 2]), "finite real"),
        (([0], [1]), "2 or more"),
        (5, "must be .knots, values."),
        ((np.arange(100_001), np.ones(100_001)), "max_table_values"),
        (([0, 1], [0, 1], np.ones((2, 2))), "has 2 variable"),
    ],
)
def test_a_faulty_table_is_refused(table, words):
    with pytest.raises(fitd.InvalidRequest, match=words):
        fitd.fit("a*f(x)", WIDE, WIDE, tables={"f": table})
