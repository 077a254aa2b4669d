"""Pictures and bands of fits that the service made."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fitd
from fitd.models.registry import DEFAULT_REGISTRY
from tests.harness.pictures import artists, band, drawn, panels, words

X = np.linspace(0, 5, 30)
Y = 3 * np.exp(-0.7 * X) + np.random.default_rng(1).normal(0, 0.05, 30)


def test_a_stored_job_is_drawn_with_its_own_version_of_the_model(service, client):
    client.register_model("drawn_decay", "a*exp(-k*x)")
    job = client.submit("drawn_decay", X, Y, start=[1, 1])
    a, k = job.result().params.values()
    client.register_model("drawn_decay", "a/(1 + k*x)")
    with fitd.Client(service.address) as other:
        assert "use job.plot()" in words(other.job(job.id).result().plot())
        figure = other.job(job.id).plot(surface=("a", "k"), xlabel="time")
        with pytest.raises(fitd.InvalidRequest, match="shape does not apply"):
            other.job(job.id).plot(shape=(1, 1))
    grid, fit = drawn(figure, "data", "fit")
    assert_allclose(fit, a * np.exp(-k * grid))
    assert_array_equal(drawn(figure, "data", "data"), [X, Y])
    assert panels(figure, "surface") and "time" in words(figure)


def test_a_result_has_bands_after_its_client_has_closed(service):
    with fitd.Client(service.address) as client:
        client.register_model("banded_decay", "a*exp(-k*x)")
        result = client.fit("banded_decay + constant", X, Y, start={"a": 1, "k": 1})
    at, *edges = band(result.plot(), "68.3 % confidence")
    expected = fitd.fit("a*exp(-k*x) + c", X, Y, start={"k": 1}).bands(at).confidence_band
    assert_allclose(edges, expected, atol=1e-5)
    assert_allclose(result.bands(at).confidence_band, expected, atol=1e-5)


def test_a_python_model_is_drawn_as_far_as_it_is_known_here(client, monkeypatch):
    monkeypatch.setattr(DEFAULT_REGISTRY, "_python", {})
    result = client.fit("py_decay", X, Y, start=[1, 1])
    figure, expected = result.plot(surface=("a", "k")), result.params["a"] * np.exp(-result.params["k"] * X)
    assert set(artists(figure, "data")) == {"data"} and panels(figure, "chi2")
    assert "exists only on the service" in words(figure) and "surface is not drawn" in words(figure)
    with pytest.raises(fitd.ModelError, match="curve=True"):
        result.bands()

    figure = client.fit("py_decay", X, Y, start=[1, 1], curve=True).plot()
    assert_allclose(drawn(figure, "data", "fit"), [X, expected])
    assert_allclose(drawn(figure, "residuals", "residuals")[1], Y - expected)
    figure = client.fit("py_decay", X, Y, start=[1, 1], curve_x=X[::-2]).plot()
    assert_allclose(drawn(figure, "data", "fit"), [X[1::2], expected[1::2]])

    fitd.model("py_decay", version=2)(lambda x, a, k: a * x + k)
    assert "exists only on the service" in words(result.plot())
    fitd.model("py_decay")(lambda x, a, k: a * np.exp(-k * x))
    assert_allclose(result.bands().y, expected)


def test_a_stored_batch_is_drawn(client):
    job = client.submit_batch("a*exp(-k*x)", X, np.outer(range(1, 7), Y), start={"k": 1})
    image = panels(client.job(job.id).plot(shape=(2, 3)), "map a")[0].images[0].get_array()
    assert_array_equal(image, job.result().params["a"].reshape(2, 3))
    with pytest.raises(fitd.InvalidRequest, match="level does not apply"):
        job.plot(level=0.9)
