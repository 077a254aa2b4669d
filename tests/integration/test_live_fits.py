import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import grpc
import numpy as np
import pytest
from scipy.optimize import curve_fit

import fitd
from fitd.client import JobCancelled, JobFailed, JobNotFound, RequestIdReused, ServiceError
from fitd.errors import UnknownModel
from fitd.v1 import job_pb2
from fitd.v1 import service_pb2 as pb
from fitd.v1.pipeline_pb2 import AppendPointsRequest
from tests.harness.fits import bits
from tests.harness.service import serve, wait_for

X = np.linspace(0, 4, 40)
NOISE = np.random.default_rng(3).normal(0, 1, len(X))
Y = 3 * np.exp(-0.7 * X) + 0.01 * NOISE
DECAY, START = "a*exp(-k*x)", {"a": 1, "k": 1}
PEAK = 5 * np.exp(-((X - 2) ** 2) / 0.2) + 1 + 0.05 * NOISE
PULSE = np.exp(-((X - 0.5) ** 2) / 0.05)
# The model, what the job is opened with, and what comes with the points.
KINDS = {
    "no start": (DECAY, {}, {"x": X, "y": Y}),
    "sigma for each": (DECAY, {"start": START}, {"x": X, "y": Y, "sigma": 0.01 + X / 100}),
    "one sigma": (DECAY, {"start": [1, 1], "sigma": 0.01, "fixed": ["a"]}, {"x": X[::-1], "y": Y[::-1]}),
    "built in": ("gaussian + constant", {"curve": True, "loss": "huber"}, {"x": X, "y": PEAK}),
    "python": ("py_decay", {"start": START}, {"x": X, "y": Y}),
    "named": ("a*exp(-k*time) + b*u", {}, {"x": {"time": X, "u": np.cos(X)}, "y": Y}),
    "only names": ("a*u + b*v", {}, {"x": {"u": X, "v": np.cos(X)}, "y": Y}),
    "complex": ("a/(1 + 1j*x*tau)", {"start": {"tau": 1}}, {"x": X, "y": 2 / (1 + 0.5j * X) + 0.01 * NOISE}),
    "counts": (DECAY, {"estimator": "poisson", "include": (1, 3)}, {"x": X, "y": np.round(100 * Y)}),
    "gaps": (DECAY, {"nan_policy": "omit", "tied": {"a": "4*k"}}, {"x": X, "y": np.where(X < 0.3, np.nan, Y)}),
    "weights of 0": (DECAY, {"start": START}, {"x": X, "y": Y, "weight": np.arange(40) % 10}),
    "sigma_x": (DECAY, {"start": START, "sigma": 0.01}, {"x": X, "y": Y, "sigma_x": 0.01 + 0 * X}),
    "response": (DECAY, {"start": START}, {"x": X, "y": np.convolve(Y, PULSE)[:40], "response": PULSE}),
    "equations": ("A' = -k*A; A(0) = a; A", {"start": START}, {"x": X, "y": Y}),
}


def at(values, where):
    return {name: at(each, where) for name, each in values.items()} if isinstance(values, dict) else values[where]


@pytest.mark.parametrize("kind", KINDS)
def test_finish_gives_the_bits_of_one_fit_of_all_points(client, kind):
    model, shared, points = KINDS[kind]
    scan = client.live(model, **shared)
    for where in 0, 1, slice(2, 30), 30, slice(31, None):
        scan.append(**at(points, where))
        scan.wait(60)
    latest, result = scan.latest, scan.finish(60)
    assert bits(result) == bits(client.fit(model, **points, **shared))
    assert latest.chi2 == pytest.approx(result.chi2, rel=1e-3)
    assert bits(scan.latest) == bits(scan.finish()) == bits(client.job(scan.id).result()) == bits(result)


def test_too_few_points_are_a_state_and_refits_go_on_from_the_last_answer(client):
    scan = client.live(DECAY, start=START, sigma=0.01)
    assert scan.latest is None and scan.wait() is None
    scan.append(X[0], Y[0])
    assert scan.wait() is None
    status = scan.status()
    assert (status.state, status.open, status.points, status.points_fitted) == ("running", True, 1, 1)
    assert "1 points cannot determine 2" in status.waiting
    scan.append(X[1:20], Y[1:20])
    before = scan.wait()
    scan.append(X[20], Y[20])
    after = scan.wait()
    expected, _ = curve_fit(lambda x, a, k: a * np.exp(-k * x), X[:21], Y[:21], [1, 1])
    assert list(after.params.values()) == pytest.approx(expected, rel=1e-5)
    assert after.n_points == 21 and after.history[0].params == pytest.approx(before.params, rel=0.01)
    assert after.n_iterations < before.n_iterations and scan.status().waiting == ""
    assert after.bands().y == pytest.approx(Y[:21], abs=0.05)
    scan.cancel()


