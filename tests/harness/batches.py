"""Batches that tests send, as keywords of `fitd.fit_batch`."""

import numpy as np

from fitd.values.batch_record import COLUMNS

X = np.linspace(0, 4, 40)


def decays(fits=3000, model="a*exp(-k*x)", kind=float, **changes):
    random = np.random.default_rng(5)
    y = random.poisson(300 * np.exp(-random.uniform(0.5, 0.9, (fits, 1)) * X) + 1).astype(kind)
    return {"model": model, "x": X, "y": y, "start": {"a": 250, "k": 1}} | changes


def content(result):
    columns = {name: getattr(result, name) for name in COLUMNS if getattr(result, name) is not None}
    heading = result.names, result.derived_names, result.fixed, result.errors_scaled, result.estimator, result.loss
    return heading, {name: (column.dtype, column.shape, column.tobytes()) for name, column in columns.items()}
