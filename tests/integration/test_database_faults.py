"""A database that is frozen, stalled, read-only or set up unsuitably."""

import sqlite3
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psycopg
import pytest
from sqlalchemy import select, text

import fitd
from fitd.errors import FitdError
from fitd.jobs import leases as leases_module
from fitd.jobs import schema
from fitd.jobs.database import Database
from fitd.jobs.leases import Leases
from fitd.jobs.states import Submission
from fitd.jobs.store import Store
from fitd.jobs.tasks import Tasks
from fitd.wire.errors import ServiceUnavailable
from tests.harness.faults import frozen
from tests.harness.fits import bits, decay, traced
from tests.harness.outside import Valkey, free_port
from tests.harness.service import FREE_PORTS, MODELS, Service, wait_for

PLAIN = Submission("", None, b"spec", b"digest", "m", "formula", {}, 0, {}, None)


def administer(postgresql, *statements):
    with psycopg.connect(postgresql.url(), autocommit=True) as connection:
        for statement in statements:
            connection.execute(statement)


def works(call):
    try:
        return call()
    except ServiceUnavailable:
        return False


@pytest.fixture
def url(postgresql):
    with postgresql.database() as url:
        yield url


def test_every_wait_on_a_frozen_server_ends(postgresql, url):
    with closing(Database(url, patience=1)) as database:
        store = Store(database)
        job = store.submit(PLAIN)
        with frozen(postgresql.processes):
            for call in lambda: store.get("", job.id), lambda: store.submit(PLAIN), lambda: store.cancel("", job.id):
                with pytest.raises(ServiceUnavailable):
                    call()
                time.sleep(0.5)  # so that the next tries a new connection
        assert wait_for(lambda: works(lambda: store.cancel("", job.id))).state == "cancelled"


@pytest.mark.long
def test_with_postgresql_frozen_calls_end_health_says_so_and_a_worker_stops(tmp_path, postgresql, url):
    with Valkey() as broker:
        flags = f"--database={url}", f"--broker={broker.url()}", f"--models={MODELS}"
        with Service(tmp_path, "server", *flags, *FREE_PORTS) as server, Service(tmp_path, "worker", *flags) as worker:
            undisturbed = server.client.fit(**traced())
            with server.signal("slow"), fitd.Client(server.address, retry_seconds=0) as client:
                job = client.job(server.slow_fit_past_a_checkpoint().id)
                other = client.submit(**decay())
                calls = (
                    lambda: client.submit(**decay()),
                    job.status,
                    lambda: next(client.jobs()),
                    other.cancel,
                    other.delete,
                )
                with frozen(postgresql.processes), ThreadPoolExecutor(len(calls)) as pool:
                    ended = [pool.submit(call) for call in calls]
                    assert worker.stop() == 0
                    assert [type(each.exception(30)) for each in ended] == [ServiceUnavailable] * len(calls)
                    wait_for(lambda: not server.is_serving(), 30)
            worker.launch()
            worker.wait_until_ready()
            assert bits(server.client.job(job.id).result(60)) == bits(undisturbed)


def test_connections_that_became_read_only_leave_the_pool(url):
    with closing(Database(url)) as database:
        with database.read() as first, database.read() as second:
            for connection in first, second:
                connection.execute(text("SET default_transaction_read_only = on"))
                connection.commit()
        with pytest.raises(ServiceUnavailable, match="read-only"):
            Leases(database).renew((), 0)
        assert Leases(database).renew((), 0) == [] and Store(database).submit(PLAIN)


def test_of_several_hosts_the_one_that_takes_writes_is_used(url):
    with closing(Database(url.replace("@", f"@127.0.0.1:{free_port()},"))) as database:
        assert Store(database).submit(PLAIN) and url.split(":")[2].split("@")[0] not in database.name


def test_a_stall_takes_no_lease_that_is_renewed_after_it(database_url, monkeypatch):
    monkeypatch.setattr(leases_module, "_STALL_SECONDS", 1.0)
    with closing(Database(database_url)) as database:
        store, sweeper = Store(database), Leases(database, settle_seconds=0.3)
        store.submit(PLAIN)
        dead = store.submit(PLAIN)
        sweeper.sweep()
        living, _ = (Tasks(database, lease_seconds=1).claim() for _ in range(2))
        time.sleep(1.5)
        assert sweeper.sweep() == [] and Leases(database).renew([living.lease], 1) == []
        assert [job.id for job in wait_for(sweeper.sweep)] == [dead.id]


def test_renewing_and_sweeping_wait_for_no_row_that_another_holds(url):
    with closing(Database(url, patience=2)) as database:
        store, warden = Store(database), Leases(database, "warden", settle_seconds=0)
        store.submit(PLAIN)
        claim = Tasks(database, lease_seconds=-1).claim()
        with database.write() as connection:
            connection.execute(text("INSERT INTO workers VALUES ('gone', 1, 0)"))
        with database.write(seconds=60) as connection:
            for table in schema.tasks, schema.workers:
                connection.execute(select(table).with_for_update())
            assert warden.renew([claim.lease], 1) == [] and warden.sweep() == []


@pytest.mark.parametrize(("inherited", "used"), [("off", "on"), ("remote_apply", "remote_apply")])
def test_a_commit_is_synchronous_whatever_the_servers_default(postgresql, url, inherited, used):
    administer(postgresql, f"ALTER DATABASE {url.rpartition('/')[2]} SET synchronous_commit = {inherited}")
    with closing(Database(url)) as database, database.write() as connection:
        assert connection.scalar(text("SHOW synchronous_commit")) == used


def test_it_holds_no_more_connections_than_it_may(url):
    with closing(Database(url, connections=3)) as database:
        store, count = Store(database), "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database()"
        threads = [threading.Thread(target=lambda: [store.page("", 5) for _ in range(20)]) for _ in range(12)]
        for step in "start", "join":
            for thread in threads:
                getattr(thread, step)()
        with database.read() as connection:
            assert connection.scalar(text(count)) <= 3


@pytest.mark.parametrize("encoding", ["SQL_ASCII", "LATIN1"])
def test_an_encoding_works_or_is_refused_at_the_start(postgresql, encoding):
    name = f"in_{encoding.lower()}"
    administer(postgresql, f"CREATE DATABASE {name} ENCODING '{encoding}' TEMPLATE template0")
    if encoding == "LATIN1":
        with pytest.raises(FitdError, match=r"encoding LATIN1.*createdb --encoding=UTF8"):
            Database(postgresql.url(name))
        return
    with closing(Database(postgresql.url(name))) as database:
        job = Store(database).submit(PLAIN._replace(labels={"試料": "χ²"}, model="τ*x", request_id="é"))
        assert Store(database).page("", 5, labels={"試料": "χ²"}) == [job] and job.model == "τ*x"


def test_an_old_sqlite_is_refused_at_the_start(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 34, 1))
    with pytest.raises(FitdError, match=r"needs 3\.35"):
        Database(f"sqlite:///{tmp_path}/fitd.db")