def test_an_early_wrong_minimum_does_not_stick(client):
    x = np.linspace(0, 10, 120)
    y = 0.6 * np.exp(-((x - 1) ** 2) / 0.1) + 8 * np.exp(-((x - 7) ** 2) / 0.5)
    y += np.random.default_rng(0).normal(0, 0.1, len(x))
    scan = client.live("a*exp(-(x - mu)**2/w)", sigma=0.1)
    scan.append(x[:40], y[:40])
    assert (early := scan.wait()).ok and early.params["mu"] == pytest.approx(1, abs=0.1)
    for first in range(40, 120, 8):
        scan.append(x[first : first + 8], y[first : first + 8])
        latest = scan.wait()
    assert latest.params["mu"] == pytest.approx(7, abs=0.02) == scan.finish().params["mu"]


def test_points_that_come_during_a_fit_share_a_refit(service, client):
    scan = client.live(DECAY, start=START)
    with service.occupied() as job:
        before = service.metric("fitd_refits_total")
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(scan.append, X, Y))
        assert scan.status().points == 40 and scan.latest is None
    job.result()
    assert scan.wait().n_points == 40 and service.metric("fitd_refits_total") == before + 1
    assert sorted(scan.finish().request.data[0].x) == list(X)


def test_another_client_watches_and_a_request_id_finds_the_job_again(service, client):
    scan = client.live(DECAY, start=START, request_id="scan-again")
    scan.append(X[:10], Y[:10])
    scan.wait()
    with fitd.Client(service.address) as other:
        refits = other.job(scan.id).refits(60)
        assert next(refits).request.data[0].y.tolist() == Y[:10].tolist()
        again = other.live(DECAY, start=START, request_id="scan-again")
        again.append(X[10:], Y[10:])
        assert again.id == scan.id and next(refits).n_points == 40
        result = scan.finish()
        assert [bits(each) for each in refits] == [bits(result)] and len(result.request.data[0].y) == 40
    with pytest.raises(RequestIdReused):
        client.live(DECAY, request_id="scan-again")
    with pytest.raises(ServiceError, match="takes no more data") as refusal:
        scan.append(5, 0.1)
    assert refusal.value.reason == "JOB_CLOSED"


def test_a_repeated_append_is_stored_once(service, client):
    scan = client.live(DECAY)

    def append(y, id):
        points = {"x": {"values": [1]}, "y": {"values": [y]}}
        return service.stub.AppendPoints(AppendPointsRequest(id=scan.id, append_id=id, points=points)).first_point

    assert [append(2, "a"), append(2, "b"), append(2, "a"), append(2, ""), append(2, "")] == [0, 1, 0, 2, 3]
    with pytest.raises(grpc.RpcError) as refusal:
        append(3, "a")
    assert refusal.value.code() == grpc.StatusCode.ALREADY_EXISTS and scan.cancel().points == 4


def test_several_appends_that_timed_out_are_repeated_and_stored_once(tmp_path):
    with serve(tmp_path) as own:
        scan = own.client.live(DECAY)
        scan.append(X[3:], Y[3:])
        with closing(sqlite3.connect(next((tmp_path / "data").glob("*.db")), timeout=60)) as blocker:
            blocker.execute("BEGIN IMMEDIATE")  # the appends wait for this, and are stored after their timeout
            for point in 0, 1:
                with pytest.raises(TimeoutError):
                    scan.append(X[point], Y[point], timeout=0.5)
        for point in 2, 0, 1:
            scan.append(X[point], Y[point])
        assert sorted(scan.finish().request.data[0].x) == list(X)


@pytest.mark.parametrize(
    ("point", "cause"),
    [
        ({"x": 1, "y": np.nan, "sigma": 1}, "y is NaN"),
        ({"x": np.inf, "y": 1, "sigma": 1}, "x is infinite"),
        ({"x": 1, "y": 1, "sigma": 0}, "sigma"),
        ({"x": 1, "y": 1}, "these have x and y, but the first had x, y and sigma"),
        ({"x": [1, 2], "y": [1, 2, 3], "sigma": 1}, "x has the shape"),
        ({"x": 1, "y": [1, 2, 3], "sigma": 1}, "x has 1 value"),
        ({"x": 1, "y": 1j, "sigma": 1}, "y is complex"),
        ({"x": 1, "y": "one", "sigma": 1}, "holds text"),
        ({"x": [], "y": [], "sigma": 1}, "y must be"),
    ],
)
def test_a_bad_point_is_refused_and_the_scan_goes_on(client, point, cause):
    scan = client.live(DECAY)
    scan.append(X[:5], Y[:5], sigma=0.01)
    for handle in scan, client.job(scan.id):
        with pytest.raises(fitd.InvalidRequest, match=cause):
            handle.append(**point)
    scan.append(X[5:], Y[5:], sigma=0.01)
    assert scan.finish().n_points == 40


