"""A user's program, run by an earlier release's Python: `old_client.py ADDRESS TOKEN before|after`."""

import sys
import time

import numpy as np

import fitd

X = np.linspace(0, 4, 40)
Y = 3 * np.exp(-0.7 * X) + np.random.default_rng(1).normal(0, 0.01, (20_000, 40))
T = np.arange(1.0, 101)
WAVE = 6 * np.exp(-T / 20) + np.sin(T / 5) + np.random.default_rng(2).normal(0, 0.1, 100)
DECAY = {"model": "a*exp(-k*x)", "x": X, "start": {"a": 1, "k": 1}}
SLOW = {"model": "traced", "x": T, "y": WAVE, "start": [10, 50, 5, 5.7], "dp": -0.01}


def send(client):
    """One worker ends the first, and is kept at the second. A second call must give the same jobs."""
    jobs = {"finished": client.submit(**DECAY, y=Y[0], request_id="finished", labels={"scan": "17"})}
    jobs["finished"].result(60)
    jobs["running"] = client.submit(**SLOW, request_id="running")
    jobs |= {row: client.submit(**DECAY, y=Y[row], request_id=f"queued-{row}") for row in range(20)}
    return jobs | {"batch": client.submit_batch(**DECAY, y=Y, request_id="batch")}


def before(client):
    jobs = send(client)
    while not any(total.name == "fitd_checkpoints_total" and total.value for total in client.status().totals):
        time.sleep(0.05)
    assert [jobs[name].status().state for name in ("running", 19, "batch")] == ["running", "queued", "queued"]


def after(client):
    jobs = send(client)
    assert len(list(client.jobs())) == len(jobs)
    assert [job.request_id for job in client.jobs(labels={"scan": "17"})] == ["finished"]
    resumed, anew = jobs["running"].result(60), client.fit(**SLOW, timeout=60)
    assert jobs["running"].status().resumes == 1
    assert "checkpoint_damaged" not in [warning.code for warning in resumed.warnings]
    assert all(abs(resumed.params[name] - value) < 0.01 * anew.stderr[name] for name, value in anew.params.items())
    here = fitd.fit_batch(**DECAY, y=Y)  # by the old solver
    np.testing.assert_allclose(jobs["batch"].result(60).values, here.values, rtol=1e-4)
    np.testing.assert_allclose(client.fit_batch(**DECAY, y=Y[:9], timeout=60).values, here.values[:9], rtol=1e-4)
    for name, row in ("finished", 0), *zip(range(20), range(20), strict=True):
        np.testing.assert_allclose(list(jobs[name].result(60).params.values()), here.values[row], rtol=1e-4)
    np.testing.assert_array_equal(jobs["finished"].request().data[0].y, Y[0])
    jobs["batch"].delete()


if __name__ == "__main__":
    address, token, step = sys.argv[1:]
    with fitd.Client(address, token) as connected:
        {"before": before, "after": after}[step](connected)
