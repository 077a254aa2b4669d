import signal
import sqlite3
import threading
from contextlib import closing

import grpc
import numpy as np
import pytest

import fitd
from fitd.client import JobCancelled, JobFailed, JobNotFound
from fitd.errors import LimitExceeded
from fitd.v1 import batch_pb2
from fitd.v1 import service_pb2 as pb
from fitd.values.batch_arguments import batch_request
from fitd.values.batch_record import COLUMNS
from fitd.wire.batch import get_results, put_batch_spec, put_rows
from fitd.wire.errors import RequestIdReused
from tests.harness import models
from tests.harness.batches import X, content, decays
from tests.harness.fits import bits, decay
from tests.harness.service import serve, wait_for


def with_gaps(**changes):
    batch = decays(**changes)
    batch["y"][[0, 1, 7, -1]] = np.nan
    return batch


def upload(batch, step, request_id="", fits=True):
    request, rows = batch_request(**batch)
    messages = [pb.SubmitBatchRequest(header={"job_options": {"request_id": request_id}})]
    put_batch_spec(messages[0].header.spec, request)
    if fits:
        messages[0].header.fits = len(rows)
    for first in range(0, len(rows), step):
        messages.append(pb.SubmitBatchRequest())
        put_rows(messages[-1].rows, rows[first : first + step])
    return messages


def sql(service, statement):
    with closing(sqlite3.connect(service.signals.parent / "data" / "fitd.db", timeout=30)) as database, database:
        return database.execute(statement).fetchone()


def stored(service):
    return [sql(service, f"SELECT count(*) FROM {table}")[0] for table in ("jobs", "payloads", "results", "hidden")]


BATCHES = {
    "rows of NaN": with_gaps(covariance=True, derived={"life": "1/k"}),
    "uint16": decays(kind=np.uint16, estimator="poisson"),
    "float32": decays(kind=np.float32, sigma=np.linspace(1, 2, 3000, dtype=np.float32)[:, None]),
    "big-endian": decays(kind=">i4", fixed=["a"]),
    "float16": decays(1, kind=np.float16, start={"a": np.array([250.0]), "k": 1}),
    "own starts": decays(start=np.linspace([200, 0.5], [400, 1], 3000), bounds={"k": (np.full(3000, 0.4), 1.0)}),
    "complex": decays(y=decays()["y"] * (1 + 2j), start={"a": np.full(3000, 250 + 400j), "k": 1}),
    "chain": with_gaps(fits=5000, chain=True),
    "loss": decays(loss="huber"),
    "own x": decays(x=X * np.linspace(1, 2, 3000)[:, None], workers=2),
    "own x of a few fits": decays(3, x=X * np.linspace(1, 2, 3)[:, None]),
    "one variable of its own": decays(model="a*exp(-k*t) + u/9", x={"t": X * np.linspace(1, 2, 3000)[:, None], "u": X}),
    "a traced function": decays(model=models.py_decay, sigma=9, priors={"k": (0.7, 0.2)}),
    "guessed, with a response": decays(300, "exponential + constant", start=None, response=np.exp(-9 * (X - 0.1) ** 2)),
}


@pytest.mark.parametrize("name", BATCHES)
def test_a_remote_batch_has_the_bits_of_a_local_one(client, name):
    assert content(client.fit_batch(**BATCHES[name], timeout=90)) == content(fitd.fit_batch(**BATCHES[name]))


def test_progress_over_grpc_ends_at_the_total(client):
    told = []
    assert len(client.fit_batch(**decays(), timeout=90, progress=lambda *counts: told.append(counts))) == 3000
    assert told == sorted(told) and told[-1] == (3000, 3000)


def test_results_stored_without_their_estimator_get_it_from_the_request(service, client):
    job = client.submit_batch(**decays(1, estimator="poisson"))
    job.result(90)
    number, data = sql(service, "SELECT rowid, data FROM results ORDER BY rowid DESC")
    message = batch_pb2.BatchResults.FromString(data)
    message.estimator = message.loss = ""
    sql(service, f"UPDATE results SET data = x'{message.SerializeToString().hex()}' WHERE rowid = {number}")
    assert (job.result(90).estimator, job.result(90).loss) == ("poisson", "linear")


