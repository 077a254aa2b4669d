"""Poisson likelihood, robust losses, global fits, ranges and convolution."""

import numpy as np
import pytest
from scipy import optimize, special, stats

import fitd
from tests.harness.references import assert_agrees, by_scipy, flags

X = np.linspace(0, 10, 60)


def decay(x, a, tau, c):
    return a * np.exp(-x / tau) + c


@pytest.fixture(params=["a*exp(-x/tau) + c", decay], ids=["formula", "function"])
def model(request):
    return request.param


def test_poisson_agrees_with_the_likelihood_minimised_directly(model):
    y = np.random.default_rng(0).poisson(decay(X, 8, 2, 0.4))
    deviance = lambda p: 2 * special.kl_div(y, decay(X, *p)).sum()  # noqa: E731
    peer = optimize.minimize(deviance, [8, 2, 0.4], method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-12})
    result = fitd.fit(model, X, y, start=[3, 1, 1], estimator="poisson")
    assert (y == 0).sum() > 10 and not result.warnings and not result.errors_scaled
    assert [*result.params.values(), result.chi2] == pytest.approx([*peer.x, peer.fun], rel=1e-4)
    a, tau, _ = peer.x
    slopes = np.array([np.exp(-X / tau), a * X / tau**2 * np.exp(-X / tau), X**0])
    np.testing.assert_allclose(result.covariance, np.linalg.inv(slopes / decay(X, *peer.x) @ slopes.T), rtol=1e-3)


def test_poisson_is_unbiased_on_low_counts_where_root_y_weights_are_not():
    counts = np.random.default_rng(1).poisson(6 * np.exp(-X / 4), (600, 60))
    area = {"start": [5, 3], "derived": {"area": "a*tau*(1 - exp(-10/tau))"}}
    likely = [fitd.fit("a*exp(-x/tau)", X, y, estimator="poisson", **area) for y in counts]
    weighted = [fitd.fit("a*exp(-x/tau)", X, y, sigma=np.sqrt(np.maximum(y, 1)), **area) for y in counts]

    def bias(results):
        areas = np.array([result.derived["area"] for result in results])
        return (areas.mean() - 24 * (1 - np.exp(-2.5))) / (areas.std() / np.sqrt(len(areas)))

    assert abs(bias(likely)) < 3 and bias(weighted) < -20
    assert sum(bool(result.warnings) for result in likely) <= 3


@pytest.mark.parametrize("start", [{"m": 5.2, "w": 1}, {"h": 5, "m": 5.2, "w": 1, "c": 0.5}])
def test_poisson_with_no_background_at_all(start):
    y = np.random.default_rng(2).poisson(20 * np.exp(-((X - 5) ** 2) / 0.5))
    result = fitd.fit("h*exp(-(x-m)**2/(2*w**2)) + c", X, y, start=start, estimator="poisson", bounds={"c": (0, None)})
    assert result.converged and result.params["c"] < 1e-6
    assert result.params["m"] == pytest.approx(X @ y / y.sum(), abs=1e-4)


def test_poisson_notices_data_that_are_not_counts():
    y = 5 * np.random.default_rng(0).poisson(decay(X, 8, 2, 1))
    assert "chi2_implausible" in flags(fitd.fit("a*exp(-x/tau) + c", X, y, start={"tau": 1}, estimator="poisson"))


def spiked(seed=4):
    y = decay(X, 3, 2, 1) + np.random.default_rng(seed).normal(0, 0.05, 60)
    y[[7, 31, 50]] += 3, -2, 4
    return y


@pytest.mark.parametrize("given", [{"loss_scale": 0.1}, {"sigma": 0.05}, {}], ids=["scale", "sigma", "neither"])
@pytest.mark.parametrize("loss", ["huber", "soft_l1", "cauchy"])
def test_robust_fits_agree_with_scipy(model, loss, given):
    y = spiked()
    result = fitd.fit(model, X, y, start=[1, 1, 0], loss=loss, **given)
    residuals = lambda p: (decay(X, *p) - y) / given.get("sigma", 1)  # noqa: E731
    peer = optimize.least_squares(
        residuals, [3, 2, 1], loss=loss, f_scale=result.loss_scale, xtol=1e-15, ftol=1e-15, gtol=1e-15
    )
    assert result.converged and [*result.params.values(), result.chi2] == pytest.approx(
        [*peer.x, 2 * peer.cost], rel=1e-5
    )
    assert {7, 31, 50} <= set(result.downweighted_rows) and len(result.downweighted_rows) < 7


