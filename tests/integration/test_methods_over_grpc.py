"""Each option and each way of making residuals gives over gRPC the bits that it gives in process."""

import dataclasses

import numpy as np
import pytest

import fitd
from fitd import Options
from fitd.values.options import DAMPINGS, METHODS
from fitd.wire.batch import results_message
from tests.harness.fits import bits, decay
from tests.harness.references import bump

VALUES = {
    "method": "transtrum",
    "damping": "nielsen",
    "scaling": "relative",
    "bold": "best_2",
    "broyden_rank": 2,
    "min_gain": 0.5,
    "tolerance": 0,
    "max_iterations": 0,
    "max_seconds": 100,
}
CHOICES = [{"method": method} for method in METHODS] + [{"damping": damping} for damping in DAMPINGS]
for option in dataclasses.fields(Options):
    values = {bool: (False, True), int: (3,), float: (1.5,), str: ()}[option.metadata["type"]]
    CHOICES += [{option.name: value} for value in ([VALUES[option.name]] if option.name in VALUES else values)]

X, Y = decay()["x"], decay()["y"]
TABLES = {"s": (np.linspace(0, 6, 50), np.exp(-np.linspace(0, 6, 50)))}
REQUESTS = {
    "complex data": decay(y=Y * (1 + 0.5j), start={"a": 1 + 0j, "k": 1}),
    "complex variable": decay(x=X * (1 + 0.2j), y=Y * np.exp(-0.14j * X)),
    "complex parameters": decay(y=Y * np.exp(0.3j * X), start={"a": 1 + 1j, "k": 1 + 0j}, sigma=0.01),
    "several variables": decay("a*exp(-k*t) + c*u", x={"t": X, "u": np.cos(X)}, start={"k": 1}),
    "priors": decay(sigma=0.01, priors={"k": (0.71, 0.002)}),
    "covariance": decay(data_covariance=1e-4 * 0.5 ** abs(np.subtract.outer(range(40), range(40)))),
    "omitted rows": decay(y=np.where(X == 0, np.nan, Y), nan_policy="omit"),
    "on a bound": decay(bounds={"k": (0.8, None)}),
    "undetermined": decay("a*exp(b - k*x)", start={"a": 1, "b": 0, "k": 1}),
    "no start": decay(start=None),
    "noise": decay("a*exp(-(x - m)**2/w**2) + c", y=Y - 3 * np.exp(-0.7 * X), start=None),
    "rescued": decay("a*sin(w*x + p)", y=np.sin(11 * X) + Y - 3 * np.exp(-0.7 * X), start={"w": 5, "p": 0}),
    "steps": decay("u = k*x; a*i0e(u)/i0(u) + c", start={"k": 0.3}),
    "equations": decay("A' = -k*A; A(0) = a; A", start={"a": 1, "k": 1}),
    "a table": decay("a*s(k*x)", tables=TABLES, start={"k": 1}),
    "errors of x": decay(sigma=0.01, sigma_x=0.01 + X / 100),
    "bins": decay(bin_width=0.1),
    "saturation": decay(saturation=2.5),
    "period": decay(response=np.exp(-8 * (X - 1) ** 2), period=5),
    "search": bump(bounds={"m": (0, 10), "w": (-3, 3)}, options=Options(search=20, seed=7)),
}


def assert_same(client, arguments):
    remote, local = client.fit(**arguments), fitd.fit(**arguments)
    assert (remote.params, remote.minima, remote.warnings) == (local.params, local.minima, local.warnings)
    assert (remote.ok, remote.notes) == (local.ok, local.notes)
    np.testing.assert_equal(remote.stderr, local.stderr)
    assert bits(remote) == bits(local)


@pytest.mark.parametrize("choice", CHOICES, ids=str)
def test_options(client, choice):
    assert_same(client, bump(options=Options(**choice)))


@pytest.mark.parametrize("name", REQUESTS)
def test_requests(client, name):
    assert_same(client, REQUESTS[name])


@pytest.mark.parametrize("name", list(REQUESTS)[-8:-1])
def test_batches_of_instruments(client, name):
    random, arguments = np.random.default_rng(0), dict(REQUESTS[name])
    arguments["y"] = random.normal(Y, 0.01, (50, 40))
    for field in {"sigma_x", "bin_width"} & set(arguments):
        arguments[field] = random.uniform(0.01, 0.1, (50, 40))
    remote, local = client.fit_batch(**arguments), fitd.fit_batch(**arguments)
    assert local.converged.all() and remote.values.tobytes() == local.values.tobytes()


def test_a_registered_model_carries_its_tables(client):
    client.register_model("templated", "a*s(k*x)", defaults={"k": 1}, tables=TABLES)
    assert client.fit("templated", X, Y).params == pytest.approx(fitd.fit(**REQUESTS["a table"]).params)


def test_a_batch_has_the_verdicts_and_the_notes_that_it_has_in_process(client):
    noise = np.random.default_rng(0).normal(0, 0.1, (6, 40))
    arguments = {
        "model": "a*sin(w*x + p)",
        "x": X,
        "y": noise + np.outer([0, 1] * 3, np.sin(11 * X)),
        "start": {"w": 5},
    }
    remote, local = client.fit_batch(**arguments), fitd.fit_batch(**arguments)
    assert remote.ok.tolist() == local.ok.tolist() == [False, True] * 3 == list(results_message(remote, 0).ok)
    assert list(remote.notes) == list(local.notes) and list(remote.warnings) == list(local.warnings)


@pytest.mark.parametrize(
    ("choice", "words"), [({"estimator": "poisson"}, "the Poisson deviance"), ({"loss": "huber"}, "summed huber loss")]
)
def test_a_stored_result_says_what_its_chi2_is(client, choice, words):
    job = client.submit(**decay(y=np.round(100 * abs(Y)), **choice))
    assert words in str(client.job(job.id).result())
