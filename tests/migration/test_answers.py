"""Each release's answers are given again, its pickles load, and its checkpoints resume."""

import pickle
import zipfile

import numpy as np
import pytest

import fitd
from tests.harness.stepping import resumed
from tests.migration.fits import BATCH, FITS
from tests.migration.freeze_answers import ANSWERS


@pytest.fixture(params=sorted(ANSWERS.glob("*.zip")), ids=lambda path: path.stem)
def release(request):
    return zipfile.Path(request.param)


def assert_same_answer(now, then):
    assert now.names == then.names and now.converged == then.converged
    assert (now.dof, now.n_points, now.omitted_rows) == (then.dof, then.n_points, then.omitted_rows)
    assert (now.downweighted_rows, now.errors_scaled) == (then.downweighted_rows, then.errors_scaled)
    assert [(w.code, w.parameters) for w in now.warnings] == [(w.code, w.parameters) for w in then.warnings]
    for name, value in (then.params | then.derived).items():
        error = np.nan_to_num(abs((then.stderr | then.derived_stderr)[name]))
        assert abs((now.params | now.derived)[name] - value) <= 1e-3 * error, name
    for field in "stderr", "derived_stderr", "chi2", "r_squared", "aic", "chi2_probability", "loss_scale":
        assert getattr(now, field) == pytest.approx(getattr(then, field), rel=1e-3, nan_ok=True), field
    np.testing.assert_allclose(now.correlation, then.correlation, atol=1e-3)
    np.testing.assert_allclose([*now.intervals.values()], [*then.intervals.values()], rtol=1e-5)
    np.testing.assert_allclose([curve[:3] for curve in now.curves], [curve[:3] for curve in then.curves], rtol=1e-3)


@pytest.mark.parametrize("name", FITS)
def test_the_answer_is_the_same(release, name):
    assert_same_answer(fitd.fit(**FITS[name]), pickle.loads((release / name / "result.pickle").read_bytes()))


@pytest.mark.parametrize("name", FITS)
def test_its_checkpoints_lead_to_that_answer(release, name):
    then = pickle.loads((release / name / "result.pickle").read_bytes())
    checkpoints = [path.read_bytes() for path in (release / name).iterdir() if path.suffix == ".checkpoint"]
    assert checkpoints
    for checkpoint in checkpoints:
        assert_same_answer(resumed(FITS[name], checkpoint), then)


def test_a_pickled_result_is_whole(release):
    then = pickle.loads((release / "huber" / "result.pickle").read_bytes())
    assert type(then) is fitd.FitResult and "Converged" in str(then) and then.history[-1].accepted
    np.testing.assert_allclose(then.bands().stderr, fitd.fit(**FITS["huber"]).bands().stderr, rtol=1e-3)
    refusal = pickle.loads((release / "refusal.pickle").read_bytes())
    assert type(refusal) is fitd.InvalidRequest and refusal.field == "y"


def test_a_pickled_batch_is_whole(release):
    then, now = pickle.loads((release / "batch.pickle").read_bytes()), fitd.fit_batch(**BATCH)
    assert type(then) is fitd.BatchResult and str(then[:2]).startswith("2 fits, of which 2 converged")
    assert list(then.stop_reason) == list(now.stop_reason) and list(then.warnings) == list(now.warnings)
    np.testing.assert_allclose(now.values, then.values, rtol=1e-7)
    np.testing.assert_allclose(now.covariance, then.covariance, rtol=1e-4, atol=1e-9)
