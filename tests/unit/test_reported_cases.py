"""Inputs of the kinds that other fitters' users have reported: each is fitted right, or has the warning that is due."""

import json

import numpy as np
import pytest

import fitd

SINE = "sine + constant"


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def having(batch, code):
    return np.array([code in {each.code for each in own} for own in batch.warnings])


def silently_off(batch, name, true):
    values, errors = (batch.params | batch.derived)[name], (batch.stderr | batch.derived_stderr)[name]
    return np.count_nonzero(batch.ok & (abs(values - true) > 5 * errors))


def test_two_lines_on_one_centre_keep_their_labels(rng):
    x, h = np.linspace(0, 20, 120), np.linspace(0.4, 1.6, 100)[:, None]
    y = h / (1 + ((x - 10) / 0.4) ** 2) + (2 - h) / (1 + ((x - 10) / 2.5) ** 2) + rng.normal(0, 0.02, (100, 120))
    batch = fitd.fit_batch("lorentzian + lorentzian + constant", x, y)
    assert (
        batch.ok.all()
        and (batch.params["lorentzian1_sigma"] < 1).all()
        and (batch.params["lorentzian2_sigma"] > 2).all()
    )


def test_a_chain_is_rescued_after_a_jump(rng):
    x, true = np.linspace(0, 20, 60), np.repeat([3.0, 4.0], 20)
    batch = fitd.fit_batch(SINE, x, np.sin(true[:, None] * x) + rng.normal(0, 0.05, (40, 60)), chain=True)
    assert batch.ok.all() and batch.params["frequency"] == pytest.approx(true, abs=0.01)
    assert [note.code for note in batch.notes[20]] == ["rescued"]


def test_coarse_bins(rng):
    edges = np.arange(-10.5, 11)
    y = [np.histogram(np.r_[rng.normal(0.2, 0.8, 20000), rng.uniform(-10.5, 10.5, 60)], edges)[0] for _ in range(40)]
    assert having(fitd.fit_batch("gaussian + constant", edges[1:] - 0.5, y, estimator="poisson"), "coarse_bins").all()


def test_a_frequency_started_15_percent_off(rng):
    x, true = np.linspace(0, 20, 41), rng.uniform(2.5, 4, 40)
    y = np.sin(true[:, None] * x + 0.4) + rng.normal(0, 0.05, (40, 41))
    batch = fitd.fit_batch(SINE, x, y, start={"frequency": 1.15 * true})
    assert batch.ok.all() and batch.params["frequency"] == pytest.approx(true, abs=0.01)


@pytest.mark.parametrize(("points", "span", "true", "bounds"), [(50, 50, 16, (12, 20)), (40, 100, 7.3, (0, None))])
def test_random_times_resolve_a_fast_wave(rng, points, span, true, bounds):
    x = np.sort(rng.uniform(0, span, (40, points)))
    batch = fitd.fit_batch(SINE, x, np.sin(true * x + 0.4) + rng.normal(0, 0.05, x.shape), bounds={"frequency": bounds})
    assert batch.ok.all() and batch.params["frequency"] == pytest.approx(true, abs=0.01)


def test_a_peak_narrower_than_the_sampling(rng):
    x = np.arange(40.0)
    y = 10 * np.exp(-(((x - 20 - rng.uniform(-0.5, 0.5, (200, 1))) / 0.3) ** 2) / 2) + rng.normal(0, 0.1, (200, 40))
    batch = fitd.fit_batch("gaussian + constant", x, y, sigma=0.1)
    assert silently_off(batch, "amplitude", 7.52) == 0 and having(batch, "undersampled").mean() > 0.5


def test_a_squared_width_keeps_its_sign(rng):
    x = np.linspace(0, 30, 60)
    y = 1 / (1 + ((x - rng.uniform(11, 19, (300, 1))) / 0.7) ** 2) + rng.normal(0, 0.03, (300, 60))
    for sign in 1, -1:
        batch = fitd.fit_batch("a/(1 + ((x - m)/s)**2) + c", x, y, start={"m": 15, "s": 3 * sign})
        assert batch.ok.mean() > 0.98 and batch.params["s"] == pytest.approx(0.7 * sign, rel=0.2)


