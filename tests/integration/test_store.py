from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from sqlalchemy import event, func, select

from fitd.jobs import schema
from fitd.jobs.counters import Counters, Tally
from fitd.jobs.database import Database
from fitd.jobs.states import State, Submission
from fitd.jobs.store import Store
from fitd.jobs.tasks import MAX_FAILURES, Success, Tasks
from fitd.wire.errors import JobNotFound

PLAIN = Submission("", None, b"spec", b"digest", "m", "formula", {}, 0, {}, None)


@pytest.fixture
def database(database_url):
    with closing(Database(database_url)) as opened:
        yield opened


@pytest.fixture
def store(database):
    return Store(database)


@pytest.fixture
def tasks(database):
    return Tasks(database)


@pytest.fixture
def silent(database):
    """A worker whose leases have run out as soon as it takes them."""
    return Tasks(database, lease_seconds=-1)


def success(result=b"result"):
    return Success(result, True, Tally())


def test_tasks_are_claimed_by_priority_and_then_by_age(store, tasks):
    ids = [store.submit(PLAIN._replace(priority=priority)).id for priority in (0, -1, 5, 0, 5)]
    assert [tasks.claim().job.id for _ in ids] == [ids[i] for i in (2, 4, 0, 3, 1)]
    assert tasks.claim() is None


def test_a_stale_worker_cannot_overwrite_or_duplicate_a_result(database, store, tasks, silent):
    job, stale = store.submit(PLAIN), silent.claim()
    assert [swept.state for swept in tasks.sweep()] == [State.QUEUED]
    fresh = tasks.claim()
    assert not tasks.report(stale, b"progress", b"checkpoint")
    assert tasks.renew([stale.lease, fresh.lease], 1) == [stale.lease]
    for claim, result in (stale, b"early"), (fresh, b"right"), (stale, b"late"), (fresh, b"again"):
        tasks.finish(claim, success(result))
    assert store.get_with_result("", job.id, 100)[1] == b"right"
    assert [total.value for total in Counters(database).totals() if total.name == "fitd_jobs_total"] == [1]


def test_a_deleted_jobs_lease_does_not_fit_the_next_job(store, tasks):
    deleted, stale = store.submit(PLAIN), tasks.claim()
    store.delete("", deleted.id)
    job, _ = store.submit(PLAIN), tasks.claim()
    tasks.finish(stale, success())
    assert store.get("", job.id).state == State.RUNNING


def test_lost_workers_are_bounded_unless_the_fit_makes_progress(store, tasks):
    job = store.submit(PLAIN)
    for step in range(2 * MAX_FAILURES):
        claim = tasks.claim()
        assert tasks.input(claim.lease) == (b"spec", bytes([step - 1]) if step else None)
        tasks.report(claim, b"", bytes([step]))
        tasks.release(claim.lease, "it died")
    for _ in range(MAX_FAILURES - 1):
        tasks.release(tasks.claim().lease, "it died")
    assert store.get("", job.id).error_reason == "WORKER_DIED"
    assert tasks.claim() is None


def test_a_deadline_fails_only_a_job_that_has_not_started(store, tasks):
    store.submit(PLAIN._replace(deadline=1.0))
    tasks.release(tasks.claim().lease)
    waiting = store.submit(PLAIN._replace(deadline=1.0))
    assert [(job.id, job.error_reason) for job in tasks.sweep()] == [(waiting.id, "DEADLINE_EXCEEDED")]


def test_racing_callers_make_each_job_once_and_claim_it_once(store, tasks):
    def drain(_):
        done, claim = [], tasks.claim()
        while claim:
            done.append(claim.job.id)
            claim = tasks.finish(claim, success(), claim_next=True)
        return done

    with ThreadPoolExecutor(6) as pool:
        ids = set(pool.map(lambda i: store.submit(PLAIN._replace(request_id=str(i // 3))).id, range(150)))
        claimed = [id for done in pool.map(drain, range(6)) for id in done]
    assert len(ids) == 50
    assert sorted(claimed) == sorted(ids)


def test_an_owner_sees_only_its_own_jobs(store):
    mine, other = (store.submit(PLAIN._replace(owner=o, request_id="1", labels={"a": "b"})) for o in ("me", "other"))
    for filters in {}, {"labels": {"a": "b"}}, {"request_id": "1"}:
        assert store.page("me", 10, **filters) == [mine]
    for call in store.get, store.spec, store.cancel, store.delete:
        with pytest.raises(JobNotFound):
            call("me", other.id)


def test_deleting_leaves_no_row(database, store, tasks):
    jobs = [store.submit(PLAIN._replace(labels={"a": "b"})) for _ in range(2)]
    tasks.report(tasks.finish(tasks.claim(), success(), claim_next=True), b"", b"checkpoint")
    for job in jobs:
        store.delete("", job.id)
    with database.read() as connection:
        filled = [
            t.name for t in schema.metadata.sorted_tables if connection.scalar(select(func.count()).select_from(t))
        ]
    assert filled == ["counters"]


def test_sqlite_neither_scans_nor_sorts_to_list_or_to_claim(tmp_path):
    with closing(Database(f"sqlite:///{tmp_path}/fitd.db")) as database:
        store, tasks, steps = Store(database), Tasks(database), []
        store.submit(PLAIN)

        def explain(connection, cursor, statement, values, context, many):
            if not many:
                steps.extend(row[3] for row in cursor.connection.execute(f"EXPLAIN QUERY PLAN {statement}", values))

        with database.read() as connection:
            event.listen(connection.engine, "before_cursor_execute", explain)
        for filters in {}, {"labels": {"a": "b", "c": "d"}}, {"request_id": "1"}:
            store.page("", 50, **filters)
            store.page("", 50, before=9, states=[State.FAILED], **filters)
        tasks.finish(tasks.claim(), success(), claim_next=True)
    assert any("labels_by_value" in step for step in steps)
    assert [step for step in steps if "SCAN" in step or "TEMP B-TREE" in step] == []
