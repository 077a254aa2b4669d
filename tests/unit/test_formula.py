"""Formulas mean what numpy means by them, and anything else is refused with the way out."""

import gc
import re
import weakref
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from fitd.errors import InvalidRequest, LimitExceeded
from fitd.formulas.complex_parts import split
from fitd.formulas.expression import call, number, size, substitute, symbol, symbols, walk
from fitd.formulas.interpret import evaluate, first_non_finite
from fitd.formulas.parser import FUNCTIONS, parse
from fitd.values.limits import Limits

X = np.array([-1.5, 0.0, 0.25, 2.0])
Z = symbol("x") + 1j * symbol("y")


def complex_value(text, z):
    parts = split(substitute(parse(text).expr, {"z": Z}))
    assert not any(node.is_complex for node in walk(*parts))
    real, imag = evaluate(parts, {"x": np.real(z), "y": np.imag(z)})
    return real + 1j * imag


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x**2 + 2**-x/3", -(X**2) + 2**-X / 3),
        ("  1_000.5e-3*x\n  + .5\n - 007", 1.0005 * X + 0.5 - 7),
        ("abs(x)**2.5 + (x + 3)**-3 + x**0", abs(X) ** 2.5 + (X + 3) ** -3 + 1),
        ("where(x > -1 & x < 1 | x == 2, 5, x)", [-1.5, 5, 5, 5]),
        ("(-1 < x <= 0.25) + (x > 0 and x != 2)", [0, 1, 2, 0]),
        ("max(x, 0, -x/2) + minimum(x, 1)", [-0.75, 0, 0.5, 3]),
        ("heaviside(x) + heaviside(x, 1)", [0, 1.5, 2, 2]),
        ("sinc(pi*x/3) + ln(x + 2)", np.sinc(X / 3) + np.log(X + 2)),
        ("gammaln(x + 2) + erf(1) + arctan2(x, 2)", special.gammaln(X + 2) + special.erf(1) + np.arctan2(X, 2)),
    ],
)
def test_meaning(text, expected):
    np.testing.assert_allclose(evaluate([parse(text).expr], {"x": X})[0], expected, rtol=1e-15)


def test_names_are_kept_as_typed_and_in_order():
    expr, names = parse("lambda*gamma(gamma) + 0*b + E/N - e*pi + µ*μ + None*if + _0")
    assert names == ("lambda", "gamma", "b", "E", "N", "e", "µ", "μ", "None", "if", "_0")
    assert symbols(expr) == set(names) - {"b"}


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("x^2", "**"),
        ("x²", "x**2"),
        ("2x", "2*x"),
        ("(a)(b)", "2*x"),
        ("np.exp(x)", "not np.exp(x)"),
        ("y = a*x", "right-hand side"),
        ("epx(x)", "did you mean 'exp'"),
        ("atan2(x)", "takes 2 arguments, not 1"),
        ("max(x)", "2 or more"),
        ("__import__('os')", "no strings"),
        ("p[0]*x", "no subscripts"),
        ("a if x else b", "where("),
        ("lambda x: x", "':' is not allowed"),
        ("a, b", "comma"),
        ("exp(*x)", "each side"),
        ("a << 2", "malformed"),
        ("a +", "incomplete"),
        ("a*(x", "never closed"),
        ("a)", "closes nothing"),
        (" \n", "empty"),
        ("a\0", "not allowed"),
        ("a*9**9**9", "is inf"),
        ("9" * 5000, "is inf"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals_say_what_to_do(text, advice):
    with pytest.raises(InvalidRequest, match=re.escape(advice)) as caught:
        parse(text, "ties")
    assert caught.value.field == "ties"


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("x" * 100_001, "length"),
        ("(" * 5000 + "x" + ")" * 5000, "depth"),
        ("-" * 101 + "x", "depth"),
        ("-" * 50_000 + "x", "depth"),
        ("x**" * 20_000 + "x", "depth"),
        ("x+" * 40_000 + "x", "depth"),
        ("x+" * 51 + "x", "operations"),
    ],
    ids=lambda value: value[:10],
)
def test_limits(text, limit):
    with pytest.raises(LimitExceeded, match=f"max_formula_{limit}"):
        parse(text, limits=Limits(max_formula_operations=50))


