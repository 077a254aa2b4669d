from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import redis
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase

import fitd
from fitd.client import JobCancelled, JobFailed, JobNotFound
from fitd.errors import UnknownModel
from fitd.v1 import service_pb2 as pb
from fitd.wire.errors import RequestIdReused
from tests.harness.fits import OPTS, bits, decay, traced
from tests.harness.service import wait_for


def test_a_remote_fit_has_the_bits_of_a_local_one(client):
    assert bits(client.fit(**decay(curve=True))) == bits(fitd.fit(**decay(curve=True)))


def test_a_python_model_is_fitted_by_differences(client):
    result = client.fit(**decay("py_decay"))
    assert result.params == pytest.approx(client.fit(**decay()).params, rel=1e-4)
    assert result.n_difference_jacobians == result.n_jacobians > 0


def test_a_model_that_raises_fails_its_own_job_and_no_other(client):
    failing, other = client.submit(**decay("raises")), client.submit(**decay())
    with pytest.raises(JobFailed, match="the lamp is off") as failure:
        failing.result(60)
    assert (failure.value.reason, failure.value.job_id) == ("MODEL_ERROR", failing.id)
    assert other.result(60).converged


def test_a_request_id_names_one_job_until_it_is_deleted(client):
    job = client.submit(**decay(request_id="named-once"))
    assert client.submit(**decay(request_id="named-once")).id == job.id
    assert [found.id for found in client.jobs(request_id="named-once")] == [job.id]
    with pytest.raises(RequestIdReused, match=job.id):
        client.submit(**decay(points=41, request_id="named-once"))
    job.delete()
    with pytest.raises(JobNotFound):
        job.status()
    assert client.fit(**decay(points=41, request_id="named-once")).n_points == 41


def test_jobs_are_listed_by_label_and_state_in_pages(service, client):
    labels = {"instrument": "x'; DROP TABLE jobs; --%"}
    with service.occupied():
        jobs = [client.submit(**decay(labels=labels | {"odd": i % 2})) for i in range(5)]
        assert jobs[1].cancel().state == "cancelled"
        assert [job.id for job in client.jobs(labels=labels | {"odd": 1}, states=["queued"])] == [jobs[3].id]
        assert service.metric("fitd_queue_depth") == client.status().queued == 4
    pages = [service.stub.ListJobs(pb.ListJobsRequest(labels=labels, page_size=2), wait_for_ready=True)]
    while token := pages[-1].next_page_token:
        pages.append(service.stub.ListJobs(pb.ListJobsRequest(labels=labels, page_size=2, page_token=token)))
    assert [job.id for page in pages for job in page.jobs] == [job.id for job in reversed(jobs)]
    assert len(pages) == 3
    assert jobs[-1].result(60).converged


def test_a_watch_shows_progress_and_cancelling_frees_the_worker(service, client):
    with service.signal("slow"):
        job = client.submit(**traced())
        watch = job.watch(60)
        assert list(next(status for status in watch if status.progress).progress.params) == ["p1", "p2", "p3", "p4"]
        job.cancel()
        assert list(watch)[-1].state == "cancelled"
        assert client.fit(**decay(), timeout=60).converged
    assert any(line.get("job_id") == job.id and "let go" in line["message"] for line in service.logs())
    with pytest.raises(JobCancelled):
        job.result()


def test_a_server_stops_listening_for_jobs_that_nobody_watches_until_one_does(service, client):
    with redis.Redis(unix_socket_path=service.parts("broker")[0].net_connections("unix")[0].laddr) as broker:
        wait_for(lambda: [client.submit(**decay()) for _ in range(10)] and not broker.pubsub_channels())
        assert client.status().broker_reachable
        assert client.fit(**decay(), timeout=60).converged
        assert broker.pubsub_channels()


def test_cancelling_leaves_a_finished_job_as_it_is(client):
    job = client.submit(**decay())
    job.result(60)
    assert job.cancel().state == "succeeded"


