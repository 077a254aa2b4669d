"""The disk fills up, a checkpoint is damaged, and a writer freezes."""

import fcntl
import sqlite3
import time
from contextlib import closing

import psutil
import pytest
from sqlalchemy import text

import fitd
from fitd.client import ServiceUnavailable
from fitd.jobs import database as database_module
from fitd.jobs.database import Database
from fitd.jobs.tasks import Tasks
from tests.harness.faults import files_capped
from tests.harness.fits import decay, traced
from tests.harness.service import RECOVERY_SECONDS, wait_for
from tests.harness.sites import one_host


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with one_host(tmp_path_factory.mktemp("storage"), "--workers=1") as site:
        yield site


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_FSIZE"), reason="the limits of a running process cannot be set here")
def test_on_a_full_disk_nothing_is_acknowledged_that_is_not_stored(site):
    [service], accepted = site.servers, []
    service.client.fit(**decay(), timeout=60)
    with files_capped(service, 2 << 20), fitd.Client(service.address, retry_seconds=0) as impatient:
        with pytest.raises(ServiceUnavailable, match="database is unavailable"):
            for _ in range(1000):
                accepted.append(impatient.submit(**decay(points=5000, labels={"disk": "full"})).id)
        wait_for(lambda: not service.is_serving(), RECOVERY_SECONDS)
        assert impatient.job(accepted[0]).status().id == accepted[0]
    wait_for(service.is_serving, RECOVERY_SECONDS)
    assert all(service.client.job(id).result(RECOVERY_SECONDS).converged for id in accepted)
    assert sorted(job.id for job in service.client.jobs(labels={"disk": "full"})) == sorted(accepted)


def test_a_damaged_checkpoint_restarts_the_fit_and_says_so(site):
    [service] = site.servers
    undisturbed = service.client.fit(**traced(), timeout=60)
    with service.signal("slow"):
        job = service.slow_fit_past_a_checkpoint()
        service.stop()
    with closing(sqlite3.connect(service.signals.parent / "data" / "fitd.db")) as connection, connection:
        assert connection.execute("UPDATE checkpoints SET data = substr(data, 1, length(data) - 9)").rowcount == 1
    site.start()
    result = job.result(60)
    assert "checkpoint_damaged" in [warning.code for warning in result.warnings]
    assert (result.params, result.history) == (undisturbed.params, undisturbed.history)


def test_a_frozen_writer_makes_sqlite_unavailable_and_hangs_nobody(tmp_path, monkeypatch):
    monkeypatch.setattr(database_module, "PATIENCE_SECONDS", 0.2)
    with closing(Database(f"sqlite:///{tmp_path}/fitd.db")) as database:
        with (tmp_path / "fitd.db.lock").open() as frozen:
            fcntl.flock(frozen, fcntl.LOCK_EX)
            for _ in range(2):
                with pytest.raises(ServiceUnavailable, match="another writer"):
                    Tasks(database).claim()
        monkeypatch.undo()
        assert Tasks(database).claim() is None


@pytest.mark.parametrize("setting", ["idle_in_transaction_session_timeout = 1", "transaction_read_only = on"])
def test_a_session_that_postgresql_ended_or_made_read_only_is_an_outage(postgresql, setting):
    with postgresql.database() as url, closing(Database(url)) as database:
        with pytest.raises(ServiceUnavailable), database.write() as connection:
            connection.execute(text(f"SET LOCAL {setting}"))
            for _ in range(100):
                time.sleep(0.05)
                connection.execute(text("DELETE FROM workers"))
        assert Tasks(database).claim() is None