def test_a_long_sum_is_one_level():
    expr, names = parse(" + ".join(f"a{k}*x" for k in range(2000)))
    assert size(expr) == 3999
    assert evaluate([substitute(expr, {"x": number(2)})], dict.fromkeys(names, 1.0))[0] == 4000


PIECES = [*"+-*/(),<>&|^.=' xa2", "**", "==", "1j", "1e308", "0", "pi", " and ", "not", *(f"{f}(" for f in FUNCTIONS)]
WELL_FORMED = st.recursive(
    st.sampled_from(["x", "a", "0", "1", "-2.5", "1j", "1e308"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from([*"+-*/<&", "**"]), inner)
        | st.builds("{}({})".format, st.sampled_from(list(FUNCTIONS)), st.lists(inner, max_size=3).map(",".join))
    ),
    max_leaves=6,
)


@settings(max_examples=600, derandomize=True, deadline=None, database=None)
@given(st.text(max_size=12) | st.lists(st.sampled_from(PIECES), max_size=10).map("".join) | WELL_FORMED)
def test_any_text_is_evaluated_or_refused(text):
    try:
        expr, names = parse(text)
        parts = split(expr)
    except InvalidRequest as error:
        assert error.field == "model"
    else:
        assert [part.dtype for part in evaluate(parts, dict.fromkeys(names, 0.5))] == [np.float64] * 2


def test_equal_terms_are_one_object_until_unused():
    x = symbol("only here")
    assert 2 * x + 1 is np.float64(2) * x**1 + 1.0
    assert (number(9) ** number(9) ** 9).value == np.inf
    gone = weakref.ref(call("exp", x))
    gc.collect()
    assert gone() is None


@pytest.mark.parametrize(
    "text",
    [
        *(f"{name}(z)" for name in "exp log log10 sqrt sin cos tan sinh cosh tanh abs real imag conj angle".split()),  # noqa: SIM905
        *("(z + 2j)/z", "z/2j", "z**0.3", "z**-2", "z**1.5", "z**z", "2**z", "wofz(z)", "where(real(z) > 0, z, 1)"),
    ],
)
def test_complex_forms_agree_with_numpy_also_on_the_axes(text):
    z = np.array([1.2 + 0.7j, -0.4 + 2j, -3 - 0.1j, 0.2 - 1j, 2, -2, 1.5j, complex(0, -1.5)])
    expected = eval(text, {**vars(np), "wofz": special.wofz, "z": z})
    np.testing.assert_allclose(complex_value(text, z), expected, rtol=3e-15)


def test_complex_functions_of_a_real_value_leave_a_real_form():
    real, imag = split(parse("real(x) + imag(x) + conj(x) + angle(x)").expr)
    assert imag is number(0) and {"real", "imag", "conj", "angle"}.isdisjoint(node.op for node in walk(real))
    np.testing.assert_array_equal(evaluate([real], {"x": X})[0], 2 * X + np.angle(X))


def test_complex_forms_do_not_overflow():
    assert complex_value("tanh(z)", -900 + 1j) == -1
    assert complex_value("(2*z)/z", 1e300 + 1e300j) == 2
    assert complex_value("sqrt(z) + z**0.3", 0j) == 0


@pytest.mark.parametrize("text", ["erf(1j*x)", "1j*x > 0", "max(1j*x, 0)", "where(1j*x, 1, 2)"])
def test_a_function_without_a_complex_form_is_refused(text):
    with pytest.raises(InvalidRequest, match="cannot take a complex value"):
        split(parse(text).expr)


@pytest.mark.parametrize(
    ("text", "term"),
    [
        ("1 + 2*exp(k*x)", "exp(k*x)"),
        ("where(x < 0, log(-x), k/(x - 1))", "k/(x - 1)"),
        ("1/exp(k) + sqrt(-x)", "sqrt(-x)"),
        ("k*x", ""),
    ],
)
def test_the_term_to_blame(text, term):
    assert first_non_finite(parse(text).expr, {"k": 1000.0, "x": 1.0}) == term


def test_the_manual_names_every_function():
    manual = (Path(__file__).parents[2] / "docs/formulas.md").read_text()
    assert [name for f in FUNCTIONS for name in (f, *FUNCTIONS[f].aliases) if f"`{name}" not in manual] == []