@pytest.mark.parametrize("loss", ["huber", "soft_l1", "cauchy"])
def test_robust_errors_match_the_scatter(loss):
    results = [fitd.fit("a*exp(-x/tau) + c", X, spiked(seed), start=[1, 1, 0], loss=loss) for seed in range(300)]
    scatter = np.std([result.params["tau"] for result in results])
    assert np.mean([result.stderr["tau"] for result in results]) == pytest.approx(scatter, rel=0.15)


def test_robust_scale_follows_the_units():
    small, large = (
        fitd.fit("a*exp(-x/tau) + c", X, unit * spiked(), start={"tau": 1}, loss="cauchy") for unit in (1e-9, 1e9)
    )
    assert large.loss_scale / small.loss_scale == pytest.approx(1e18) and large.params["tau"] == pytest.approx(
        small.params["tau"]
    )


def test_global_fit_equals_the_problem_stacked_by_hand(model):
    random, t = np.random.default_rng(5), np.linspace(0, 3, 20)
    first, second = decay(X, 3, 2, 1) + random.normal(0, 0.05, 60), 2 * t + 7 + random.normal(0, 0.2, 20)
    third = decay(t, 5, 2, 1) + random.normal(0, 0.1, 20)
    parts = [
        fitd.data_set(model, X, first, sigma=0.05),
        fitd.data_set("tau*t + d", t, second, sigma=0.2),
        fitd.data_set(model, t, third, sigma=0.1, rename={"a": "b"}),
    ]
    result = fitd.fit(parts, start={"a": 1, "tau": 1, "c": 0, "d": 0, "b": 1}, curve=True)

    def stacked(p):
        a, tau, c, d, b = p
        return np.r_[
            (decay(X, a, tau, c) - first) / 0.05, (tau * t + d - second) / 0.2, (decay(t, b, tau, c) - third) / 0.1
        ]

    assert_agrees(result, by_scipy(stacked, [3, 2, 1, 7, 5], scaled=False))
    assert result.dof == 95 and [len(curve.y) for curve in result.curves] == [60, 20, 20]


def test_ranges_choose_rows(model):
    y = spiked()
    keep = ((X <= 4) | (X >= 6)) & ~((X >= 1) & (X <= 1.5))
    y[30] = np.nan  # outside the ranges, so of no concern
    result = fitd.fit(model, X, y, start=[1, 1, 0], include=[(None, 4), (6, 10)], exclude=(1, 1.5))
    assert result.params == fitd.fit(model, X[keep], y[keep], start=[1, 1, 0]).params and result.n_points == keep.sum()


def lifetime_curve(x, shift):
    """An exponential through a Gaussian response, in closed form."""
    tau, width, lag = 2.0, 0.15, x - 3 - shift
    return (
        1000
        * 0.5
        * np.exp(width**2 / (2 * tau**2) - lag / tau)
        * special.erfc((width / tau - lag / width) / np.sqrt(2))
        + 5
    )


@pytest.mark.parametrize("shift", [0, 0.037, -0.11])
def test_convolution_recovers_lifetime_and_shift(shift):
    x = np.arange(1000) * 0.02
    response, y = 777 * np.exp(-((x - 3) ** 2) / (2 * 0.15**2)), lifetime_curve(x, shift)
    result = fitd.fit("a*exp(-x/tau) + c", x, y, response=response, start={"tau": 1}, include=(1, 18))
    assert result.params == pytest.approx({"a": 1000, "tau": 2, "c": 5, "shift": shift}, rel=3e-4, abs=5e-3)


