"""`fitd.bluesky.LiveFit` under a real RunEngine, against Bluesky's own."""

import os
import socket
import subprocess
import sys
import threading

os.environ["OPHYD_CONTROL_LAYER"] = "dummy"  # read on import; any other layer searches the network for EPICS

import bluesky.callbacks
import lmfit
import numpy as np
import psutil
import pytest
from bluesky import RunEngine
from bluesky.callbacks import mpl_plotting
from bluesky.plans import grid_scan, scan
from bluesky.utils import DuringTask
from lmfit import models
from matplotlib.figure import Figure
from ophyd.sim import SynAxis, SynSignal

import fitd
from fitd.bluesky import LiveFit, LiveFitPlot

X, GUESS = {"x": "motor"}, {"A": 8, "x0": 0.1, "sigma": 1.2}


def gaussian(x, A, x0, sigma):
    return A * np.exp(-((x - x0) ** 2) / (2 * sigma**2))


def peak(x):
    return gaussian(x, 10, 0.3, 0.9)


def by_loop(x, A, x0, sigma):
    return np.array([gaussian(each, A, x0, sigma) for each in x])


def reading(curve):
    """With noise that is the same whenever a place is read."""
    return lambda *at: curve(*at) + np.random.default_rng(abs(hash(at))).normal(0, 0.05)


@pytest.fixture(scope="module")
def engine():
    engine = RunEngine({}, context_managers=[], during_task=DuringTask())
    yield engine
    engine.loop.call_soon_threadsafe(engine.loop.stop)


@pytest.fixture
def run(engine):
    def run(*callbacks, curve=peak, points=15):
        motor, statuses = SynAxis(name="motor"), []
        detector = SynSignal(lambda: reading(curve)(motor.position), name="det")
        error = SynSignal(lambda: 0.05 + 0.01 * abs(motor.position), name="error")
        subscribers = {"all": list(callbacks), "stop": [lambda _, doc: statuses.append(doc["exit_status"])]}
        engine(scan([detector, error], motor, -3, 4, points), subscribers)
        assert statuses == ["success"]

    return run


@pytest.fixture(params=["here", "on a service"])
def where(request):
    """Patience enough for a busy machine, so that each point is fitted before the next."""
    return {"patience": 60} | ({} if request.param == "here" else {"client": request.getfixturevalue("client")})


def after_events(action):
    return lambda name, doc: action(doc) if name == "event" else None


def assert_same(result, expected):
    assert result.ok and result.success and result.ndata == expected.ndata and result.nvarys == expected.nvarys
    for name, parameter in expected.params.items():
        assert result.params[name].value == pytest.approx(parameter.value, abs=0.01 * parameter.stderr + 1e-12), name
        assert result.params[name].stderr == pytest.approx(parameter.stderr, rel=0.01), name
    assert result.chisqr == pytest.approx(expected.chisqr, rel=1e-5)
    np.testing.assert_allclose(result.best_fit, expected.best_fit, atol=1e-3)


def hinted():
    model = lmfit.Model(gaussian, prefix="p_")
    model.set_param_hint("sigma", value=0.9, vary=False)
    model.set_param_hint("area", expr="p_A*p_sigma*sqrt(2*pi)")
    return model


CASES = {
    "function": lambda: (lmfit.Model(gaussian), GUESS | {"sigma": lmfit.Parameter("sigma", 1.2, min=0)}, peak),
    "hints": lambda: (hinted(), {"p_A": 8, "p_x0": 0.1}, peak),
    "tie": lambda: (lmfit.Model(gaussian), {"A": 8, "x0": 0.2, "sigma": lmfit.Parameter("sigma", expr="3*x0")}, peak),
    "composite": lambda: (
        models.VoigtModel(prefix="v_") + models.PolynomialModel(1, prefix="b_"),
        {"v_amplitude": 24, "v_center": 0.2, "v_sigma": 0.7, "b_c0": 1.8, "b_c1": 0.2},
        lambda x: lmfit.lineshapes.voigt(x, 25, 0.3, 0.6) + 2 + 0.3 * x,
    ),
    "expression": lambda: (models.ExpressionModel("A*exp(-(x - x0)**2/(2*sigma**2))"), GUESS, peak),
}


