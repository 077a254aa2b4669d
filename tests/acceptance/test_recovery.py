"""Parts are killed under a running service."""

import signal

import pytest

from fitd.client import JobFailed
from fitd.jobs.leases import LEASE_SECONDS
from fitd.jobs.transitions import MAX_FAILURES
from tests.harness.fits import bits, decay, traced
from tests.harness.service import serve, wait_for


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_a_killed_workers_fit_goes_on_from_its_checkpoint_to_the_same_bits(service, client, number):
    (service.signals / "calls").unlink(missing_ok=True)
    undisturbed = client.fit(**traced())
    whole = len(service.calls())
    with service.signal("slow"):
        job = service.slow_fit_past_a_checkpoint()
        [worker] = service.parts("worker")
        worker.send_signal(number)
        wait_for(lambda: not worker.is_running())
    assert bits(job.result(60)) == bits(undisturbed)
    assert (job.status().attempts, job.status().resumes) == (2, 1)
    assert 0 < len([pid for pid in service.calls() if pid != worker.pid]) < whole
    assert any(line.get("job_id") == job.id and "resuming" in line["message"] for line in service.logs())


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_jobs_and_totals_outlive_the_whole_service(tmp_path, number):
    with serve(tmp_path) as first:
        finished = first.client.submit(**traced(request_id="scan-1"))
        undisturbed = finished.result(60)
        with first.signal("slow"):
            running = first.slow_fit_past_a_checkpoint()
            queued = first.client.submit(**decay())
            assert first.stop(number) == (0 if number == signal.SIGINT else -number)
    with serve(tmp_path) as second:
        job = second.client.job
        assert bits(job(finished.id).result()) == bits(job(running.id).result(60)) == bits(undisturbed)
        assert job(running.id).status().resumes == 1
        assert job(queued.id).result(60).converged
        assert second.client.submit(**traced(request_id="scan-1")).id == finished.id
        assert second.metric("fitd_fits_total") == 3


def test_a_client_rides_out_the_death_of_the_server(service, client):
    with service.occupied() as job:
        watch = job.watch(90)
        assert next(watch).state == "running"
        service.parts("server")[0].kill()
    assert list(watch)[-1].state == "succeeded"
    wait_for(lambda: client.status().broker_reachable)


def test_wake_ups_flow_again_after_the_broker_died(service, client):
    [broker], workers = service.parts("broker"), service.parts("worker")
    broker.kill()
    job = client.submit(**decay())
    wait_for(lambda: job.status().state == "succeeded")
    assert service.parts("worker") == workers
    wait_for(lambda: client.status().broker_reachable)


def test_a_model_that_crashes_its_process_fails_its_own_job(service, client):
    crashing, following = client.submit(**decay("crashes")), client.submit(**decay())
    with pytest.raises(JobFailed, match="killed by signal 9") as failure:
        crashing.result(120)
    assert (failure.value.reason, crashing.status().attempts) == ("WORKER_DIED", MAX_FAILURES)
    assert following.result(60).converged


def test_an_evaluation_that_outlasts_the_lease_is_not_run_twice(service, client):
    (service.signals / "hold").write_text(str(int(LEASE_SECONDS) + 3))
    job = client.submit(**decay("holds_the_gil"))
    assert job.result(90).converged
    assert job.status().attempts == 1


def test_jobs_are_fitted_while_the_broker_is_silent_and_the_time_limit_kills_a_worker(tmp_path):
    with serve(tmp_path, "--max-run-seconds=4") as service:
        [broker] = service.parts("broker")
        broker.suspend()
        try:
            assert service.client.fit(**decay(), timeout=60).converged
            wait_for(lambda: not service.client.status().broker_reachable)
        finally:
            broker.resume()
        with service.occupied() as job, pytest.raises(JobFailed, match="max_run_seconds = 4"):
            job.result(60)


def test_a_worker_past_the_memory_limit_is_killed(tmp_path):
    with serve(tmp_path, "--max-memory-mb=500") as service, pytest.raises(JobFailed, match="max_memory_mb = 500"):
        service.client.fit(**decay("eats_memory"), timeout=60)


def test_a_hanging_model_is_killed_once_its_job_is_cancelled(service, client):
    with service.occupied() as job:
        job.cancel()
        assert client.fit(**decay(), timeout=60).converged
    assert job.status().state == "cancelled"


def test_a_frozen_worker_process_is_replaced(service, client):
    undisturbed = client.fit(**traced())
    with service.signal("slow"):
        job = service.slow_fit_past_a_checkpoint()
        [worker] = service.parts("worker")
        worker.suspend()
    assert bits(job.result(60)) == bits(undisturbed)
    assert not worker.is_running()