def test_a_chain_of_a_python_model_goes_on_from_chunk_to_chunk(client):
    batch = with_gaps(fits=12, model=models.branching, chain=True)
    assert content(client.fit_batch(**batch, timeout=90)) == content(fitd.fit_batch(**batch))


def test_the_metrics_count_every_fit(service, client):
    names = "fitd_fits_total", "fitd_jobs_total", "fitd_iterations_total", "fitd_warnings_total"
    before = np.array([service.metric(name) for name in names])
    job = client.submit_batch(**with_gaps())
    result = client.job(job.id).result(90)
    added = [3000, 1, result.n_iterations.sum(), sum(result.warning_counts().values())]
    assert ([service.metric(name) for name in names] - before).tolist() == added
    assert (job.status().kind, job.status().fits_done, job.status().fits_converged) == ("batch", 3000, 2996)


def test_raw_numbers_are_stored_and_sent_back_as_they_came(client):
    batch = decays(kind=np.uint16, chain=True)
    job = client.submit_batch(**batch)
    request, rows = job.request()
    assert (request.chain, rows.y.dtype, rows.y.tobytes()) == (True, np.uint16, batch["y"].tobytes())
    job.cancel()


def test_a_request_id_does_not_depend_on_the_size_of_messages(service, client):
    batch = decays(start=np.tile([250, 1], (3000, 1)))
    job = client.submit_batch(**batch, request_id="frame-3")
    counted_last = [*upload(batch, 7, "frame-3", fits=False), pb.SubmitBatchRequest(total_fits=3000)]
    assert service.stub.SubmitBatch(iter(counted_last)).job.id == job.id
    batch["y"][-1, -1] += 1
    with pytest.raises(RequestIdReused):
        client.submit_batch(**batch, request_id="frame-3")
    job.delete()
    with pytest.raises(JobNotFound):
        job.status()
    assert len(client.fit_batch(**batch, request_id="frame-3", timeout=90)) == 3000


def test_any_range_of_results_can_be_read_in_small_responses(service, client):
    x = np.linspace(-1, 1, 14)
    formula = "+".join(f"p{i}*x**{i}" for i in range(10))
    y = np.random.default_rng(0).normal(size=(20_000, 14)).astype(np.float32)
    job = client.submit_batch(formula, x, y, start=[1] * 10, covariance=True)
    whole = job.result(90)
    assert whole.covariance.nbytes > 3 * (4 << 20)
    for first, fits, end in (1234, 0, 20_000), (5, 3, 8), (19_999, 9, 20_000):
        replies = service.stub.ReadBatchResults(pb.ReadBatchResultsRequest(id=job.id, first_fit=first, fits=fits))
        parts = [get_results(reply.results) for reply in replies]
        for name in COLUMNS:
            joined = np.concatenate([getattr(part, name) for part in parts])
            np.testing.assert_array_equal(joined, getattr(whole, name)[first:end], strict=True)


def rows_message(fits=1, **block):
    return pb.SubmitBatchRequest(rows=batch_pb2.BatchRows(fits=fits, y=block))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda sent: sent[1:], "must be its header"),
        (lambda sent: sent[:1], "no fits"),
        (lambda sent: sent[:-1], "but 20 were sent"),
        (lambda sent: sent + sent[-1:], "more were sent"),
        (lambda sent: sent[:2] + sent, "one header"),
        (lambda _: upload(decays(30), 10, fits=False), "give the number of fits"),
        (lambda sent: [*sent[:2], rows_message(values=[1, 2])], "same points"),
        (lambda sent: [sent[0], rows_message(raw=b"123", type="NUMBER_TYPE_UINT16")], "whole number"),
        (lambda sent: [sent[0], rows_message(raw=b"12")], "known type"),
        (lambda sent: [sent[0], rows_message(2, values=[1, 2, 3])], "rows for 2 fits"),
        (lambda sent: [sent[0], rows_message(0)], "at least one"),
    ],
)
def test_a_faulty_upload_is_refused_with_its_cause(service, change, cause):
    with pytest.raises(grpc.RpcError, match=cause) as refusal:
        service.stub.SubmitBatch(iter(change(upload(decays(30), 10))))
    assert refusal.value.code() == grpc.StatusCode.INVALID_ARGUMENT


