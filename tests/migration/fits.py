"""A fit of each kind, whose answers, pickles and checkpoints each release leaves in `answers/`."""

import numpy as np

import fitd

X = np.linspace(0, 10, 120)
NOISE = np.sin(1e3 * np.arange(1, 121) ** 1.5) * 2**0.5  # no generator, whose stream a later numpy may change
PEAK = 5 / (1 + ((X - 4.2) / 0.6) ** 2) + 1
Y = PEAK + 0.1 * NOISE
SPIKED = Y + 9 * (np.arange(120) % 23 == 5)
RESPONSE = np.exp(-(((X - 1.5) / 0.3) ** 2) / 2)
RATES = np.convolve(900 * np.exp(-X / 0.7) + 200 * np.exp(-X / 3), RESPONSE / RESPONSE.sum())[:120] + 5
DECAY = np.rint(RATES + np.sqrt(RATES) * NOISE).clip(0)
TWO = Y + 2 * np.exp(-((X - 7.5) ** 2) / 0.5)
GRID = dict(zip("yx", np.indices((9, 9)), strict=True))
SPOT = 300 * np.exp(-((GRID["x"] - 4.3) ** 2 + (GRID["y"] - 3.8) ** 2) / 4) + 9
FORMULA, START = "h/(1 + ((x - m)/w)**2) + c", {"h": 4, "m": 4.5, "w": 1, "c": 0.5}


def peak(x, h, m, w, c):
    return h / (1 + ((x - m) / w) ** 2) + c


_CHANGES = {
    "plain": {},
    "sigma": {"sigma": 0.08 + X / 200},
    "weights": {"weight": np.where(X > 9, 0, 80 + X)},
    "covariance": {"data_covariance": 0.01 * 0.3 ** abs(np.arange(120)[:, None] - np.arange(120))},
    "omitted": {"y": np.where(np.arange(120) % 17 == 3, np.nan, Y), "nan_policy": "omit"},
    "unsorted ranges": {"x": X[::-1], "y": Y[::-1], "exclude": (8, 9)},
    "bounds": {"bounds": {"w": (0.7, 2)}},
    "fixed and derived": {"fixed": ["c"], "start": START | {"c": 1}, "derived": {"area": "pi*h*w"}},
    "tied": {"tied": {"c": "h/5"}, "start": {"h": 4, "m": 4.5, "w": 1}},
    "priors": {"sigma": 0.1, "priors": {"w": (0.55, 0.01), "c": (1, 0.05)}},
    "prior on a tie": {"sigma": 0.1, "priors": {"c": (1.1, 0.01)}, "tied": {"c": "h/5"}, "start": [4, 4.5, 1]},
    "huber": {"y": SPIKED, "loss": "huber"},
    "soft_l1 with sigma": {"y": SPIKED, "loss": "soft_l1", "sigma": 0.1},
    "cauchy with a prior": {"y": SPIKED, "loss": "cauchy", "sigma": 0.1, "priors": {"m": (4.25, 0.01)}},
    "poisson": {"y": np.rint(4 * PEAK + 2 * np.sqrt(PEAK) * NOISE), "estimator": "poisson"},
    "complex": {"model": "a/(1 + 1j*(x - m)/w)", "y": 5 / (1 + 2j * (X - 4)) + 0.1 * (NOISE + 1j * NOISE[::-1])}
    | {"start": {"a": 4 + 1j, "m": 4.5, "w": 1}},
    "function": {"model": peak},
    "robust function": {"model": peak, "y": SPIKED, "loss": "soft_l1"},
    "gavin": {"opts": [0, 100, 1e-3, 1e-3, 0.1, 0.1, 1e-2, 11, 9, 1], "weight": 100},
    "transtrum": {"options": fitd.Options(method="transtrum")},
    "search": {"start": START | {"m": 9, "w": 0.1}, "bounds": {"w": (0, 5)}, "options": fitd.Options(search=12)},
    "profile and curve": {"profile": ["w"], "curve": True},
    "response": {"model": "double_exponential + constant", "y": DECAY, "response": RESPONSE, "estimator": "poisson"}
    | {"start": [800, 0.5, 300, 2.5, 4, 0], "curve": True},
    "guessed response": {"model": "double_exponential + constant", "y": DECAY, "response": RESPONSE, "start": None},
    "guessed": {"model": "lorentzian + constant", "start": None},
    "guessed and robust": {"model": "lorentzian + constant", "y": SPIKED, "loss": "huber", "start": None},
    "guessed sum": {"model": "lorentzian + gaussian + linear", "y": TWO, "start": None},
    "guessed spot": {"model": "gaussian_2d + constant", "x": GRID, "estimator": "poisson", "start": None}
    | {"y": np.rint(SPOT + np.sqrt(SPOT) * NOISE[:81].reshape(9, 9))},
    "global": {"x": None, "y": None, "start": START | {"h2": 8}}
    | {"model": [fitd.data_set(FORMULA, X, Y), fitd.data_set(FORMULA, X[:75], 2 * Y[:75] - 1, rename={"h": "h2"})]},
}
FITS = {name: {"model": FORMULA, "x": X, "y": Y, "start": START} | changes for name, changes in _CHANGES.items()}
BATCH = {"model": FORMULA, "x": X, "y": np.array([Y, 2 * Y, np.nan * Y]), "start": START, "covariance": True}