@pytest.mark.parametrize("case", CASES)
def test_lmfit_models_give_what_bluesky_gives(run, where, case):
    model, guess, curve = CASES[case]()
    ours = LiveFit(model, "det", X, guess, update_every=5, **where)
    theirs = bluesky.callbacks.LiveFit(model, "det", X, guess, update_every=None)
    run(ours, theirs, curve=curve)
    assert_same(ours.result, theirs.result)
    assert ours.result.values.keys() == theirs.result.values.keys() and ours.ydata == theirs.ydata
    assert ours.result.best_values == pytest.approx(theirs.result.best_values, abs=1e-3)
    np.testing.assert_allclose(ours.result.eval(x=np.array([0.7])), theirs.result.eval(x=np.array([0.7])), atol=1e-3)
    assert all(name in ours.result.fit_report() for name in theirs.result.params)


SHAPES = "Gaussian Lorentzian PseudoVoigt Constant Linear Quadratic Exponential PowerLaw Sine Lognormal Bose Fermi"
FORMS = "erf", "logistic", "atan", "linear"
BUILT_IN = [
    *(getattr(models, f"{name}Model")() for name in (*SHAPES.split(), "SkewedGaussian", "Pearson4")),
    *(kind(form=form) for kind in (models.StepModel, models.RectangleModel) for form in FORMS),
]


@pytest.mark.parametrize("model", BUILT_IN, ids=lambda model: model.name)
def test_built_in_models_keep_their_meaning(model):
    truth, x = model.make_params(), np.linspace(0.1, 4, 30)
    for parameter in (each for each in truth.values() if each.vary):
        parameter.value = {"center2": 3, "sigma1": 0.3, "sigma2": 0.4}.get(parameter.name, 0.8 * parameter.value + 0.55)
    fit = LiveFit(model, "det", X, truth, patience=60)
    for at, y in zip(x, model.eval(truth, x=x), strict=True):
        fit.update_caches(y, {"x": at})
    fit.update_fit()
    assert fit.wait().values == pytest.approx(truth.valuesdict(), rel=1e-6)


@pytest.mark.parametrize("model", ["A*exp(-(x - x0)**2/(2*sigma**2))", gaussian])
def test_models_and_keywords_of_fitd(run, where, model):
    ours = LiveFit(model, "det", X, GUESS, sigma="error", absolute_sigma=False, update_every=None, **where)
    run(ours)
    x = np.array(ours.independent_vars_data["x"])
    expected = lmfit.Model(gaussian).fit(ours.ydata, x=x, weights=1 / (0.05 + 0.01 * abs(x)), **GUESS)
    assert_same(ours.result, expected)
    np.testing.assert_allclose(ours.result.model.eval(x=x / 2, **GUESS), gaussian(x / 2, **GUESS))


def test_a_model_that_is_no_formula_is_called_here_and_refused_for_a_service(run, client):
    model, guess = lmfit.Model(by_loop) + models.ConstantModel(prefix="b_"), GUESS | {"b_c": 0.1}
    ours = LiveFit(model, "det", X, guess, update_every=None, patience=60)
    theirs = bluesky.callbacks.LiveFit(model, "det", X, guess, update_every=None)
    run(ours, theirs)
    assert_same(ours.result, theirs.result)
    with pytest.raises(fitd.InvalidRequest, match="by_loop cannot be made a formula"):
        LiveFit(model, "det", X, guess, client=client)


def test_fits_come_when_those_of_bluesky_do_and_each_run_starts_afresh(run, where):
    model, seen = models.LinearModel(), []
    fits = LiveFit(model, "det", X, update_every=3, **where), bluesky.callbacks.LiveFit(model, "det", X, update_every=3)
    for _ in range(2):
        run(*fits, after_events(lambda _: seen.append([f.result and f.result.ndata for f in fits])), points=9)
    assert all(ours == theirs for ours, theirs in seen) and fits[0].result.ndata == 9


def test_two_variables(engine, where):
    u, v = SynAxis(name="u"), SynAxis(name="v")
    detector = SynSignal(lambda: 2 * u.position - 3 * v.position, name="det")
    fit = LiveFit("a*p + b*q", "det", {"p": "u", "q": "v"}, {"a": 1, "b": 1}, **where)
    engine(grid_scan([detector], u, 1, 2, 2, v, 0, 1, 3), fit)
    assert fit.result.values == pytest.approx({"a": 2, "b": -3})


@pytest.mark.parametrize("plot", [mpl_plotting.LiveFitPlot, LiveFitPlot])
@pytest.mark.parametrize("model", [lmfit.Model(gaussian), "A*exp(-(x - x0)**2/(2*sigma**2))"], ids=["lmfit", "formula"])
def test_plots_draw_the_fit_and_the_guess(run, where, plot, model):
    picture = plot(LiveFit(model, "det", X, GUESS, update_every=7, **where), ax=Figure().subplots())
    run(picture)
    x, y = picture.current_line.get_data()
    np.testing.assert_allclose(y, peak(x), atol=0.15)
    np.testing.assert_allclose(picture.init_guess_line.get_ydata(), gaussian(np.linspace(-3, 4, 100), **GUESS))


