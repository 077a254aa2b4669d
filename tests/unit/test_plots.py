"""What the pictures show, read from their artists."""

import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.text import Text
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import fitd
from fitd.display.report import estimates
from tests.harness.pictures import artists, band, drawn, panels, words

pytestmark = pytest.mark.filterwarnings("error")
MODEL, START = "a*exp(-x/tau) + c", {"tau": 1}
X = np.linspace(0, 10, 40)


def noise(*shape):
    return np.random.default_rng(5).normal(0, 0.1, shape)


def decay(x, a=5.0, tau=2.0, c=1.0):
    return a * np.exp(-x / tau) + c


Y = decay(X) + noise(40)


def test_a_line_has_the_textbooks_bands_and_residuals():
    x = np.random.default_rng(1).permutation(X)
    y = 1 + 2 * x + noise(40)
    figure = fitd.fit("a + b*x", x, y).plot(level=0.95)
    line = stats.linregress(x, y)
    residuals = y - line.intercept - line.slope * x
    grid, fit = drawn(figure, "data", "fit")
    assert len(grid) > 500 and (np.diff(grid) > 0).all()
    assert_allclose(fit, line.intercept + line.slope * grid)
    assert_array_equal(drawn(figure, "data", "data"), [x, y])
    assert_allclose(drawn(figure, "residuals", "residuals"), [x, residuals], atol=1e-9)
    for name, own in ("95 % confidence", 0), ("95 % prediction", 1):
        at, low, high = band(figure, name)
        variance = residuals @ residuals / 38 * (own + 1 / 40 + (at - x.mean()) ** 2 / (40 * x.var()))
        assert_allclose((high - low) / 2, stats.t.ppf(0.975, 38) * np.sqrt(variance), rtol=1e-6)
    counts, edges, _ = panels(figure, "histogram")[0].patches[0].get_data()
    assert counts.sum() == 40 and edges[[0, -1]] == pytest.approx([residuals.min(), residuals.max()])


def test_a_start_at_the_minimum_draws_flat_tracks():
    figure = fitd.fit("a*exp(-x/tau)", X, 1000 * np.exp(-X / 2), start={"a": 1000.0001, "tau": 2}).plot()
    low, high = panels(figure, "parameters")[0].get_ylim()
    assert high - low > 0.019


def test_gavins_convergence_and_surface():
    result = fitd.fit(MODEL, X, Y, start=[3, 1, 0.5], sigma=0.1, opts=[0, 100])
    figure = result.plot(surface=("tau", "a"))
    calls = [step.n_evaluations for step in result.history]
    assert_array_equal(drawn(figure, "parameters", "tau"), [calls, [step.params["tau"] for step in result.history]])
    assert_array_equal(drawn(figure, "chi2", None), [calls, [step.reduced_chi2 for step in result.history]])
    assert_array_equal(drawn(figure, "damping", None), [calls, [step.damping for step in result.history]])
    mesh = panels(figure, "surface")[0].collections[0]
    tau, a = mesh.get_coordinates().data.transpose(2, 0, 1)[..., None]
    chi2 = (((decay(X, a, tau, result.params["c"]) - Y) / 0.1) ** 2).sum(axis=-1)
    assert_allclose(mesh.get_array(), chi2 - min(result.chi2, chi2.min()), rtol=1e-8, atol=1e-8)


def test_rows_left_out_or_played_down_are_marked():
    y = Y.copy()
    y[[5, 10, 39]] = np.nan, 9, -9999
    result = fitd.fit(MODEL, X, y, start=START, nan_policy="omit", exclude=(9, None), loss="cauchy", sigma=0.1)
    figure = result.plot()
    assert_array_equal(drawn(figure, "data", "not fitted")[0], X[X >= 9])
    assert_array_equal(drawn(figure, "data", "played down")[0], X[list(result.downweighted_rows)])
    assert drawn(figure, "data", "fit")[0].max() == X[X < 9].max()
    assert panels(figure, "data")[0].get_ylim()[0] > -10
    at, *edges = band(figure, "68.3 % confidence")
    assert_allclose(edges, result.bands(at).confidence_band)
    assert "Rows not fitted: 5 of 40" in words(figure) and "rows_omitted" in words(figure)
    assert "changed since" not in words(figure)


def test_an_unconverged_fit_says_so_and_has_no_bands():
    result = fitd.fit(decay, X, Y, start=[1, 9, 3], options=fitd.Options(max_iterations=1))
    figure = result.plot()
    assert set(artists(figure, "data")) == {"data", "fit"}
    grid, fit = drawn(figure, "data", "fit")
    assert_allclose(fit, decay(grid, **result.params))
    assert words(figure).startswith("Not ok: not converged") and "stopped_short" in words(figure)


def test_a_fit_without_errors_has_no_bands():
    figure = fitd.fit("a + b*x", [0, 1], [1, 3]).plot(surface=["a", "b"])
    assert set(artists(figure, "data")) == {"data", "fit"} and "no_degrees_of_freedom" in words(figure)


