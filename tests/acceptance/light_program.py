"""`python light_program.py ADDRESS`, where only fitd-client is installed. It leaves its results in results.pickle."""

import asyncio
import importlib
import pickle
import pkgutil
import sys
import time
from pathlib import Path

import numpy as np

import fitd
from fitd.client import JobNotFound
from fitd.display.progress import QUIET_SECONDS, batch_progress


def raised(kind, call):
    try:
        call()
    except kind as error:
        return error
    raise AssertionError(f"no {kind.__name__}")


for module in pkgutil.walk_packages(fitd.__path__, "fitd.", onerror=lambda name: None):
    if not module.name.startswith(("fitd.xarray", "fitd.bluesky")):  # these need their own libraries
        importlib.import_module(module.name)

x = np.linspace(0, 4, 40)
y = 3 * np.exp(-0.7 * x) + np.random.default_rng(1).normal(0, 0.01, (20, 40))
with fitd.Client(sys.argv[1]) as client:
    result = client.fit("a*exp(-k*x)", x, y[0], sigma=0.01, options=fitd.Options(max_iterations=50))
    batch = client.fit_batch("a*exp(-k*x)", x, y, sigma=0.01, progress=True)
    assert sum(map(len, client.stream_batch("a*exp(-k*x)", x, [y[:5], y[5:]], sigma=0.01))) == len(y)
    scan = client.live("a*exp(-k*x)")
    scan.append(x, y[0])
    assert scan.finish().converged
    job = client.submit("gaussian", x, np.exp(-((x - 2) ** 2)) + y[0] - y[1])
    assert job.result().converged
    assert raised(fitd.InvalidRequest, lambda: client.fit("a*x", x, y[0], sigma=0)).field == "sigma"
    assert raised(JobNotFound, client.job("0" * 32).status).reason == "JOB_NOT_FOUND"
    for call in job.plot, result.plot, result.bands, batch.plot, lambda: exec("from fitd import fit"):
        print(raised(fitd.FitdError, call))


async def awaited():
    async with fitd.AsyncClient(sys.argv[1]) as client:
        return await client.fit("a*exp(-k*x)", x, y[0], sigma=0.01)


assert asyncio.run(awaited()).params == result.params

for name in "fit", "fit_batch", "curve_fit", "model":
    assert not hasattr(fitd, name) and name not in dir(fitd)
    print(raised(AttributeError, lambda name=name: getattr(fitd, name)))
exec("from fitd import *", names := {})
assert names["Client"] is fitd.Client and all(hasattr(fitd, name) for name in dir(fitd))

for each in result, batch:
    assert str(pickle.loads(pickle.dumps(each))) == str(each) and "<table>" in each._repr_html_()
Path("results.pickle").write_bytes(pickle.dumps((result, str(result), batch, str(batch), y)))

with batch_progress(True, 2000) as tell:
    time.sleep(QUIET_SECONDS)
    tell(500)
