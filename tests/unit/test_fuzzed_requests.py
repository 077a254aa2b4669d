"""Whatever a message holds, it is fitted or refused."""

import contextlib
import math
import warnings

from google.protobuf.message import DecodeError
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import fitd
from fitd.display.report import as_dict
from fitd.fitting import pipeline
from fitd.fitting.plan import make_plan
from fitd.result import fit_result
from fitd.v1 import spec_pb2
from fitd.values.limits import Limits
from fitd.values.options import DAMPINGS, METHODS
from fitd.wire.result import result_message
from fitd.wire.spec import get_spec

LIMITS = Limits(max_iterations=3000, max_search=5, max_points=1000)
SEEDED = {"derandomize": True, "deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
SIZE = 8

odd = st.sampled_from([0.0, -1.0, 1.0, 2.0, 0.5, math.nan, math.inf, -math.inf, 1e300, 1e-300, 5e-324, 1e30])
number = st.floats(0.1, 5) | st.floats(0.1, 5) | odd
name = st.sampled_from(["a", "k", "c", "a", "k", "x", "shift", "", "a.real", "*", "é\0"])
column = st.lists(st.floats(0.1, 5), min_size=SIZE, max_size=SIZE)
array = st.fixed_dictionaries(
    {"values": column | column | st.lists(number, min_size=SIZE, max_size=SIZE) | st.lists(number, max_size=3)},
) | st.fixed_dictionaries(
    {"values": column},
    optional={"imag": column, "shape": st.sampled_from([[2, 4], [8, 1], [-1, 8], [2**40, 0], [1] * 70])},
)
values = st.fixed_dictionaries({"named": st.dictionaries(name, number, max_size=2)}) | st.fixed_dictionaries(
    {"ordered": st.lists(number, max_size=4)},
    optional={"ordered_imag": st.dictionaries(st.integers(0, 3), number, max_size=1)},
)
formula = st.sampled_from(["2*k", "a + c", "1/c", "sqrt(-k)", "1j*a", "k", "(", "gamma(a)", "1"])
named_arrays = st.lists(st.fixed_dictionaries({"name": name, "array": array}), max_size=2)
formulas = st.lists(st.fixed_dictionaries({"name": name | st.just("z"), "formula": formula}), max_size=2)
ranges = st.lists(st.fixed_dictionaries({}, optional={"variable": name, "low": number, "high": number}), max_size=2)
OF_DATA = dict.fromkeys(("x", "y", "sigma", "weight", "data_covariance", "response"), array) | {
    "model": st.sampled_from(
        ["a*x**k + c", "a*exp(1j*k*x) + c", "a + k + c", "a*0 + k*0 + c*0 + x", "gaussian + linear", "", "x"]
    ),
    "variables": named_arrays,
    "constants": named_arrays,
    "include": ranges,
    "exclude": ranges,
    "rename": st.dictionaries(name, name, max_size=2),
}
OF_FIT = dict.fromkeys(("start", "lower", "upper", "dp"), values) | {
    "fixed": st.lists(name, max_size=3),
    "profile": st.lists(name, max_size=2),
    "tied": formulas,
    "derived": formulas,
    "priors": st.dictionaries(name, st.fixed_dictionaries({"mean": number, "sigma": number}), max_size=2),
    "estimator": st.sampled_from(["poisson", "poisson", "?"]),
    "loss": st.sampled_from(["huber", "cauchy", "soft_l1"]),
    "loss_scale": number,
    "absolute_sigma": st.booleans(),
    "nan_policy": st.just("omit"),
    "opts": st.fixed_dictionaries({"values": st.lists(number, max_size=11)}),
    "options": st.fixed_dictionaries(
        {},
        optional={"method": st.sampled_from(METHODS), "damping": st.sampled_from(DAMPINGS), "search": st.integers(0, 6)}
        | dict.fromkeys(("initial_damping", "tolerance", "max_damping", "max_seconds", "damping_up"), number)
        | dict.fromkeys(("broyden", "acceleration", "retry"), st.booleans()),
    ),
    "curve": st.booleans(),
    "curve_x": array,
    "curve_variables": named_arrays,
    "level": number,
}


def some(fields, most):
    pairs = st.sampled_from(sorted(fields)).flatmap(lambda field: st.tuples(st.just(field), fields[field]))
    return st.lists(pairs, max_size=most).map(dict)


def spec_with(data_changes=({},), **changes):
    """A sound fit, with a few fields changed: wholly random ones would all be refused at the door."""
    x = [0.5 * k for k in range(SIZE)]
    sound = {"model": "a*exp(-k*x) + c", "x": {"values": x}, "y": {"values": [4, 3, 2.1, 1.8, 1.3, 1.2, 1.1, 0.9]}}
    return spec_pb2.FitSpec(
        **{"data": [sound | each for each in data_changes], "start": {"ordered": [2, 1, 1]}} | changes
    )


def fit_or_refuse(spec):
    with warnings.catch_warnings(), contextlib.suppress(fitd.InvalidRequest):
        warnings.simplefilter("error")
        result = fit_result(pipeline.run(make_plan(get_spec(spec), limits=LIMITS)))
        assert result_message(result).SerializeToString() and str(result) and as_dict(result)
        assert result.converged or result.warnings


@settings(max_examples=600, **SEEDED)
@given(st.lists(some(OF_DATA, 2), min_size=1, max_size=2), some(OF_FIT, 3))
def test_odd_fields(data_changes, changes):
    fit_or_refuse(spec_with(data_changes, **changes))


@settings(max_examples=400, **SEEDED)
@given(st.lists(st.tuples(st.integers(0, 10_000), st.integers(0, 255)), min_size=1, max_size=3))
def test_damaged_bytes(changes):
    data = bytearray(spec_with(curve=True, fixed=["c"], upper={"named": {"k": 9}}).SerializeToString())
    for place, byte in changes:
        data[place % len(data)] = byte
    with contextlib.suppress(DecodeError):
        fit_or_refuse(spec_pb2.FitSpec.FromString(bytes(data)))