def test_data_that_changed_after_the_fit_are_noticed():
    y = Y.copy()
    result = fitd.fit(MODEL, X, y, start=START)
    y += 1
    assert "changed since the fit" in words(result.plot())


def test_a_function_of_all_of_x_is_drawn_only_at_the_data():
    result = fitd.fit(lambda x, a: a * np.cumsum(x), X, np.cumsum(X) + noise(40), start=[2])
    assert_allclose(drawn(result.plot(), "data", "fit"), [X, result.params["a"] * np.cumsum(X)])


def test_a_complex_fit_over_decades():
    w = np.geomspace(0.01, 100, 40)
    z = 5 / (1 + 2j * w) + noise(40, 2) @ [1, 1j]
    result = fitd.fit("r/(1 + 1j*x*tau)", w, z, start={"r": 4, "tau": 1})
    figure, (r, tau) = result.plot(), result.params.values()
    assert_array_equal(drawn(figure, "nyquist", "data"), [z.real, z.imag])
    assert_allclose(abs([1, 1j] @ drawn(figure, "nyquist", "fit") - r / 2), r / 2)
    grid, fit = drawn(figure, "imaginary", "fit")
    assert_allclose(fit, (r / (1 + 1j * grid * tau)).imag)
    assert_allclose(drawn(figure, "residuals", "imaginary")[1], (z - r / (1 + 1j * w * tau)).imag)
    assert panels(figure, "real")[0].get_xscale() == "log"


def test_an_image_scattered_points_and_more_variables():
    v, u = np.mgrid[:5.0, :8.0]
    z = 2 * u + 3 * v + noise(5, 8)
    result = fitd.fit("a*u + b*v", {"u": u, "v": v}, z, exclude={"u": (2, 3)})
    figure = result.plot()
    z[:, 2:4] = u[:, 2:4] = np.nan
    fit = result.params["a"] * u + result.params["b"] * v
    for role, values in ("data", z), ("fit", fit), ("residuals", z - fit):
        assert_allclose(artists(figure, role)[None].get_array().filled(np.nan), values)

    u, v, w = np.random.default_rng(2).uniform(size=(3, 40))
    scattered = artists(fitd.fit("a*u + b*v", {"u": u, "v": v}, Y).plot(), "data")[None]
    assert_array_equal(scattered.get_offsets().T, [u, v])
    assert_array_equal(scattered.get_array(), Y)

    result = fitd.fit(lambda x, a: a * x.sum(axis=0), np.array([u, v, w]), Y, start=[1])
    figure = result.plot()
    assert_allclose(drawn(figure, "data", "data"), [result.params["a"] * (u + v + w), Y])
    assert_array_equal(drawn(figure, "residuals", "residuals", 2)[0], w)


def test_a_global_fit_has_a_panel_each_up_to_a_cap():
    parts = [fitd.data_set("a + b*x", X + k, k + X + noise(40), rename={"a": f"a{k}"}) for k in range(13)]
    result = fitd.fit(parts)
    figure = result.plot()
    assert len(panels(figure, "data")) == 12 and "The first 12 data sets" in words(figure)
    at, *edges = band(figure, "68.3 % confidence", 7)
    assert at[[0, -1]].tolist() == [7, 17]
    assert_allclose(edges, result.bands(at, data_set=7).confidence_band)


def test_experiments_that_share_x_are_told_apart():
    y = decay(X)[:, None] + noise(40, 3)
    for figure in fitd.fit(MODEL, X, y, start=START).plot(), fitd.fit(MODEL, X, y.T, start=START).plot():
        assert_array_equal(drawn(figure, "data", "experiment 2"), [X, y[:, 2]])


def test_a_model_of_residuals_shows_them():
    result = fitd.fit(lambda a: a - Y, start=[0])
    assert_allclose(drawn(result.plot(), "residuals", "residuals"), [range(40), Y.mean() - Y], atol=1e-4)


def test_convolved_counts_have_deviance_residuals():
    response = np.exp(-((X - 1) ** 2) / 0.1)
    counts = np.random.default_rng(4).poisson(np.convolve(decay(X, 9000, 1, 0), response / response.sum())[:40] + 1)
    result = fitd.fit(MODEL, X, counts, start=[9000, 1, 1, 0], response=response, estimator="poisson")
    figure = result.plot()
    _, fit = drawn(figure, "data", "fit")
    deviance = 2 * (stats.poisson.logpmf(counts, counts) - stats.poisson.logpmf(counts, fit))
    assert deviance.sum() == pytest.approx(result.chi2)
    assert_allclose(drawn(figure, "residuals", "residuals")[1], np.sign(counts - fit) * np.sqrt(deviance), atol=1e-6)
    assert panels(figure, "data")[0].get_yscale() != "linear"


def test_a_deviance_is_named_without_the_data_at_hand():
    result = fitd.fit(MODEL, X, np.round(100 * Y), start=START, estimator="poisson")
    result.request = None
    assert "deviance/dof" in words(result.plot())


