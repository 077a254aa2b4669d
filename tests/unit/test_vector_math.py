"""Compiled functions against mpmath, numpy and scipy, over the whole range of float64."""

import ctypes
import functools

import mpmath
import numpy as np
import pytest
from scipy import special

from fitd.formulas.expression import call, symbol
from fitd.formulas.kernels import compile_kernel

SIGNATURE = ctypes.CFUNCTYPE(
    ctypes.c_int64, *[ctypes.c_void_p] * 2, *[ctypes.c_int64] * 2, ctypes.c_void_p, ctypes.c_int64
)
EDGES = np.array([0, 5e-324, 1e-310, 2.3e-308, 1e-200, 0.5, 1, 2, 3, 709.7, 710, 745, 746, 1e4, 1e19, 1.7e308, np.inf])
EDGES = np.concatenate([EDGES, -EDGES, [np.nan]])


@functools.cache
def kernel_of(name, arity):
    names = "xy"[:arity]
    return compile_kernel([call(name, *map(symbol, names))], [], names)


def compiled(name, *columns):
    count = len(columns[0])
    data = np.ascontiguousarray(np.pad(np.array(columns, float), [(0, 0), (0, -count % 8)]))
    out = np.empty(data.shape[1])
    SIGNATURE(kernel_of(name, len(columns)).address)(None, data.ctypes.data, len(out), len(out), out.ctypes.data, 0)
    return out[:count]


def worst_ulps(name, exact, *columns):
    with mpmath.workprec(120):
        wanted = [exact(*map(mpmath.mpf, row)) for row in zip(*columns, strict=True)]
        pairs = zip(compiled(name, *columns), wanted, strict=True)
        return max(float(abs(mpmath.mpf(got) - want) / np.spacing(abs(float(want)))) for got, want in pairs)


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def test_exp_down_to_the_subnormals(rng):
    x = np.concatenate([rng.uniform(-746, 709.78, 2000), rng.normal(size=2000), rng.uniform(-746, -707, 500)])
    assert worst_ulps("exp", mpmath.exp, x) < 1.5


def test_log_of_any_size_and_near_one(rng):
    x = np.concatenate([2 ** rng.uniform(-1074, 1023, 1000), rng.uniform(0.5, 2, 3000), 1 + 1e-9 * rng.normal(size=99)])
    assert worst_ulps("log", mpmath.log, x) < 1.5


@pytest.mark.parametrize("name", ["sin", "cos"])
def test_sine_and_cosine_near_their_zeros_and_far_out(name, rng):
    zeros = np.round(2 ** rng.uniform(0, 31, 1000)) * (np.pi / 2)
    x = np.concatenate([rng.uniform(-10, 10, 2000), zeros, -(2 ** rng.uniform(-40, 40, 1000)), [1e22, 1e300]])
    assert worst_ulps(name, getattr(mpmath, name), x) < 2


def test_tanh_on_both_sides_of_its_seam(rng):
    x = np.concatenate([rng.uniform(-1, 1, 3000), rng.uniform(-25, 25, 500), 2 ** rng.uniform(-900, 0, 200)])
    assert worst_ulps("tanh", mpmath.tanh, x) < 2


def test_pow_with_results_of_any_size(rng):
    x = np.concatenate([2 ** rng.uniform(-1074, 1023, 1000), rng.uniform(0.5, 2, 3000)])
    assert worst_ulps("pow", mpmath.power, x, rng.uniform(-745, 709, len(x)) / np.log(x)) < 2


def test_hypot_neither_overflows_nor_underflows(rng):
    x = 2 ** rng.uniform(-1070, 1020, 2000)
    assert worst_ulps("hypot", mpmath.hypot, x, x * rng.normal(size=len(x))) < 1.5


@pytest.mark.parametrize("name", ["exp", "log", "sin", "cos", "tanh", "pow", "hypot"])
def test_edges_agree_with_numpy(name):
    reference = getattr(np, name)
    columns = [axis.ravel() for axis in np.meshgrid(*[EDGES] * reference.nin)]
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(compiled(name, *columns), reference(*columns), rtol=5e-16, atol=0)


def test_erfcx(rng):
    x = np.concatenate([rng.uniform(-26, 30, 500), rng.normal(size=300), 10 ** rng.uniform(-9, 9, 200)])
    assert worst_ulps("erfcx", lambda x: mpmath.exp(x * x) * mpmath.erfc(x), x) < 8
    np.testing.assert_allclose(compiled("erfcx", EDGES), special.erfcx(EDGES), rtol=1e-14, atol=1e-307)


def test_wofz_in_both_half_planes(rng):
    upper = 10 ** rng.uniform(-3, 3, 300) * np.exp(1j * rng.uniform(0, np.pi, 300))
    z = np.concatenate([upper, rng.uniform(-9, 9, 200) + 0j, rng.uniform(-5, 5, 100) - 3j * rng.random(100)])
    with mpmath.workprec(100):
        exact = [complex(mpmath.exp(-(point**2)) * mpmath.erfc(-1j * point)) for point in map(mpmath.mpc, z)]
    got = compiled("wofz_real", z.real, z.imag) + 1j * compiled("wofz_imag", z.real, z.imag)
    np.testing.assert_allclose(got, exact, rtol=2e-14)
    np.testing.assert_allclose(compiled("wofz_imag", [1e200, np.inf], [1, 1]), [1e-200 / np.sqrt(np.pi), 0], rtol=1e-15)


def test_digamma(rng):
    x = np.concatenate([rng.uniform(-20, 20, 300), 10 ** rng.uniform(-30, 300, 100)])
    np.testing.assert_allclose(compiled("digamma", x), [float(mpmath.digamma(v)) for v in x], rtol=2e-15, atol=3e-15)
