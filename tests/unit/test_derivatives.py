"""Derivatives against mpmath, and their limits where the chain rule alone gives NaN."""

import mpmath
import numpy as np
import pytest

from fitd.formulas.complex_parts import split
from fitd.formulas.derivatives import gradient, linear_parameters
from fitd.formulas.expression import size
from fitd.formulas.interpret import evaluate
from fitd.formulas.parser import parse

EXACT = {
    **vars(mpmath),
    "abs": abs,
    "log2": lambda x: mpmath.log(x, 2),
    "lgamma": mpmath.loggamma,
    "erfcx": lambda x: mpmath.exp(x * x) * mpmath.erfc(x),
    "wofz": lambda z: mpmath.exp(-z * z) * mpmath.erfc(-1j * z),
    "real": mpmath.re,
    "angle": mpmath.arg,
}
SMOOTH = "exp expm1 log log1p log2 log10 sqrt cbrt sin cos tan asin acos atan sinh cosh tanh asinh atanh sinc erf erfc"
COMPLEX = "exp log sqrt sin cos tan sinh cosh tanh abs angle wofz"


def slopes(text, point, part=0):
    return [float(slope) for slope in evaluate(gradient(split(parse(text).expr)[part], list(point)), point)]


def exact_slopes(text, point):
    def along(name):
        return mpmath.diff(lambda value: eval(text, EXACT, {**exact, name: value}), exact[name], direction=1)

    with mpmath.workdps(40):
        exact = {name: mpmath.mpf(value) for name, value in point.items()}
        return np.array([complex(along(name)) for name in point])


@pytest.mark.parametrize(
    "text",
    [
        *(f"a*{name}(a*b)" for name in [*SMOOTH.split(), "erfcx", "gamma", "lgamma"]),
        *("acosh(a + b)", "atan2(a, -b)", "hypot(a, b)", "a**b", "a**3/b**2.5 - abs(-a)", "min(a, b)*max(a, 2*b)"),
        *("tanh(40*a) + b", "sinc(a/1e5) + sinc(9*b)", "erfcx(1e5*a) + erfcx(45*b)", "floor(3*a)*b + sign(a)"),
    ],
)
def test_real_slopes(text):
    point = {"a": 0.6, "b": 0.7}
    np.testing.assert_allclose(slopes(text, point), exact_slopes(text, point).real, rtol=1e-14)


@pytest.mark.parametrize(
    "text", [*(f"{name}(a + 1j*b)" for name in COMPLEX.split()), "1/(a + 1j*b)", "(a + 1j*b)**0.3"]
)
def test_complex_slopes_on_and_off_the_axes(text):
    for a, b in [(0.6, 0.7), (-1.3, -0.4), (2, 0), (-2, 0), (0, 1.5)]:
        point = {"a": a, "b": b}
        got = np.array(slopes(text, point)) + 1j * np.array(slopes(text, point, 1))
        np.testing.assert_allclose(got, exact_slopes(text, point), rtol=1e-13, atol=1e-30)


@pytest.mark.parametrize("a", [20, 31, 1e6])
def test_the_wings_of_a_voigt_keep_their_digits(a):
    text, point = "real(wofz(a + 1j*b))", {"a": a, "b": a / 3}
    np.testing.assert_allclose(slopes(text, point), exact_slopes(text, point).real, rtol=1e-11)


@pytest.mark.parametrize(
    ("text", "point", "expected"),
    [
        ("x**n", {"n": 0.7}, [0]),
        ("(x + a)**n", {"a": 0, "n": 1}, [1, 0]),
        ("a*exp(-(x/tau)**beta)", {"a": 2, "tau": 3, "beta": 0.5}, [1, 0, 0]),
        ("sqrt(a*x)", {"a": 2}, [0]),
        ("(a + x)**1.5", {"a": 0}, [0]),
        ("hypot(a*x, x)", {"a": 2}, [0]),
        ("where(x > 0, a*log(x - b), b)", {"a": 2, "b": 1}, [0, 1]),
        ("where(x > c, a*sqrt(x - c)/x, 0)", {"a": 2, "c": 1}, [0, 0]),
        ("min(a/x, b) + max(a*log(x), b)", {"a": 2, "b": 1}, [0, 2]),
        ("a/(1 + exp((c - x)/w))", {"a": 2, "c": 1000, "w": 0.1}, [0, 0, 0]),
        ("a/(1 + ((x + 1e9)/c)**h)", {"a": 2, "c": 1, "h": 99}, [0, 0, 0]),
        ("a/(1 + (c/x)**h)", {"a": 2, "c": 1, "h": 1.5}, [0, 0, 0]),
        ("a*exp(-b/x)", {"a": 2, "b": 1}, [0, 0]),
        ("exp(-b*exp(c - x))", {"b": 2, "c": 800}, [0, 0]),
        ("exp(-(x + 1)/tau)", {"tau": 0}, [0]),
        ("real(1/(1 + (1j*x*tau)**n))", {"tau": 2, "n": 0.8}, [0, 0]),
    ],
)
def test_limits_at_x_of_zero(text, point, expected):
    outputs = gradient(split(parse(text).expr)[0], list(point))
    np.testing.assert_array_equal(evaluate(outputs, {**point, "x": 0.0}), expected)


def test_the_cost_follows_the_formula_and_not_the_parameters():
    expr, names = parse("sqrt(" + " + ".join(f"a{k}*exp(-(x - c{k})**2/s{k})" for k in range(400)) + ")")
    assert size(expr, *gradient(expr, [name for name in names if name != "x"])) < 4 * size(expr)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a*exp(-x/tau) + c", "a c"),
        ("a*b*x", "a"),
        ("(x - c)*a", "a"),
        ("(b1 + b2*x + b3*x**2)/(1 + b4*x)", "b1 b2 b3"),
        ("b1*(x**2 + x*b2)/(x**2 + x*b3 + b4)", "b1"),
        ("a*a*x + b + exp(c) + c", "b"),
        ("where(x > c, a*x, b + c)", "a b"),
        ("(a + 1j*b)*(1 - k/(1 + 1j*q*x))", "a b"),
        ("abs(a*x)", ""),
    ],
)
def test_linear_parameters(text, expected):
    expr, names = parse(text)
    assert linear_parameters(split(expr), [name for name in names if name != "x"]) == tuple(expected.split())


def test_linearity_is_joint_over_all_expressions():
    assert linear_parameters([parse("a*x + b + c").expr, parse("a*b + exp(c)").expr], ["a", "b", "c"]) == ("a",)
