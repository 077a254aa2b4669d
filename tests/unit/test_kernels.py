"""Kernels give what numpy gives, in the agreed layout, with the same bits however they are built."""

import ctypes
import os
import subprocess
import sys

import numpy as np
import pytest

from fitd.formulas.derivatives import gradient
from fitd.formulas.expression import call, number, symbol
from fitd.formulas.functions import OPERATIONS, READING
from fitd.formulas.interpret import evaluate
from fitd.formulas.kernels import compile_kernel, kernel_text
from fitd.formulas.parser import parse

SIGNATURE = ctypes.CFUNCTYPE(
    ctypes.c_int64, *[ctypes.c_void_p] * 2, *[ctypes.c_int64] * 2, ctypes.c_void_p, ctypes.c_int64
)
REAL_OPERATIONS = [name for name in OPERATIONS if name not in ("real", "imag", "conj", "angle", "wofz", *READING)]
X = np.linspace(-3, 4, 40)


def run(outputs, scalars, columns):
    """Call a kernel on padded tables that start off the alignment of a vector."""
    count = len(next(iter(columns.values())))
    data, out = np.zeros((len(columns), count + 3)), np.full((len(outputs), count + 5), 7.0)
    data[:, 1 : count + 1] = list(columns.values())
    p = np.array(list(scalars.values()), float)
    kernel = compile_kernel(outputs, list(scalars), list(columns))
    function = SIGNATURE(kernel.address)
    assert function(p.ctypes.data, data.ctypes.data + 8, count + 3, count, out.ctypes.data + 8, count + 5) == 0
    assert (out[:, 0] == 7).all() and (out[:, count + 1 :] == 7).all()
    return out[:, 1 : count + 1]


def applied(name):
    return call(name, *map(symbol, "xyz"[: OPERATIONS[name].arguments[0]]))


def test_every_operation_agrees_with_numpy_and_scipy():
    values = [-2.5, -0.3, 0.0, 0.4, 1.0, 1.7, 12.5, np.nan]
    columns = dict(zip("xyz", (axis.ravel() for axis in np.meshgrid(values, values, values)), strict=True))
    outputs = [applied(name) for name in REAL_OPERATIONS]
    for name, got, want in zip(REAL_OPERATIONS, run(outputs, {}, columns), evaluate(outputs, columns), strict=True):
        np.testing.assert_allclose(got, want, rtol=1e-13, atol=1e-15 * name.startswith("wofz"), err_msg=name)


def test_hoisting_changes_no_bit():
    outputs, point = [applied(name) for name in REAL_OPERATIONS], {"x": 0.37, "y": 1.9, "z": -3.0}
    by_row = run(outputs, {}, {name: np.full(8, value) for name, value in point.items()})
    np.testing.assert_array_equal(run(outputs, point, {"unused": np.zeros(8)}), by_row)


def test_arithmetic_is_rounded_as_written():
    [got] = run([parse("(a*x + b)/c - x*x").expr], {"a": 0.1, "b": 0.7, "c": 3.3}, {"x": X})
    np.testing.assert_array_equal(got, (0.1 * X + 0.7) / 3.3 - X * X)


def test_outputs_may_be_constant_bare_or_repeated():
    a, x = symbol("a"), symbol("x")
    got = run([number(2), a, x, a * a, x, a * x], {"a": 3}, {"x": X})
    np.testing.assert_array_equal(got, np.broadcast_arrays(2, 3, X, 9, X, 3 * X))


def test_a_large_kernel_agrees_with_a_small_one_bit_for_bit():
    peaks = 50
    expr, names = parse(" + ".join(f"a{k}*exp(-(x - c{k})**2/(2*s{k}**2))" for k in range(peaks)))
    parameters = [name for name in names if name != "x"]
    scalars = dict(zip(parameters, np.random.default_rng(0).uniform(0.5, 2, 3 * peaks), strict=True))
    outputs = [expr, *gradient(expr, parameters), symbol("a0") * 2, symbol("x"), number(1)]
    assert "@stage" in kernel_text(outputs, parameters, ["x"])
    got = run(outputs, scalars, {"x": X})
    np.testing.assert_allclose(got, evaluate(outputs, {**scalars, "x": X}), rtol=1e-14)
    np.testing.assert_array_equal(got[70:76], run(outputs[70:76], scalars, {"x": X}))


def test_names_do_not_reach_the_code():
    first, second = parse("a*exp(-k*x)").expr, parse("lambda*exp(-τ*t)").expr
    assert kernel_text([first], ["a", "k"], ["x"]) == kernel_text([second], ["lambda", "τ"], ["t"])


@pytest.mark.parametrize(("text", "message"), [("a*x", "'a' must be"), ("1j*x", "is real")])
def test_what_cannot_be_compiled_is_refused(text, message):
    with pytest.raises(ValueError, match=message):
        compile_kernel([parse(text).expr], [], ["x"])


def test_code_is_the_same_in_every_process_and_only_kernels_load_llvm():
    script = """
import sys
from fitd.formulas import complex_parts, derivatives, interpret, parser
from fitd.models import registry
expr, names = parser.parse("a*real(wofz((x - c + 1j*g)/s)) + b*x**n")
expr = complex_parts.split(expr)[0]
outputs = derivatives.gradient(expr, names)
assert not {"llvmlite", "scipy", "numba"} & set(sys.modules)
from fitd.formulas.kernels import kernel_text
print(kernel_text(outputs, [name for name in names if name != "x"], ["x"]))
"""
    first, second = (
        subprocess.check_output([sys.executable, "-c", script], env={**os.environ, "PYTHONHASHSEED": seed})
        for seed in "12"
    )
    assert b"@kernel" in first and first == second
