"""What each release stored still opens, and its contract still holds. The files in `releases` never change."""

import gzip
import itertools
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import curve_fit

import fitd
from fitd.client import JobCancelled, JobFailed
from fitd.display.report import as_dict
from tests.harness.fits import decay, traced
from tests.harness.service import serve, wait_for
from tests.migration.freeze import RELEASES, long_batch, long_line, long_search, rows
from tests.migration.surface import public_names

VERSIONS = sorted(path.stem for path in RELEASES.glob("*.json"))


def scipys(x, y):
    values, covariance = curve_fit(lambda x, a, b, c, d: a * np.exp(-x / b) + c * np.sin(x / d), x, y, [6, 20, 1, 5])
    return values, np.sqrt(np.diag(covariance))


@pytest.fixture(scope="module", params=VERSIONS)
def opened(request, tmp_path_factory):
    folder, expected = tmp_path_factory.mktemp("release"), json.loads((RELEASES / f"{request.param}.json").read_text())
    (folder / "data").mkdir()
    (folder / "data" / "fitd.db").write_bytes(gzip.decompress((RELEASES / f"{request.param}.db.gz").read_bytes()))
    with serve(folder) as service, fitd.Client(service.address, expected["token"]) as client:
        yield client, {job.request_id: client.job(job.id) for job in client.jobs()}, expected


def test_this_release_is_frozen():
    assert fitd.__version__ in VERSIONS, "run `make freeze`"


@pytest.mark.parametrize("version", VERSIONS)
def test_the_contract_is_not_broken(version):
    buf, protos = Path(sys.executable).with_name("buf"), Path(__file__).parents[2] / "protos"
    subprocess.run([buf, "breaking", protos, "--against", RELEASES / f"{version}.binpb"], check=True)


@pytest.mark.parametrize("version", VERSIONS)
def test_no_public_name_is_lost_and_no_new_model_takes_a_users_name(version):
    then, now = set(json.loads((RELEASES / f"{version}.json").read_text())["names"]), public_names()
    assert then - now == set()
    assert [name for name in now - then if name.startswith("model ") and not name.startswith("model fitd_")] == []


def test_what_had_ended_reads_as_it_did(opened):
    client, jobs, expected = opened
    found = as_dict(jobs["finished"].result())
    assert {name: found[name] for name in expected["fit"]} == expected["fit"]
    assert jobs["finished"].request().data[0].y == pytest.approx(decay()["y"], rel=1e-12)
    assert [job.request_id for job in client.jobs(labels={"scan": "17"})] == ["finished"]
    assert jobs["finished batch"].result().values.tolist() == expected["batch"]
    with pytest.raises(JobFailed, match="the lamp is off"):
        jobs["failed"].result()
    with pytest.raises(JobCancelled):
        jobs["cancelled"].result()
    assert [client.model("lab_decay", version).formula.endswith("c") for version in (1, 2)] == [False, True]


def test_what_had_ended_can_be_watched_from_the_start(opened):
    ended = [job.request_id for job in itertools.islice(opened[0].watch(cursor="start", timeout=60), 3)]
    assert ended == ["finished", "finished batch", "failed"]


def test_what_was_stored_without_verdicts_gets_them(opened):
    client, jobs, _ = opened
    for name in "finished", "finished batch", "half a batch":
        ok = np.sum(jobs[name].result(120).ok)
        wait_for(lambda name=name: jobs[name].status().fits_ok is not None)
        assert jobs[name].status().fits_ok == ok
    assert "failed" in [job.request_id for job in client.jobs(not_ok=True)]


@pytest.mark.parametrize("name", ["checkpointed", "search"])
def test_a_checkpoint_is_taken_up(opened, name):
    job = opened[1][name]
    assert "checkpoint_damaged" not in [warning.code for warning in job.result(120).warnings]
    assert job.status().resumes == 1


def test_a_resumed_fit_ends_as_an_undisturbed_one(opened):
    resumed, undisturbed = opened[1]["checkpointed"].result(120), opened[0].fit(**traced())
    assert resumed.params == pytest.approx(undisturbed.params, rel=1e-9)


def test_a_resumed_search_finds_the_minimum(opened):
    values, errors = scipys(long_search()["x"], long_search()["y"])
    assert (abs(np.abs([*opened[1]["search"].result(120).params.values()]) - values) < 0.01 * errors).all()


def test_open_jobs_go_on_and_pieces_and_cursors_hold(opened):
    client, jobs, expected = opened
    if "cursor" not in expected:  # the release had none of these
        assert not any(status.open for status in client.jobs())
        return
    fit, chain = decay(), rows(50)
    assert jobs["live"].latest.n_points == 30
    jobs["live"].append(fit["x"][30:], fit["y"][30:], sigma=0.01)
    assert jobs["live"].finish(120).params == client.fit(**fit, sigma=0.01).params
    whole = fitd.fit_batch(**chain, chain=True)
    [part] = client.stream_batch(blocks=[chain.pop("y")], **chain, chain=True, request_id="stream")
    np.testing.assert_allclose(part.values, whole.values, rtol=1e-7)
    assert next(client.watch(cursor=expected["cursor"])).request_id == "in pieces"
    assert np.array_equal(jobs["in pieces"].request().data[0].y, long_line()["y"])
    np.testing.assert_allclose(jobs["in pieces"].result().curve.y, long_line()["x"])


def test_unfinished_jobs_are_finished(opened):
    jobs, given = opened[1], long_batch()
    assert jobs["queued"].result(120).params["k"] == pytest.approx(0.7, abs=0.01)
    for found, row in zip(jobs["half a batch"].result(120).values, given["y"], strict=True):
        values, errors = scipys(given["x"], row)
        assert (abs(found - values) < 0.01 * errors).all()