@pytest.mark.parametrize("estimator", ["least_squares", "poisson"])
@pytest.mark.parametrize(("bins", "width", "bias"), [(4, 3, 1e-6), (1, 3, 1e-5), (1, 1.75, 2e-4)])
def test_a_lifetime_of_a_few_bins_is_not_biased(bins, width, bias, estimator):
    x = np.arange(200.0)
    y = 1e4 * bins * stats.exponnorm.pdf(x, bins / width, 30.57, width) + 5
    result = fitd.fit("exponential + constant", x, y, response=stats.norm.pdf(x, 30.2, width), estimator=estimator)
    assert [result.params["amplitude"], result.params["decay"]] == pytest.approx([1e4, bins], rel=bias)
    assert "response_unresolved" not in [warning.code for warning in result.warnings]


@pytest.mark.parametrize("center", [30.0, 30.25, 30.5])
def test_a_response_that_the_bins_do_not_resolve_is_flagged(center):
    x = np.arange(200.0)
    y, response = 1e4 * stats.exponnorm.pdf(x, 1 / 0.8, 30.57, 0.8) + 5, stats.norm.pdf(x, center, 0.8)
    result = fitd.fit("exponential + constant", x, y, response=response)
    assert "response_unresolved" in [warning.code for warning in result.warnings]
    assert fitd.fit_batch("exponential + constant", x, [y], response=response).warning_counts()["response_unresolved"]


def test_convolved_derivatives_match_differences():
    x = np.arange(400) * 0.05
    arguments = {"x": x, "y": np.random.default_rng(0).poisson(lifetime_curve(x, 0.03)), "estimator": "poisson"}
    arguments |= {"response": np.exp(-((x - 3) ** 2) / (2 * 0.15**2))}
    exact = fitd.fit("a*exp(-x/tau) + c", start={"tau": 1}, **arguments)
    registry = fitd.model("lifetime_test")(lambda x, a=500.0, tau=1.0: a * np.exp(-x / tau))
    by_differences = fitd.fit(f"{registry.fitd_name} + constant", start={"c": 3}, **arguments)
    assert not exact.warnings and by_differences.n_difference_jacobians > 0
    assert by_differences.params == pytest.approx(exact.params, rel=1e-4) and by_differences.stderr == pytest.approx(
        exact.stderr, rel=1e-3
    )


def own_jacobian(factor):
    def slopes(x, a, tau, c):
        return np.column_stack([np.exp(-x / tau), factor * a * x / tau**2 * np.exp(-x / tau), x**0])

    guess = lambda x, y: {"a": y[0] - y[-1], "tau": np.ptp(x) / 3, "c": y[-1]}  # noqa: E731
    return fitd.model("own_jacobian_test", jacobian=slopes, guess=guess)(lambda x, a, tau, c: decay(x, a, tau, c))


def test_python_model_with_its_own_jacobian_and_guess():
    result, exact = fitd.fit(own_jacobian(1), X, spiked()), fitd.fit("a*exp(-x/tau) + c", X, spiked(), start={"tau": 1})
    assert result.n_difference_jacobians == 0 and result.stderr == pytest.approx(exact.stderr, rel=1e-4)


def test_wrong_jacobian_is_not_passed_over():
    with pytest.raises(fitd.ModelError, match=r"does not match its values in tau$"):
        fitd.fit(own_jacobian(1.2), X, spiked(), start=[3, 2, 1])