def test_a_failing_fit_aborts_nothing_and_leaves_no_result(run, caplog):
    def fragile(x, A, x0, sigma):
        if len(x) > 10 and x[1] == -2.5:  # the scan's places, not the plot's
            raise RuntimeError("out of order")
        return gaussian(x, A, x0, sigma)

    fit, seen = LiveFit(lmfit.Model(fragile), "det", X, GUESS, patience=60), []
    picture = LiveFitPlot(fit, ax=Figure().subplots())
    run(picture, after_events(lambda _: seen.append(fit.result is not None)))
    assert seen[9:] == [True] + [False] * 5 and fit.result is None and not len(picture.current_line.get_xdata())
    assert "out of order" in str(fit.error) and "out of order" in caplog.text


def test_bad_readings_are_left_out(run, where):
    fit, absent = LiveFit(gaussian, "det", X, GUESS, update_every=None, **where), LiveFit(gaussian, "dte", X, GUESS)
    run(fit, absent, curve=lambda x: np.nan if x in (-2, 2) else peak(x))
    assert fit.skipped == [3, 11] and fit.result.ndata == 13 and fit.result.ok
    assert absent.result is None and "0 usable readings of 'dte'" in str(absent.error)


def test_the_scan_goes_on_while_a_fit_hangs(run):
    released = threading.Event()

    def held(x, A, x0, sigma):
        released.wait(60)
        return gaussian(x, A, x0, sigma)

    fit = LiveFit(held, "det", X, GUESS, patience=0.02)
    run(fit)
    assert fit.result is None
    released.set()
    assert fit.wait(60).ndata == 15


def test_the_scan_goes_on_without_its_service(run):
    with socket.socket() as unserved:
        unserved.bind(("127.0.0.1", 0))
        with fitd.Client(f"127.0.0.1:{unserved.getsockname()[1]}", retry_seconds=0.3) as client:
            fit = LiveFit(gaussian, "det", X, GUESS, client=client, patience=0.02)
            run(fit)
            with pytest.raises(fitd.client.ServiceUnavailable):
                fit.wait(60)
    assert fit.result is None and len(fit.ydata) == 15


def test_a_job_that_ends_during_the_scan_is_replaced(run, client):
    fit = LiveFit(gaussian, "det", X, GUESS, client=client, patience=60, update_every=4, labels={"test": "replaced"})

    def cancel(doc):
        if doc["seq_num"] == 10:
            client.job(next(client.jobs(labels={"test": "replaced"})).id).cancel()

    run(fit, after_events(cancel))
    assert fit.result.ndata == 15 and fit.result.ok
    assert [job.state for job in client.jobs(labels={"test": "replaced"})] == ["succeeded", "cancelled"]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"independent_vars": {"t": "motor"}}, "the model's variables as keys: x"),
        ({"init_guess": {"sigm": 1}}, "did you mean 'sigma'"),
        ({"model": "gausian", "init_guess": None}, "did you mean 'gaussian'"),
        ({"client": "localhost:1"}, "client must be a fitd.Client"),
        ({"update_every": 0}, "update_every must be"),
        ({"sigma": [1, 2]}, "sigma must be"),
        ({"loss": "hubert"}, "did you mean 'huber'"),
    ],
)
def test_bad_arguments_are_refused_before_the_scan(keywords, message):
    with pytest.raises(fitd.InvalidRequest, match=message):
        LiveFit(**{"model": lmfit.Model(gaussian), "y": "det", "independent_vars": X, "init_guess": GUESS} | keywords)


def test_a_scan_opens_no_network_socket(run):
    before = set(psutil.Process().net_connections("inet"))
    run(LiveFit("gaussian", "det", X, update_every=None))
    assert set(psutil.Process().net_connections("inet")) <= before and not psutil.Process().net_connections("udp")


def test_a_client_needs_none_of_the_fitting_code(service):
    program = f"""
import sys
sys.modules.update(dict.fromkeys(["numba", "scipy", "fitd.api", "fitd.fitting", "fitd.formulas", "fitd.models"]))
import fitd.bluesky
fit = fitd.bluesky.LiveFit("a*x + b", "det", {X}, client=fitd.Client("{service.address}"))
for x in range(4):
    fit("event", dict(data=dict(det=2*x + 1, motor=x)))
fit("stop", dict())
print(round(fit.wait(60).params["a"].value, 6), bool(fit.result.fit_report()))
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True, timeout=90) == "2.0 True\n"
