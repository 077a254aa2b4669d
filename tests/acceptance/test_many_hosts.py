"""Two servers and two workers on PostgreSQL and Valkey. Nothing polls, so only the broker can move a job."""

import time
from contextlib import contextmanager

import pytest

import fitd
from fitd.client import ServiceUnavailable
from fitd.jobs.leases import LEASE_SECONDS
from tests.harness.fits import bits, decay, traced
from tests.harness.service import RECOVERY_SECONDS, wait_for
from tests.harness.sites import many_hosts

pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def running_site(has_postgresql, tmp_path_factory):
    with many_hosts(tmp_path_factory.mktemp("hosts"), "--poll-seconds=3600") as site:
        yield site


@pytest.fixture
def site(running_site):
    yield running_site
    running_site.start()


@pytest.fixture
def server(site):
    return site.servers[0]


@pytest.fixture(scope="module")
def undisturbed(running_site):
    return bits(running_site.servers[0].client.fit(**traced(), timeout=60))


def succeeds(job):
    wait_for(lambda: job.status().state == "succeeded", RECOVERY_SECONDS)
    return job.result()


def worker_of_the_slow_fit(site):
    pid = site.servers[0].calls()[-1]
    [worker] = [worker for worker in site.workers if pid in [part.pid for part in worker.parts()]]
    return worker


@contextmanager
def counted(server, fits):
    before = server.metric("fitd_fits_total")
    yield
    assert server.metric("fitd_fits_total") == before + fits


def test_two_servers_and_two_workers_are_one_service(site):
    first, second = site.servers
    with counted(second, 22):
        with first.signal("gate"):
            gated = [server.client.submit(**decay("gated")) for server in site.servers]
            wait_for(lambda: first.client.status().running == 2)
            assert second.client.status().workers == 2
        jobs = [first.client.submit(**decay(points=20 + i, request_id=f"scan-{i}")) for i in range(20)]
        for i, job in enumerate(jobs):
            again = second.client.submit(**decay(points=20 + i, request_id=f"scan-{i}"))
            assert again.id == job.id
            assert again.result(60).params == fitd.fit(**decay(points=20 + i)).params
        assert all(job.result(60).converged for job in gated)


def test_the_broker_comes_back_empty_during_a_long_fit_with_a_slot_free(site, server):
    before = [worker.parts() for worker in site.workers]
    with server.occupied() as long:
        site.outside["broker"].kill()
        short = server.client.submit(**decay())
        site.start()
        assert succeeds(short).converged
        assert long.status().state == "running"
    assert succeeds(long).converged
    assert long.status().attempts == 1
    assert [worker.parts() for worker in site.workers] == before


def test_a_whole_worker_is_killed(site, server, undisturbed):
    with counted(server, 1):
        with server.signal("slow"):
            job = server.slow_fit_past_a_checkpoint()
            worker_of_the_slow_fit(site).kill()
        assert bits(succeeds(job)) == undisturbed
    assert (job.status().attempts, job.status().resumes) == (2, 1)


def test_a_worker_frozen_past_its_lease_and_thawed_changes_nothing(site, server, undisturbed):
    with counted(server, 3):
        with server.signal("slow"):
            job = server.slow_fit_past_a_checkpoint()
            frozen = worker_of_the_slow_fit(site).processes()
            for process in frozen:
                process.suspend()
        try:
            wait_for(lambda: job.status().state == "succeeded")
            finished = job.status()
        finally:
            for process in frozen:
                process.resume()
        with server.signal("gate"):  # once both workers hold a new job, the thawed one is through with the old
            following = [server.client.submit(**decay("gated")) for _ in range(2)]
            wait_for(lambda: server.client.status().running == 2)
        assert all(succeeds(other).converged for other in following)
    assert job.status() == finished
    assert (finished.attempts, bits(job.result())) == (2, undisturbed)


def test_postgresql_is_killed_and_stays_away_for_longer_than_a_lease(site, server):
    with counted(server, 3):
        with server.occupied() as long, fitd.Client(server.address, retry_seconds=0) as impatient:
            succeeds(server.client.submit(**decay()))  # this commit takes the claim of the long fit to disk
            site.outside["postgresql"].kill()
            with pytest.raises(ServiceUnavailable, match="database is unavailable"):
                impatient.submit(**decay(request_id="refused"))
            wait_for(lambda: not any(each.is_serving() for each in site.servers))
            assert server.metric("fitd_store_up") == 0
            time.sleep(LEASE_SECONDS)
            site.start()
            wait_for(lambda: all(each.is_serving() for each in site.servers), RECOVERY_SECONDS)
            assert succeeds(server.client.submit(**decay())).converged
        assert succeeds(long).converged
    assert long.status().attempts == 1
    assert list(server.client.jobs(request_id="refused")) == []


def test_everything_is_killed_at_once(site, server, undisturbed):
    with counted(server, 11):
        with server.signal("slow"):
            jobs = [server.slow_fit_past_a_checkpoint(), *(server.client.submit(**traced()) for _ in range(10))]
            site.kill()
        site.start()
        assert {bits(succeeds(job)) for job in jobs} == {undisturbed}
    assert jobs[0].status().resumes == 1