@pytest.mark.parametrize(
    ("model", "keywords", "cause"),
    [
        ("a*exp(-k*x", {}, "model"),
        ("gausian + linear", {}, "did you mean 'gaussian'"),
        (DECAY, {"start": {"kk": 1}}, "kk"),
        (DECAY, {"bounds": {"kk": (0, 1)}}, "kk"),
        (DECAY, {"sigma": [1, 2]}, "give it to append"),
        (DECAY, {"x": X}, "give it to append"),
        (DECAY, {"loss": "hubert"}, "huber"),
        (DECAY, {"idle_seconds": -1}, "idle_seconds"),
    ],
)
def test_a_mistake_is_refused_before_the_first_point(client, model, keywords, cause):
    with pytest.raises((fitd.InvalidRequest, UnknownModel), match=cause):
        client.live(model, **keywords)


def test_a_job_keeps_its_version_of_a_model(client):
    client.register_model("live_line", "m*x")
    scan = client.live("live_line")
    client.register_model("live_line", "m*x + c")
    scan.append(X, 2 * X)
    assert scan.wait().params == scan.finish().params == pytest.approx({"m": 2})


def test_a_model_that_raises_leaves_the_scan_open(client):
    scan = client.live("raises", start=START)
    scan.append(X, Y)
    assert scan.wait() is None and "the lamp is off" in scan.status().waiting
    with pytest.raises(JobFailed, match="the lamp is off"):
        scan.finish()


@pytest.mark.parametrize("points", [0, 1])
def test_finishing_too_soon_fails_as_a_fit_would_and_keeps_the_points(client, points):
    scan = client.live(DECAY)
    for point in range(points):
        scan.append(X[point], Y[point])
    with pytest.raises(fitd.InvalidRequest, match="cannot determine" if points else "y is empty"):
        scan.finish()
    assert len(scan.request().data[0].y) == points


@pytest.mark.parametrize(("limit", "reason"), [("idle_seconds", "ABANDONED"), ("deadline", "DEADLINE_EXCEEDED")])
def test_a_forgotten_scan_ends_and_keeps_its_last_fit(client, limit, reason):
    scan = client.live(DECAY, start=START, **{limit: 1.5})
    scan.append(X, Y)
    scan.wait()
    wait_for(lambda: scan.status().done)
    for call in scan.finish, lambda: scan.append(5, 0.1):
        with pytest.raises(JobFailed) as failure:
            call()
        assert failure.value.reason == reason
    assert scan.latest.n_points == 40 and not scan.status().open


def test_a_scan_is_cancelled_and_deleted_like_any_job(client):
    scan = client.live(DECAY)
    scan.append(X, Y)
    scan.cancel()
    with pytest.raises(JobCancelled):
        scan.append(5, 0.1)
    scan.delete()
    with pytest.raises(JobNotFound):
        scan.append(5, 0.1)


def test_an_old_client_sees_a_running_fit_without_a_result(service, client):
    scan = client.live(DECAY)
    scan.append(X, Y)
    scan.wait()
    reply = service.stub.GetJob(pb.GetJobRequest(id=scan.id))
    assert (reply.job.kind, reply.job.state) == (job_pb2.JOB_KIND_FIT, job_pb2.JOB_STATE_RUNNING)
    assert not reply.HasField("result") and not reply.HasField("latest")
    scan.cancel()


def test_a_refit_too_large_for_a_response_comes_in_pieces(client):
    scan = client.live("m*x", curve_x=np.arange(150_000.0))
    scan.append(X, 2 * X + 0.01 * NOISE)
    assert scan.wait().curve.y[-1] == pytest.approx(300_000, rel=0.01)
    scan.delete()


def test_only_an_open_job_takes_points(client):
    job = client.submit(DECAY, X, Y)
    for call in job.finish, job.wait, lambda: job.append(1, 1):
        with pytest.raises(fitd.InvalidRequest, match=job.id):
            call()