def test_a_deadline_fails_a_waiting_job_and_stops_a_running_one(service, client):
    with service.occupied() as blocker, pytest.raises(JobFailed, match="deadline"):
        client.fit(**decay(deadline=0), timeout=60)
    blocker.result(60)
    with pytest.raises(JobFailed, match="deadline"):  # an idle worker does not start it either
        client.fit(**decay(deadline=-60), timeout=60)
    with service.signal("slow"):
        result = client.fit(**traced(deadline=2), timeout=60)
    assert (result.converged, result.stop_reason) == (False, "time_limit")


def test_data_and_results_past_the_message_limit_come_in_pieces(client):
    fit = decay(points=300_000, curve=True)
    job = client.job(client.submit(**fit).id)
    assert len(job.result(60).curve.y) == 300_000
    assert np.array_equal(job.request().data[0].y, fit["y"])


def test_a_job_keeps_the_version_of_its_model(service, client):
    assert client.register_model("own_decay", "a*exp(-k*x)").version == 1
    assert client.register_model("own_decay", "a*exp(-k*x)").version == 1
    with pytest.raises(fitd.InvalidRequest, match="did you mean 'own_decay'"):
        client.submit(**decay("own_decoy"))
    with service.occupied():
        earlier = client.submit(**decay("own_decay"))
        assert client.register_model("own_decay", "2*a*exp(-k*x)", bounds={"k": (0, None)}).version == 2
    assert earlier.status().model_versions == {"own_decay": 1}
    assert earlier.result(60).params["a"] == pytest.approx(3, abs=0.02)
    assert client.fit(**decay("own_decay")).params["a"] == pytest.approx(1.5, abs=0.01)
    assert client.model("own_decay", 1).formula == "a*exp(-k*x)"
    kinds = {model.name: model.kind for model in client.models()}
    assert (kinds["gavin_1"], kinds["own_decay"], kinds["py_decay"]) == ("builtin", "formula", "python")
    with pytest.raises(UnknownModel, match="did you mean 'own_decay'"):
        client.model("own_decai")
    with pytest.raises(UnknownModel, match="no version 3"):
        client.model("own_decay", 3)
    with pytest.raises(fitd.InvalidRequest, match="built-in"):
        client.register_model("gavin_1", "a*x")


def test_metrics_count_exactly_what_was_sent(service, client):
    wait_for(lambda: not list(client.jobs(states=["queued", "running"])))

    def read():
        return np.array(
            [
                service.metric("fitd_fits_total", model="formula", outcome="converged"),
                service.metric("fitd_solving_seconds_count"),
                service.metric("fitd_rpcs_total", method="Fit", code="OK"),
                service.metric("fitd_evaluations_total"),
            ]
        )

    before = read()
    with ThreadPoolExecutor(8) as pool:
        results = list(pool.map(lambda n: client.fit(**decay(points=n), timeout=60), range(20, 60)))
    assert list(read() - before) == [40, 40, 40, sum(result.n_evaluations for result in results)]
    totals = [total.value for total in client.status().totals if total.name == "fitd_fits_total"]
    assert sum(totals) == service.metric("fitd_fits_total")


def test_prnt_logs_progress_under_the_jobs_id(service, client):
    quiet, loud = (client.submit(**traced(opts=[prnt, *OPTS[1:]])) for prnt in (0, 3))
    loud.result(60)
    logged = {line.get("job_id") for line in service.logs() if line["logger"] == "fitd.engine"}
    assert loud.id in logged
    assert quiet.id not in logged


def test_health_and_reflection_answer(service):
    check = health_pb2.HealthCheckRequest(service="fitd.v1.FitService")
    answer = health_pb2_grpc.HealthStub(service.channel).Check(check, wait_for_ready=True)
    assert answer.status == health_pb2.HealthCheckResponse.SERVING
    assert "fitd.v1.FitService" in ProtoReflectionDescriptorDatabase(service.channel).get_services()
