"""The checks after a fit: what they find, what they mend, and what they leave alone."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fitd
from benchmarks import nist
from benchmarks.families import FAMILIES
from fitd import Options
from tests.harness.fits import bits
from tests.harness.stepping import resumed, watched

X = np.linspace(0, 10, 121)
NOISE = np.random.default_rng(0).normal(0, 1, (20, 121))
PEAK, WAVE = "a*exp(-(x - c)**2/(2*s**2)) + b", "a*sin(w*x + p) + b"
ASTRAY = {"a": 3, "c": 2, "s": 0.2, "b": 1}
UNCHECKED = Options(check=False)


def peak(x, a, c, s, b):
    return a * np.exp(-((x - c) ** 2) / (2 * s**2)) + b


Y = peak(X, 12, 7.3, 0.2, 20) + NOISE[0]


def codes(remarks):
    return [each.code for each in remarks]


def counted(function):
    """It cannot be traced, as it writes down its calls."""

    def model(x, a, c, s, b):
        model.calls.append((a, c, s, b))
        return function(x, a, c, s, b)

    model.calls = []
    return model


@pytest.mark.parametrize("name", FAMILIES)
def test_a_family_is_solved_from_a_poor_start_or_none_and_its_noise_is_flagged(name):
    family, count = FAMILIES[name], 60

    def fit(y, start, **keywords):
        start = None if start is None else {key: np.array([each[key] for each in start]) for key in family.truth}
        return fitd.fit_batch(family.formula, family.x, np.array(y), start=start, **family.keywords, **keywords)

    y, truths, starts = zip(*family.draws(count, 5), strict=True)
    limit = fit(y, truths, options=UNCHECKED).chi2 + 4 * (family.noise or 1) ** 2
    assert np.count_nonzero(fit(y, truths).ok) >= count - 2
    for start in starts, None:
        assert np.count_nonzero(fit(y, start).chi2 <= limit) >= count - 1
    assert np.count_nonzero(fit([y for y, *_ in family.draws(count, 6, signal=False)], starts).ok) <= 2


KINDS = {
    "formula": {},
    "traced function": {"model": peak},
    "opaque function": {"model": counted(peak), "start": ASTRAY | {"b": 20}},
    "sigma": {"sigma": 1.0},
    "counts": {"y": np.random.default_rng(1).poisson(peak(X, 60, 7.3, 0.2, 5)), "estimator": "poisson"},
    "robust": {"y": Y + 15 * (np.arange(121) % 40 == 3), "loss": "soft_l1"},
    "prior": {"sigma": 1.0, "priors": {"b": (20, 0.5)}},
    "tie": {"tied": {"s": "c/36.5"}, "start": {"a": 3, "c": 2, "b": 1}},
    "bounds": {"bounds": {"a": (0, 100), "c": (1, 9), "s": (0.05, 1)}},
    "covariance": {"data_covariance": 0.1 ** abs(np.subtract.outer(range(121), range(121)))},
    "gaps": {"y": np.where(np.arange(121) % 7 == 2, np.nan, Y), "nan_policy": "omit"},
    "falling x": {"x": X[::-1], "y": Y[::-1]},
    "complex": {"model": "a/(1 + 1j*(x - c)/s)**3 + b", "y": 12 / (1 + 5j * (X - 7.3)) ** 3 + NOISE[0] + 1j * NOISE[1]},
    "global": {
        "model": [fitd.data_set(PEAK, X, Y), fitd.data_set(PEAK, X, Y + 5, rename={"b": "d"})],
        "x": None,
        "y": None,
    },
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_start_on_nothing_is_rescued_with_a_note(kind):
    arguments = {"model": PEAK, "x": X, "y": Y, "start": ASTRAY} | KINDS[kind]
    result = fitd.fit(**arguments)
    assert result.ok and result.params["c"] == pytest.approx(7.3, abs=0.08) and result.params["s"] > 0
    if abs(fitd.fit(**arguments, options=UNCHECKED).params["c"] - 7.3) > 0.1:
        assert result.history[-1].chi2 == pytest.approx(result.chi2) and set(codes(result.notes)) <= {"rescued"}


@pytest.mark.parametrize("kind", [kind for kind in KINDS if "function" not in kind and kind != "tie"])
def test_no_start_is_needed(kind):
    result = fitd.fit(**{"model": PEAK, "x": X, "y": Y} | KINDS[kind])
    assert result.ok and not result.notes and result.params["c"] == pytest.approx(7.3, abs=0.08)


def test_a_start_on_the_smaller_peak_is_kept_and_the_other_offered():
    result = fitd.fit(PEAK, X, Y + peak(X, 7, 2.1, 0.2, 0), start=ASTRAY)
    assert result.converged and not result.ok and result.params["c"] == pytest.approx(2.1, abs=0.1)
    assert result.findings[0].code == "better_minimum" and "c" in result.findings[0].parameters
    assert [round(each.params["c"], 1) for each in result.minima] == [7.3, 2.1]
    assert str(result).startswith("Not ok: better minimum")


def test_a_second_feature_that_is_noise_is_named_alone():
    result = fitd.fit(f"{PEAK} + d*exp(-(x - e)**2/(2*0.3**2))", X, Y, start={"c": 7, "s": 0.3, "e": 3})
    assert [(each.code, each.parameters) for each in result.warnings] == [("no_signal", ("d", "e"))]


def test_a_known_position_needs_less_evidence_than_a_free_one():
    y, start = peak(X, 1.35, 7.3, 0.2, 0) + NOISE[3], {"c": 7.3, "s": 0.2}
    assert "no_signal" in codes(fitd.fit(PEAK, X, y, start=start, fixed=["s"], sigma=1).warnings)
    assert fitd.fit(PEAK, X, y, start=start, fixed=["s"], bounds={"c": (7.1, 7.5)}, sigma=1).ok


@pytest.mark.parametrize("model", ["a + b*x", "linear", counted(lambda x, a, c, s, b: a + c * x + s * x**2 + b * x**3)])
def test_a_linear_model_through_noise_is_ok(model):
    assert fitd.fit(model, X, NOISE[0], start=None if isinstance(model, str) else [1, 1, 1, 1]).ok


def test_a_slight_ripple_is_measured_and_a_wrong_shape_is_not_ok():
    fine = peak(X, 100, 5, 1, 10) + 0.05 * NOISE[0]
    rippled, wrong = (fitd.fit(PEAK, X, y) for y in (fine + np.sin(9 * X), 100 / (1 + (X - 5) ** 2) + 0.05 * NOISE[0]))
    assert (
        rippled.ok and codes(rippled.warnings) == ["residual_structure"] and codes(rippled.notes) == ["slight_misfit"]
    )
    assert 0.6 < float(rippled.warnings[0].message.split(" by up to ")[1].split()[0]) < 1.3
    assert not wrong.ok and codes(wrong.findings) == ["residual_structure"]


def test_a_wave_that_neighbours_do_not_show_is_structure():
    y = peak(X, 30, 5, 1, 0) + 3 * np.sin(np.pi / 2 * np.arange(121) + 0.4) + NOISE[0]
    assert codes(fitd.fit(PEAK, X, y).findings) == ["residual_structure"]


def test_clipping_from_below():
    result = fitd.fit(PEAK, X, np.maximum(peak(X, -30, 5, 1, 25) + NOISE[0], 0.5))
    assert result.findings[0].code == "clipped" and "lowest, 0.5" in result.findings[0].message


def test_components_keep_the_order_of_their_starts():
    y = 60 * np.exp(-X / 0.4) + 40 * np.exp(-X / 3) + 0.3 * NOISE
    for first, second in (20, 10), (0.01, 0.02), (1.1, 1):
        batch = fitd.fit_batch("a*exp(-x/t) + b*exp(-x/u)", X, y, start={"t": first, "u": second})
        assert batch.ok.all() and batch.params["t"] == pytest.approx(3 if first > second else 0.4, rel=0.05)


@pytest.mark.parametrize(
    ("keywords", "expected"),
    [({}, 9), ({"start": {"w": 60, "p": 0}}, 24 * np.pi - 9), ({"bounds": {"w": (80, 110)}}, 24 * np.pi + 9)],
)
def test_the_start_or_the_bounds_choose_the_alias(keywords, expected):
    result = fitd.fit(WAVE, X, 3 * np.sin(9 * X + 1) + NOISE[0], **keywords)
    assert result.ok and result.params["w"] == pytest.approx(expected, abs=0.05)
    assert result.params["a"] > 0 and abs(result.params["p"]) <= np.pi


@pytest.mark.parametrize("limit", [20, 60, 200, 500, 3000])
@pytest.mark.parametrize("is_function", [False, True])
def test_the_budget_and_the_bounds_hold(limit, is_function):
    model, bounds = counted(peak), {"a": (1, 50), "c": (1, 6), "s": (0.1, 2), "b": (0, 30)}
    options = Options(max_evaluations=limit)
    result = fitd.fit(model if is_function else PEAK, X, Y, start=ASTRAY, bounds=bounds, options=options)
    assert not result.ok and result.n_evaluations <= limit and 1 <= result.params["c"] <= 6
    if is_function:
        low, high = np.transpose(list(bounds.values()))
        assert len(model.calls) == result.n_evaluations and ((low <= model.calls) & (model.calls <= high)).all()


@pytest.mark.parametrize(
    "method", [{"options": Options(method="more")}, {"options": Options(method="nielsen")}, {"opts": [0]}]
)
def test_a_papers_method_is_warned_of_but_not_changed(method):
    arguments = {"model": PEAK, "x": X, "y": Y, "start": ASTRAY | {"b": 20}} | method
    result = fitd.fit(**arguments)
    alone = fitd.fit(**arguments | {"options": Options(**vars(method.get("options", Options())) | {"check": False})})
    assert (result.params, result.n_evaluations) == (alone.params, alone.n_evaluations)
    assert "no_signal" in codes(result.warnings) and "no_signal" not in codes(alone.warnings)


@pytest.mark.filterwarnings("ignore")
def test_curve_fit_stays_in_the_minimum_of_its_start():
    assert abs(fitd.curve_fit(peak, X, Y + peak(X, 3, 2.5, 0.3, 0), [3, 2, 0.2, 20])[0][1] - 2.5) < 0.3


def test_a_rescue_resumes_to_the_same_bits():
    arguments = {"model": PEAK, "x": X, "y": Y, "start": ASTRAY | {"s": -0.2}}
    whole, checkpoints = watched(arguments)
    assert codes(whole.notes) == ["rescued"] and bits(whole) == bits(fitd.fit(**arguments))
    for checkpoint in checkpoints[:: len(checkpoints) // 25]:
        assert bits(resumed(arguments, checkpoint)) == bits(whole)
    assert pickle.loads(pickle.dumps(whole)).notes == whole.notes


@pytest.mark.parametrize("formula", [PEAK, WAVE])
@pytest.mark.parametrize("has_gaps", [False, True])
def test_a_row_gets_what_it_would_get_alone(formula, has_gaps):
    y = NOISE + np.linspace(0, 1, 20)[:, None] * (peak(X, 9, 7.3, 0.2, 0) if formula == PEAK else 2 * np.sin(9 * X))
    y[has_gaps & (np.random.default_rng(2).random(y.shape) < 0.05)] = np.nan
    keywords = {"start": ASTRAY if formula == PEAK else {"w": 5, "p": 0}, "nan_policy": "omit"}
    batch = fitd.fit_batch(formula, X, y, **keywords)
    assert 3 < batch.ok.sum() < 17
    for row, alone in enumerate(fitd.fit(formula, X, each, **keywords) for each in y):
        assert list(alone.params.values()) == batch.values[row].tolist() and alone.ok == batch.ok[row]
        assert {(w.code, w.parameters) for w in alone.warnings} == {(w.code, w.parameters) for w in batch.warnings[row]}
        assert (codes(alone.notes), alone.n_evaluations) == (codes(batch.notes[row]), batch.n_evaluations[row])


def test_the_few_suspects_of_a_large_batch_get_their_second_look():
    y, centres, done = np.tile(Y, (6000, 1)), np.full(6000, 7.3), []
    centres[[5, 2999, 5998]] = 2
    batch = fitd.fit_batch(PEAK, X, y, start=ASTRAY | {"c": centres}, progress=lambda count, _: done.append(count))
    alone = fitd.fit(PEAK, X, Y, start=ASTRAY)
    assert batch.ok.all() and batch.note_counts() == {"rescued": 3} and max(done, default=0) <= 6000
    assert (batch.values[2999].tolist(), batch.n_evaluations[2999]) == (
        list(alone.params.values()),
        alone.n_evaluations,
    )


@settings(max_examples=25)
@given(st.integers(-12, 12), st.integers(-12, 12), st.sampled_from([0, 1e3, -1e6]))
def test_units_and_origins_do_not_matter(x_power, y_power, origin):
    result = fitd.fit(PEAK, (X + origin) * 10.0**x_power, Y * 10.0**y_power)
    assert result.ok and result.params["c"] / 10.0**x_power - origin == pytest.approx(7.3, abs=0.05)


def test_nists_fits_are_ok_or_the_warning_is_true(reference_data):
    """Chwirut1's replicates at one distance lie to one side together, and Nelson's b2 is 5.6e-9 ± 6.1e-9."""
    problems = nist.problems(reference_data).values()
    found = {each.name: codes(each.fit(each.starts[1]).findings) for each in problems}
    assert {name: own for name, own in found.items() if own} == {
        "Chwirut1": ["residual_structure"],
        "Nelson": ["errors_unreliable", "residual_structure"],
    }


def test_nists_problems_need_no_start(reference_data):
    for problem in nist.problems(reference_data).values():
        assert problem.is_solved(problem.fit(None).chi2), problem.name


@pytest.mark.parametrize(
    ("formula", "truth", "poor"),
    [
        ("A*exp(k*x + a*sin(w*x + p))", {"A": 30, "k": 0.1, "a": 0.04, "w": 11, "p": 0}, {"w": 5}),
        ("b*exp(-m*x - a*exp(-(x - c)**2/(2*s**2)))", {"b": 60, "m": 0.1, "a": 0.3, "c": 7, "s": 0.2}, {"c": 2}),
        (
            "A*(a*exp(-x/t) + (1 - a)*exp(-(x - c)**2/(2*s**2)))",
            {"A": 60, "a": 0.85, "t": 4, "c": 7, "s": 0.2},
            {"c": 2},
        ),
    ],
)
def test_an_amplitude_need_not_be_a_plain_factor(formula, truth, poor):
    function = nist.numpy_function(formula, ["x", *truth])
    with_it, without = (
        function(X, *(truth | changes).values()) + NOISE for changes in ({}, {"a": float("t" in truth)})
    )
    ((name, _),), start = poor.items(), truth | poor
    found = fitd.fit_batch(formula, X, with_it, start=start)
    assert found.ok.all() and found.params[name] == pytest.approx(truth[name], abs=0.2)
    assert fitd.fit_batch(formula, X, without, start=start).ok.sum() <= 1


def test_a_steep_background_hides_no_misfit():
    y = 100 * X + peak(X, 10, 4.3, 0.3, 0) + peak(X, 10, 5.7, 0.3, 0) + 0.1 * NOISE[0]
    assert not fitd.fit(f"{PEAK} + m*x", X, y, start={"c": 5, "s": 1}).ok


def test_a_start_on_a_feature_that_a_giant_outweighs_is_not_dropped_in_silence():
    y = 50 * np.sin(3 * X) + np.sin(12 * X) + 0.1 * NOISE[0]
    assert "better_minimum" in codes(fitd.fit(WAVE, X, y, start={"w": 12, "p": 0}).findings)


def test_a_floor_under_the_noise_and_a_ceiling_on_few_counts():
    assert "clipped" in codes(fitd.fit("a*exp(-x/t) + b", X, np.maximum(5 * np.exp(-X) + NOISE[0] / 2, 0)).findings)
    counts = np.random.default_rng(2).poisson(peak(X, 50, 7, 0.7, 3))
    assert "clipped" in codes(fitd.fit(PEAK, X, np.minimum(counts, 35), estimator="poisson").findings)
    sparse = np.random.default_rng(3).poisson(peak(X, 2000, 5, 0.5, 0.3), (50, 121))
    assert "clipped" not in fitd.fit_batch(PEAK, X, sparse / 7).warning_counts()


@pytest.mark.parametrize("loss", ["huber", "soft_l1"])
def test_a_huge_outlier_drowns_no_signal(loss):
    assert fitd.fit(PEAK, X, Y + 1000 * (np.arange(121) == 20), start={"c": 7, "s": 0.3}, loss=loss).ok


def test_a_rescue_does_not_rename_components_that_are_on_their_starts():
    y = peak(X, 30, 5, 0.2, 0) + peak(X, 30, 8, 0.2, 0) + peak(X, 9, 9.3, 0.2, 0) + NOISE[0]
    formula = " + ".join(f"a{k}*exp(-(x - c{k})**2/(2*s{k}**2))" for k in (1, 2, 3))
    result = fitd.fit(formula, X, y, start={"c1": 2, "c2": 5, "c3": 8} | dict.fromkeys(("s1", "s2", "s3"), 0.2))
    assert [result.params[name] for name in ("c1", "c2", "c3")] == pytest.approx([9.3, 5, 8], abs=0.1)