def test_doses_that_reach_no_plateau(rng):
    x = np.geomspace(0.001, 10, 9)
    batch = fitd.fit_batch("dose_response", x, 100 / (1 + x / 30) + rng.normal(0, 2, (200, 9)), sigma=2)
    assert silently_off(batch, "ec50", 30) <= 2 and having(batch, "errors_unreliable").any()


def test_noise_alone(rng):
    batch = fitd.fit_batch("gaussian + constant", np.linspace(0, 10, 101), rng.normal(5, 1, (300, 101)), sigma=1.0)
    assert having(batch, "no_signal").mean() >= 0.98


def test_a_peak_past_the_edge(rng):
    x = np.linspace(0, 10, 50)
    y = np.exp(-((x - 11.3) ** 2) / 2) + rng.normal(0, 0.03, (200, 50))
    assert silently_off(fitd.fit_batch("gaussian + constant", x, y, sigma=0.03), "amplitude", 2.5066) <= 2


def test_a_narrow_peak_started_elsewhere(rng):
    x, true = np.linspace(0, 100, 60), rng.uniform(10, 90, 40)
    y = np.exp(-((x - true[:, None]) ** 2) / 2) + rng.normal(0, 0.05, (40, 60))
    batch = fitd.fit_batch("a*exp(-(x - m)**2/(2*s**2)) + c", x, y, start={"m": 50, "s": 2})
    assert batch.params["m"] == pytest.approx(true, abs=0.9)


def test_sigma_from_the_root_of_few_counts(rng):
    x = np.linspace(0, 10, 600)
    rates = 20 + 60 * np.exp(-(((x - 5) / 0.5) ** 2) / 2)
    few, many = rng.poisson(rates, (20, 600)), rng.poisson(1000 * rates, (20, 600))
    for y, sigma in (few, few**0.5), (few, (few + 1) ** 0.5), (few / 60, few**0.5 / 60):
        assert having(fitd.fit_batch("gaussian + constant", x, y, sigma=sigma), "sqrt_sigma").all()
    assert fitd.fit_batch("gaussian + constant", x, many, sigma=many**0.5).ok.all()
    assert 'estimator="poisson"' in fitd.fit("gaussian + constant", x, few[0], sigma=few[0] ** 0.5).findings[0].message


@pytest.mark.parametrize("level", [255, 301])
def test_a_clipped_spot(rng, level):
    a = np.arange(11.0)
    y = rng.poisson(20 + 500 * np.exp(-((a - 5.2) ** 2 + (a[:, None] - 4.7) ** 2) / (2 * 1.4**2)), (40, 11, 11))
    fit = lambda y: fitd.fit_batch("gaussian_2d + constant", {"x": a, "y": a[:, None]}, y)  # noqa: E731
    assert having(fit(np.minimum(y, level)), "clipped").all() and not having(fit(y), "clipped").any()


def test_a_search_returns_the_alias_under_the_nyquist_limit(rng):
    x = np.linspace(0, 60, 120)
    y, start = np.sin(2.3 * x + 0.4) + rng.normal(0, 0.1, (30, 120)), {"w": rng.uniform(1.6, 3, 30), "p": 0}
    batch = fitd.fit_batch("a*sin(w*x + p) + c", x, y, start=start, options=fitd.Options(search=50))
    assert batch.ok.all() and batch.params["w"] == pytest.approx(2.3, abs=0.01)


def test_each_row_on_its_own_x(rng):
    x = np.linspace(0, 10, 50) + rng.uniform(0, 1, (6, 1))
    batch = fitd.fit_batch("gaussian + constant", x, np.exp(-((x - 5) ** 2) / 2) + rng.normal(0, 0.02, x.shape))
    assert batch.ok.all() and batch.params["center"] == pytest.approx(5, abs=0.05)


def test_a_valley_without_an_end(reference_data):
    case = json.loads((reference_data / "valley.json").read_text())
    result = fitd.fit(case["model"], case["x"], case["y"], sigma=case["sigma"], start=case["start"])
    assert result.chi2 == pytest.approx(case["best_chi2"], rel=1e-6) and result.n_evaluations <= 500
    assert [each.parameters for each in result.warnings if each.parameters] == [("A",)]
    assert np.isnan(result.stderr["A"]) and result.stderr["X0"] < 10
