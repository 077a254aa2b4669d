"""Each verdict comes out with each way of making residuals, alone and in a batch."""

import numpy as np
import pytest

import fitd

X, MODEL, START = np.linspace(0, 10, 200), "a*exp(-(x - c)**2/w**2) + b", {"a": 50, "c": 3.2, "w": 0.4, "b": 100}
PRIOR = {"sigma": 10, "priors": {"b": (100, 5)}}
FEATURES = {
    "a prior": PRIOR,
    "a prior and a loss": PRIOR | {"loss": "soft_l1"},
    "a prior and counts": {"estimator": "poisson", "priors": {"b": (100, 5)}},
    "a prior and gaps": PRIOR | {"nan_policy": "omit"},
    "a prior and a range": PRIOR | {"exclude": (0, 0.5)},
    "a prior and bins": PRIOR | {"bin_width": 0.05},
    "a prior and saturation": PRIOR | {"saturation": 380},
    "a prior and errors of x": PRIOR | {"sigma_x": 0.001},
    "a prior and a covariance": {"data_covariance": 100 * np.eye(200), "priors": {"b": (100, 5)}},
    "a scaled prior": PRIOR | {"absolute_sigma": False},
    "a tie": {"tied": {"w": "c/10"}, "bounds": {"w": (0.1, 2)}},
    "a fixed value": {"fixed": ["b"]},
    "bounds": {"bounds": {"a": (0, None), "w": (0.05, 3)}},
}


@pytest.mark.parametrize("name", FEATURES)
def test_verdicts(name):
    near, far = (300 * np.exp(-((X - at) ** 2) / (at / 10) ** 2) for at in (3, 8))
    y = np.round(np.random.default_rng(0).normal([100 + near, 100 + far, 100 + near + 0.4 * far, 100 + 0 * X], 10))
    if "gaps" in name:
        y[range(4), [5, 50, 100, 150]] = np.nan
    keywords = {"start": START} | FEATURES[name]
    batch, alone = fitd.fit_batch(MODEL, X, y, **keywords), [fitd.fit(MODEL, X, row, **keywords) for row in y]
    assert batch.ok.tolist() == [each.ok for each in alone] == [True, True, False, False]
    assert batch.params["c"][:2] == pytest.approx([3, 8], abs=0.05)