def test_a_million_points_are_thinned_but_keep_their_outlier(tmp_path):
    x = np.linspace(0, 10, 10**6)
    y = decay(x) + noise(10**6)
    y[654_321] = 4
    figure = fitd.fit(MODEL, x, y, start=START).plot(tmp_path / "fit.svg")
    shown = drawn(figure, "data", "data")
    assert shown.shape[1] < 10**5 and [x[654_321], 4] in shown.T.tolist()
    assert (tmp_path / "fit.svg").stat().st_size < 2e6


def test_formats_and_text_that_looks_like_markup(tmp_path):
    result = fitd.fit("_a + b*x", X, Y)
    for suffix, opening in ("PNG", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml"):
        figure = result.plot(tmp_path / f"fit.{suffix}", xlabel="$x_$ \\nosuch\0", ylabel="--> <b>&")
        assert (tmp_path / f"fit.{suffix}").read_bytes().startswith(opening)
    ElementTree.parse(tmp_path / "fit.svg")
    assert "$x_$ \\nosuch" in words(figure)
    assert [text.get_text() for text in panels(figure, "parameters")[0].get_legend().get_texts()] == ["_a", "b"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"path": "fit.jpg"}, "ends in .png, .svg or .pdf"),
        ({"path": "missing/fit.png"}, "cannot write 'missing/fit.png': No such file"),
        ({"surface": "a"}, "two different parameters"),
        ({"surface": ("a", "tua")}, "did you mean 'tau'"),
        ({"surface": ("a", "c")}, "'c' is not a free parameter"),
        ({"level": 95}, "level is a probability"),
    ],
)
def test_refusals(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(fitd.InvalidRequest, match=message):
        fitd.fit(MODEL, X, Y, start={"tau": 1, "c": 1}, fixed=["c"]).plot(**arguments)


def test_matplotlib_loads_on_use_and_keeps_its_state():
    script = """
import sys, fitd
result = fitd.fit("a + b*x", [0, 1, 2], [1, 2, 4])
result._repr_html_()
assert "matplotlib" not in sys.modules and "pandas" not in sys.modules
import matplotlib
before = dict(dict.items(matplotlib.rcParams))  # reading it the usual way would choose a backend
assert result.plot()._repr_png_().startswith(b"\\x89PNG")
assert dict(dict.items(matplotlib.rcParams)) == before and "matplotlib.pyplot" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_batch_as_distributions_and_as_maps():
    y = decay(X, tau=np.linspace(1, 3, 12)[:, None]) + noise(12, 40)
    y[4] = np.nan
    batch = fitd.fit_batch(MODEL, X, y, start=START)
    figure = batch.plot()
    assert_array_equal(drawn(figure, "values tau", "values"), np.delete([range(12), batch.params["tau"]], 4, axis=1))
    assert panels(figure, "histogram tau")[0].patches[0].get_data().values.sum() == 11
    assert [bar.get_width() for bar in panels(figure, "outcomes")[0].patches] == [11, 0, 0, 1]
    image = panels(batch.plot(shape=(3, 4)), "map tau")[0].images[0].get_array()
    assert_array_equal(image.filled(np.nan), batch.params["tau"].reshape(3, 4))
    assert "no values" in words(batch[4].plot())
    with pytest.raises(fitd.InvalidRequest, match="a product of 12"):
        batch.plot(shape=(5, 2))


def test_the_axes_show_the_range_that_was_fitted():
    y = np.where(X > 6, 1e3, Y)
    figure = fitd.fit(MODEL, X, y, start=START, include=(1, 5), exclude=(2, 2.4)).plot()
    for role in "data", "residuals":
        assert panels(figure, role)[0].get_xlim() == pytest.approx((0.96, 5.04))
    assert panels(figure, "data")[0].get_ylim()[1] < 6
    assert_array_equal(drawn(figure, "data", "not fitted")[0], X[(X >= 2) & (X <= 2.4)])


def test_long_values_are_whole_and_the_data_have_the_room():
    x = 1.119786603e9 + np.linspace(0, 10, 40)
    model = "a_rather_long_name_for_a_height*exp(-(x - centre_frequency)**2/2) + c"
    result = fitd.fit(
        model, x, 8.8e-12 * np.exp(-((x - x[20]) ** 2) / 2) + 1e-18 * noise(40), start={"centre_frequency": x[19]}
    )
    figure = result.plot()
    figure.draw_without_rendering()
    [values] = [text for text in figure.findobj(Text) if "centre_frequency =" in text.get_text()]
    assert values.get_window_extent().x1 < figure.bbox.x1 and values.get_fontsize() > 8
    assert all(name in values.get_text() and value in values.get_text() for name, value, *_ in estimates(result))
    heights = [panels(figure, role)[0].bbox.height for role in ("data", "chi2")]
    assert heights[0] > 3 * heights[1]