def test_a_result_too_large_for_a_response_is_refused(client):
    with pytest.raises(LimitExceeded, match="3 MiB"):
        client.submit_batch(**decays(2, derived={f"d{i}" + "_" * 90_000: "a" for i in range(40)}))


def test_a_single_fit_overtakes_a_batch_which_can_be_cancelled(service, client):
    with service.occupied():
        batch, single = client.submit_batch(**decays(100_000, "branching", np.uint16)), client.submit(**decay())
    assert single.result(90).converged
    assert next(status for status in batch.watch(90) if status.fits_done).start_time >= single.status().start_time
    assert bits(client.fit(**decay(), timeout=90)) == bits(fitd.fit(**decay()))
    assert 0 < batch.cancel().fits_done < 100_000
    assert client.status().queued == 0
    with pytest.raises(JobCancelled):
        batch.result(90)
    batch.delete()


def test_a_batch_that_passes_its_deadline_fails(client):
    with pytest.raises(JobFailed, match="deadline passed before the batch"):
        client.fit_batch(**decays(20_000, "branching", np.uint16), deadline=0.5, timeout=90)
    assert client.status().queued == 0


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    with serve(tmp_path_factory.mktemp("pair"), "--workers=2") as running:
        yield running


@pytest.mark.parametrize("how", ["the client gives up", "the server dies"])
def test_an_upload_that_breaks_off_is_never_seen_and_leaves_nothing(pair, how):
    before, over = stored(pair), threading.Event()

    def stalling():
        yield from upload(decays(), 100, "broken")[:-1]
        over.wait(90)

    call = pair.stub.SubmitBatch.future(stalling(), wait_for_ready=True)
    wait_for(lambda: stored(pair)[1] > before[1] + 1)
    assert list(pair.client.jobs(request_id="broken")) == []
    assert pair.client.fit(**decay(request_id=how), timeout=90).converged
    pair.client.job(next(pair.client.jobs(request_id=how)).id).delete()
    if how == "the server dies":
        pair.parts("server")[0].kill()
        assert call.exception(90)
        sql(pair, "UPDATE hidden SET lease_end = lease_end - 60")
    call.cancel()
    over.set()
    wait_for(lambda: stored(pair) == before)


def test_a_batch_spreads_and_after_a_crash_repeats_only_unfinished_chunks(pair):
    t, fits = np.linspace(1, 100, 50), 600
    y = 6 * np.exp(-t / 20) + np.sin(t / 5) + np.random.default_rng(2).normal(0, 0.1, (fits, 50))
    batch = {"model": "traced", "x": t, "y": y, "start": [6, 20, 1, 5]}
    calm, calls = pair.client.fit_batch(**batch, timeout=90), pair.signals / "calls"
    callers = calls.read_text().split()
    assert len(set(callers)) == 2
    calls.unlink()
    before, job = pair.metric("fitd_fits_total"), pair.client.submit_batch(**batch)
    next(status for status in job.watch(90) if status.fits_done > fits // 4)
    with pair.signal("slow"):
        pair.parts("worker")[0].send_signal(signal.SIGKILL)
    assert content(job.result(90)) == content(calm)
    assert pair.metric("fitd_fits_total") - before == fits
    assert len(calls.read_text().split()) < 1.2 * len(callers)


def test_a_download_goes_on_where_it_broke_off(pair, monkeypatch):
    batch = decays(300_000, kind=np.uint16, covariance=True)
    job, firsts = pair.client.submit_batch(**batch), []
    whole = job.result(90)

    def read_and_kill_once(message):
        if not firsts:
            pair.parts("server")[0].kill()
        firsts.append(message.first_fit)
        return get_results(message)

    monkeypatch.setattr("fitd.client.downloads.get_results", read_and_kill_once)
    assert content(job.result(90)) == content(whole)
    assert firsts == sorted(set(firsts))
    before = stored(pair)
    job.delete()
    wait_for(lambda: stored(pair)[0] == before[0] - 1)
