"""Writes this release's store, which every later release must open: `python -m tests.migration.freeze`."""

import gzip
import itertools
import json
import sqlite3
import subprocess
import tempfile
from contextlib import closing, suppress
from pathlib import Path

import numpy as np

import fitd
from fitd.client import JobFailed
from fitd.display.report import as_dict
from tests.harness.fits import decay, traced
from tests.harness.service import FITD, serve, wait_for
from tests.migration.surface import public_names

RELEASES = Path(__file__).with_name("releases")


def rows(count):
    fit = decay(points=12)
    return fit | {"y": (fit["y"] + np.random.default_rng(2).normal(0, 0.01, (count, 12))).astype("f4")}


def long_batch():
    fit = traced(model="paced", opts=None, dp=None, start=[6, 20, 1, 5])
    return fit | {"x": fit["x"][::4], "y": fit["y"][::4] + np.linspace(0, 0.1, 40)[:, None]}


def long_search():
    fit = traced(model="p1*exp(-x/p2) + p3*sin(x/p4)", opts=None, dp=None, options=fitd.Options(search=1000))
    return fit | {"x": np.tile(fit["x"], 50), "y": np.tile(fit["y"], 50)}


def long_line():
    x = np.tile([1.0, 2.0], 600_000)
    return {"model": "a*x", "x": x, "y": x + np.tile([0.5, 0.5, -0.5, -0.5], 300_000), "curve": True}


def _finished(client):
    client.register_model("lab_decay", "a*exp(-k*x)")
    more = {"sigma": 0.01, "curve": True, "profile": ["k"], "derived": {"tau": "1/k"}, "labels": {"scan": "17"}}
    result = client.fit(**decay("lab_decay"), request_id="finished", **more)
    client.register_model("lab_decay", "a*exp(-k*x) + c", defaults={"c": 0}, bounds={"k": (0, None)})
    batch = client.fit_batch(**rows(50), covariance=True, request_id="finished batch")
    with suppress(JobFailed):
        client.fit(**decay("raises"), request_id="failed")
    return {"fit": as_dict(result), "batch": batch.values.tolist()}


def _open(client):
    """A live fit and a streamed chain that are still open, a value in pieces, and a cursor."""
    cursor, fit, chain = client.cursor(), decay(), rows(50)
    scan = client.live(fit["model"], start=fit["start"], request_id="live")
    scan.append(fit["x"][:30], fit["y"][:30], sigma=0.01)
    scan.wait()
    blocks = itertools.chain([chain.pop("y")[:20]], iter(lambda: 1 / 0, 0))
    with suppress(ZeroDivisionError):
        list(client.stream_batch(**chain, blocks=blocks, chain=True, request_id="stream"))
    client.fit(**long_line(), request_id="in pieces")
    return {"cursor": cursor}


def _unfinished(service, client):
    """The batch keeps the third worker busy, so that the last jobs stay queued."""
    batch = client.submit_batch(**long_batch(), request_id="half a batch")
    wait_for(lambda: batch.status().fits_done)
    client.submit(**decay("lab_decay"), priority=-1, request_id="queued")
    client.submit(**decay(), priority=-1, request_id="cancelled").cancel()
    for name, fit in ("checkpointed", traced()), ("search", long_search()):
        next(status for status in client.submit(**fit, request_id=name).watch() if status.progress)
    service.stop()


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        create = [*FITD, "token", "create", "lab", "--register-models", "--data-dir", folder / "data"]
        token = subprocess.check_output(create, text=True).strip()
        with serve(folder, "--workers=3") as service, fitd.Client(service.address, token) as client:
            expected = _finished(client) | _open(client) | {"token": token}
            with service.signal("slow"):
                _unfinished(service, client)
        with closing(sqlite3.connect(folder / "data" / "fitd.db", isolation_level=None)) as store:
            assert store.execute("SELECT count(*) FROM checkpoints").fetchone() == (2,), "a fit ended too soon"
            store.execute("DELETE FROM workers")  # they name this machine
            store.execute("VACUUM INTO ?", [str(folder / "copy.db")])
        with (RELEASES / f"{fitd.__version__}.db.gz").open("xb") as file:
            file.write(gzip.compress((folder / "copy.db").read_bytes(), mtime=0))
        expected["names"] = sorted(public_names())
        (RELEASES / f"{fitd.__version__}.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    main()