def test_a_model_with_a_shift_of_its_own_takes_a_response():
    x = np.arange(600) * 0.02
    response, lag, width = np.exp(-((x - 1) ** 2) / 0.02), x - 1, 0.1
    onset = special.erfc(-(lag / width + 3j * width) / np.sqrt(2))
    y = (np.exp(1j * (3 * lag + 0.4) - (3 * width) ** 2 / 2) * onset).imag
    result = fitd.fit("sine", x, y, response=response)
    assert result.params == pytest.approx({"amplitude": 2, "frequency": 3, "shift": 0.4, "response_shift": 0}, abs=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_poisson_optimum_where_the_rate_touches_zero(seed):
    x = np.linspace(0, 20, 50)
    rate = lambda p: p[0] / p[2] / np.sqrt(2 * np.pi) * np.exp(-((x - p[1]) ** 2) / (2 * p[2] ** 2)) + p[3] * x + p[4]  # noqa: E731
    y = np.random.default_rng(seed).poisson(rate([10, 9, 1, 0.02, 0]))
    bounds = [(1, 50), (5, 15), (0.2, 3), (0, 1), (1e-14, 1)]
    peer = optimize.minimize(
        lambda p: 2 * special.kl_div(y, rate(p)).sum(), [10, 9, 1, 0.02, 0.01], bounds=bounds, tol=1e-13
    )
    result = fitd.fit("gaussian + linear", x, y, estimator="poisson")
    fitted = rate(list(result.params.values()))
    assert result.converged and result.chi2 == pytest.approx(2 * special.kl_div(y, fitted.clip(0)).sum())
    assert result.chi2 < peer.fun + 1e-5 and fitted.min() > -1e-15  # the peer's box lies within the allowed region
    assert list(flags(result)) == ["on_bound"] * int(peer.x[4] < 1e-9)


@pytest.mark.parametrize("loss", ["huber", "cauchy"])
@pytest.mark.parametrize(
    ("name", "curve", "truth"),
    [
        ("gaussian + constant", lambda x, a, m, s, c: a * stats.norm.pdf(x, m, s) + c, [1.0, 4.0, 0.4, 1.0]),
        ("sine + constant", lambda x, a, f, phase, c: a * np.sin(f * x + phase) + c, [1.0, 3.0, 0.5, 1.0]),
    ],
)
def test_spikes_far_above_the_signal_mislead_neither_the_guess_nor_the_fit(name, curve, truth, loss):
    x = np.linspace(0, 10, 120)
    y = curve(x, *truth) + np.random.default_rng(1).normal(0, 0.05, 120)
    y[[9, 30, 71, 100]] += 80, 120, -90, 150
    peer = optimize.least_squares(lambda p: curve(x, *p) - y, truth, loss=loss, f_scale=0.1, ftol=1e-14, xtol=1e-14)
    for start in None, truth:
        result = fitd.fit(name, x, y, start=start, loss=loss, loss_scale=0.1)
        assert list(result.params.values()) == pytest.approx(peer.x, rel=1e-3)


def test_rounded_data_that_hide_their_scatter_from_a_robust_loss_are_flagged():
    y = np.round(np.random.default_rng(0).normal(3, 0.4, len(X)))
    assert "give sigma or loss_scale" in fitd.fit("linear", X, y, loss="huber").warnings[-1].message
    assert not fitd.fit("linear", X, y, loss="huber", sigma=0.5).warnings


def test_a_faint_peak_of_counts_is_found_without_a_start():
    counts = np.random.default_rng(0).poisson(4.5 * stats.norm.pdf(X, 4, 0.6) + 0.05, (300, len(X)))
    guessed, started = (
        fitd.fit_batch("gaussian + constant", X, counts, start=start, estimator="poisson")
        for start in (None, [4.5, 4, 0.6, 0.05])
    )
    assert np.count_nonzero(guessed.chi2 > started.chi2 + 0.5) <= 1


def test_a_masked_value_of_a_model_is_not_a_number():
    with pytest.raises(fitd.InvalidRequest, match="not finite in rows 0-5"):
        fitd.fit(lambda x, a, x0: a * np.ma.log(x - x0), X, X, start=[1, 1])


@pytest.mark.parametrize("floor", [0, 1e-9], ids=["summed directly", "by the Fourier transform"])
def test_a_long_decay_under_a_gaussian_response_against_the_closed_form(floor):
    t, centre, width, life = np.arange(5000.0), 300, 20, 150
    y = (
        7 * np.exp((width / life) ** 2 / 2 - (t - centre) / life) * stats.norm.sf(width / life - (t - centre) / width)
        + 1
    )
    response = stats.norm.pdf(t, centre + 2.5, width) + floor * stats.norm.pdf(0, 0, width)
    result = fitd.fit("exponential + constant", t, y, response=response)
    assert result.params == pytest.approx({"amplitude": 7, "decay": life, "c": 1, "shift": -2.5}, rel=1e-4)
