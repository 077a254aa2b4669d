import itertools
import threading

import numpy as np
import pytest

import fitd
from fitd.client import JobCancelled, JobFailed, RequestIdReused
from fitd.values.batch_record import joined_records
from tests.harness.batches import X, content, decays
from tests.harness.service import wait_for

BATCH = decays()
Y = BATCH.pop("y")
EDGES = [0, 0, 1, 41, 41, 1500, 1501, 3000]  # empty blocks, single rows, and as many rows as points


def cut(values):
    return [values[first:end] for first, end in itertools.pairwise(EDGES)]


def only_job(client, label):
    [status] = client.jobs(labels={"stream": label})
    return client.job(status.id)


@pytest.mark.parametrize("shared", [{}, {"chain": True}, {"covariance": True, "sigma": np.sqrt(Y.mean(axis=0))}])
def test_each_block_gets_the_bits_of_a_whole_batch(client, shared):
    parts = list(client.stream_batch(**BATCH, blocks=cut(Y.astype(np.uint16)), **shared))
    assert [len(part) for part in parts] == list(np.diff(EDGES)) and isinstance(parts[0], fitd.BatchResult)
    assert content(joined_records(parts)) == content(fitd.fit_batch(**BATCH, y=Y, **shared))


def test_a_block_brings_its_rows_own_x_sigma_starts_and_bounds(client):
    x, sigma, start, top = X + np.linspace(0, 0.1, 3000)[:, None], np.sqrt(Y + 1), Y[:, 0], np.linspace(0.6, 2, 3000)
    blocks = [
        {"y": y, "x": x, "sigma": sigma, "start": {"a": a}, "bounds": {"k": (0, k)}}
        for y, x, sigma, a, k in zip(*map(cut, (Y, x, sigma, start, top)), strict=True)
    ]
    found = joined_records(list(client.stream_batch(BATCH["model"], None, blocks, start={"k": 0.5})))
    whole = fitd.fit_batch(BATCH["model"], x, Y, sigma=sigma, start={"a": start, "k": 0.5}, bounds={"k": (0, top)})
    assert content(found) == content(whole)


@pytest.mark.parametrize("chain", [False, True])
def test_results_come_while_the_source_waits_and_may_reuse_its_buffer(client, chain):
    answered, buffer, parts = threading.Semaphore(0), np.empty((100, 40)), []

    def detector():
        for first in range(0, 600, 100):
            buffer[:] = Y[first : first + 100]
            yield buffer
            assert first % 200 == 0 or answered.acquire(timeout=60)

    for part in client.stream_batch(**BATCH, blocks=detector(), chain=chain, labels={"stream": f"waits {chain}"}):
        parts.append(part)
        if len(parts) % 2 == 0:
            answered.release()
    job = only_job(client, f"waits {chain}")
    assert (
        content(joined_records(parts))
        == content(job.result())
        == content(fitd.fit_batch(**BATCH, y=Y[:600], chain=chain))
    )
    assert job.request()[1].y.tolist() == Y[:600].tolist()


def test_a_slow_reader_holds_the_source_back_and_leaving_cancels(client):
    drawn = itertools.count()
    parts = client.stream_batch(**BATCH, blocks=(Y for _ in drawn), labels={"stream": "endless"})
    next(parts)
    job = only_job(client, "endless")
    wait_for(lambda: (status := job.status()).fits_done == status.fits_total > 60_000)
    assert next(drawn) * Y.nbytes < 40 << 20
    parts.close()
    assert job.status().state == "cancelled"


def test_a_source_that_fails_gets_its_results_first(client):
    def detector():
        yield Y[:10]
        raise OSError("the camera is gone")

    parts = client.stream_batch(**BATCH, blocks=detector())
    assert next(parts).converged.sum() == 10
    with pytest.raises(OSError, match="camera"):
        next(parts)


def test_a_source_that_stalls_ends_at_the_timeout(client):
    go_on = threading.Event()

    def detector():
        yield Y[:10]
        go_on.wait()

    with pytest.raises(TimeoutError):
        list(client.stream_batch(**BATCH, blocks=detector(), timeout=1))
    go_on.set()


def test_a_request_id_resumes_a_stream_whatever_its_blocks(service, client):
    parts = client.stream_batch(
        **BATCH, blocks=itertools.chain(cut(Y)[:5], iter(lambda: 1 / 0, 0)), request_id="resumed"
    )
    with pytest.raises(ZeroDivisionError):
        list(parts)
    before = service.metric("fitd_fits_total")
    with pytest.raises(RequestIdReused, match="other rows"):
        list(client.stream_batch(**BATCH, blocks=[Y[:1400], Y[1401:]], request_id="resumed"))
    with pytest.raises(fitd.FitdError, match="has 1500 rows, but the blocks had only 9"):
        list(client.stream_batch(**BATCH, blocks=[Y[:9]], request_id="resumed"))
    found = list(client.stream_batch(**BATCH, blocks=np.split(Y, 3), request_id="resumed"))
    assert content(joined_records(found)) == content(fitd.fit_batch(**BATCH, y=Y))
    assert service.metric("fitd_fits_total") == before + 1500


def test_a_cancelled_or_forgotten_stream_raises(client):
    go_on = threading.Event()

    def detector():
        yield Y[:10]
        go_on.wait(60)
        yield Y[10:20]

    for label, error in ("cancelled", JobCancelled), ("idle", JobFailed):
        go_on.clear()
        parts = client.stream_batch(**BATCH, blocks=detector(), idle_seconds=1.5, labels={"stream": label})
        next(parts)
        job = only_job(client, label)
        job.cancel() if label == "cancelled" else wait_for(lambda job=job: job.status().done)
        go_on.set()
        with pytest.raises(error):
            next(parts)
        assert job.result(partial=True).converged.sum() == 10


@pytest.mark.parametrize(
    ("blocks", "changes", "cause"),
    [
        ([Y[:5], Y[5:9, :30]], {}, "row 5 has y of 30, but the first had y of 40"),
        ([Y[:5, :30]], {}, "30"),
        ([{"y": Y[:5], "sigmas": 1}], {}, "did you mean 'sigma'"),
        ([{"y": Y[:5], "sigma": np.ones(5)}], {}, "sigma has the shape"),
        ([1.5], {}, "an array with a row for each fit"),
        (5, {}, "give a generator or a list"),
        ([Y[:5]], {"start": {"a": np.ones(5)}}, "go in its block"),
        ([Y[:5]], {"start": {"b": 1}}, "'b'"),
    ],
)
def test_a_mistake_is_named(client, blocks, changes, cause):
    with pytest.raises(fitd.InvalidRequest, match=cause):
        list(client.stream_batch(**BATCH | changes, blocks=blocks))


def test_no_blocks_make_no_job(client):
    assert list(client.stream_batch(**BATCH, blocks=[], labels={"stream": "none"})) == []
    assert list(client.jobs(labels={"stream": "none"})) == []


def test_an_unfinished_batch_gives_its_finished_rows_and_marks_the_others(service, client):
    batch = decays(60_000, "branching", np.uint16)
    with service.occupied():
        job = client.submit_batch(**batch)
        nothing = job.result(partial=True)
    assert nothing.names == ("a", "k") and len(nothing) == 60_000 and not nothing.finished.any()
    wait_for(lambda: job.status().fits_done)
    assert job.latest.finished.any()
    done = job.cancel().fits_done
    found = job.result(partial=True)
    rest = found[~found.finished]
    assert found.finished.sum() == done < 60_000 and found.converged.sum() == done
    assert set(rest.stop_reason) == {"unfinished"} and np.isnan(rest.values).all() and not rest.ok.any()
    assert content(found[found.finished]) == content(client.fit_batch(**batch | {"y": batch["y"][found.finished]}))
    assert "unfinished" in str(found)
    with pytest.raises(JobCancelled):
        job.result()


def test_a_batch_past_its_deadline_gives_its_finished_rows(client):
    with pytest.raises(JobFailed, match="partial") as failure:
        client.fit_batch(**decays(60_000, "branching", np.uint16), deadline=1.5)
    job = client.job(failure.value.job_id)
    assert job.result(partial=True).finished.sum() == job.status().fits_done
