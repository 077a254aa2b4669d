import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import pytest
from sqlalchemy import func, select

from fitd.jobs import schema
from fitd.jobs.counters import Counters, Tally
from fitd.jobs.database import Database
from fitd.jobs.leases import Leases
from fitd.jobs.states import Chunk, State, Submission
from fitd.jobs.store import Store
from fitd.jobs.tasks import WINDOW, Success, Tasks
from fitd.jobs.transitions import MAX_FAILURES
from fitd.jobs.uploads import Uploads
from fitd.wire.errors import JobNotFound, ServiceUnavailable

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
def leases(database):
    return Leases(database, settle_seconds=0)


@pytest.fixture
def silent(database):
    """A worker whose leases have run out as soon as it takes them."""
    return Tasks(database, lease_seconds=-1)


def success(result=b"result"):
    return Success(result, True, Tally())


def finish(tasks, claim, outcome, claim_next=False):
    return next(iter(tasks.finish([(claim, outcome)], (lambda _: False) if claim_next else None)), None)


def purge(uploads):
    while uploads.purge_some():
        pass


def filled_tables(database):
    with database.read() as connection:
        return [t.name for t in schema.metadata.sorted_tables if connection.scalar(select(func.count()).select_from(t))]


def test_tasks_are_claimed_by_priority_and_then_by_age(store, tasks):
    ids = [store.submit(PLAIN._replace(priority=priority)).id for priority in (0, -1, 5, 0, 5)]
    assert [tasks.claim().job.id for _ in ids] == [ids[i] for i in (2, 4, 0, 3, 1)]
    assert tasks.claim() is None


def test_a_stale_worker_cannot_overwrite_or_duplicate_a_result(database, store, tasks, silent, leases):
    job, stale = store.submit(PLAIN), silent.claim()
    assert [swept.state for swept in leases.sweep()] == [State.QUEUED]
    fresh = tasks.claim()
    assert not tasks.report(stale, b"progress", b"checkpoint")
    assert leases.renew([stale.lease, fresh.lease], 1) == [stale.lease]
    for claim, result in (stale, b"early"), (fresh, b"right"), (stale, b"late"), (fresh, b"again"):
        finish(tasks, claim, success(result))
    assert store.get_with_result("", job.id, 100)[1] == b"right"
    assert [total.value for total in Counters(database).totals() if total.name == "fitd_jobs_total"] == [1]


def test_a_deleted_jobs_lease_does_not_fit_the_next_job(store, tasks):
    deleted, stale = store.submit(PLAIN), tasks.claim()
    store.delete("", deleted.id)
    job, _ = store.submit(PLAIN), tasks.claim()
    finish(tasks, stale, success())
    assert store.get("", job.id).state == State.RUNNING


def test_lost_workers_are_bounded_unless_the_fit_makes_progress(store, tasks):
    job = store.submit(PLAIN)
    for step in range(2 * MAX_FAILURES):
        claim = tasks.claim()
        assert tasks.input(claim) == (b"spec", bytes([step - 1]) if step else None)
        tasks.report(claim, b"", bytes([step]))
        tasks.release(claim.lease, "it died")
    for _ in range(MAX_FAILURES - 1):
        tasks.release(tasks.claim().lease, "it died")
    assert store.get("", job.id).error_reason == "WORKER_DIED"
    assert tasks.claim() is None


def test_a_deadline_fails_only_a_job_that_has_not_started(store, tasks, leases):
    store.submit(PLAIN._replace(deadline=1.0))
    tasks.release(tasks.claim().lease)
    waiting = store.submit(PLAIN._replace(deadline=1.0))
    assert [(job.id, job.error_reason) for job in leases.sweep()] == [(waiting.id, "DEADLINE_EXCEEDED")]


def test_racing_callers_make_each_job_once_and_claim_it_once(store, tasks):
    def drain(_):
        done, claim = [], tasks.claim()
        while claim:
            done.append(claim.job.id)
            claim = finish(tasks, claim, success(), claim_next=True)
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
    for call in store.get, store.get_with_latest, store.cancel, store.delete:
        with pytest.raises(JobNotFound):
            call("me", other.id)


def test_deleting_leaves_no_row(database, store, tasks):
    jobs = [store.submit(PLAIN._replace(labels={"a": "b"})) for _ in range(2)]
    tasks.report(finish(tasks, tasks.claim(), success(), claim_next=True), b"", b"checkpoint")
    for job in jobs:
        store.delete("", job.id)
    assert filled_tables(database) == ["counters"]


def test_sqlite_neither_scans_nor_sorts_to_list_or_to_claim(tmp_path):
    with closing(Database(f"sqlite:///{tmp_path}/fitd.db")) as database:
        store, tasks, statements = Store(database), Tasks(database), []
        store.submit(PLAIN)

        with database.read() as connection:
            driver = connection.connection.driver_connection
        driver.set_trace_callback(statements.append)
        for filters in {}, {"labels": {"a": "b", "c": "d"}}, {"request_id": "1"}:
            store.page("", 50, **filters)
            store.page("", 50, before=9, states=[State.FAILED], **filters)
        finish(tasks, tasks.claim(), success(), claim_next=True)
        store.get_with_result("", store.submit(PLAIN).id, 100)
        driver.set_trace_callback(None)
        steps = [row[3] for statement in statements for row in driver.execute(f"EXPLAIN QUERY PLAN {statement}")]
    assert any("labels_by_value" in step for step in steps)
    assert [step for step in steps if "SCAN" in step or "TEMP B-TREE" in step] == []


def uploaded(database, chunks, submission=PLAIN, chain=False):
    uploads = Uploads(database)
    with uploads.begin(submission) as upload:
        for number in range(chunks):
            uploads.add(upload, Chunk(2, str(number).encode()))
        return uploads.accept(upload, b"digest", chain)


def test_racing_workers_finish_each_chunk_of_a_long_batch_once(database, store, tasks):
    job = uploaded(database, WINDOW + 20)
    assert tasks.backlog().queued == WINDOW

    def drain(_):
        done = []
        while claim := tasks.claim():
            done.append(claim.first_fit)
            for _ in range(2 if claim.part < 9 else 1):
                finish(tasks, claim, Success(tasks_input(claim), 1, Tally(), 2))
        return done

    def tasks_input(claim):
        return (tasks.input(claim) or [b"too late"])[0]

    with ThreadPoolExecutor(3) as pool:
        assert sorted(first for done in pool.map(drain, range(3)) for first in done) == list(
            range(0, job.fits_total, 2)
        )
    ended = store.get("", job.id)
    assert (ended.state, ended.fits_done, ended.fits_converged) == (State.SUCCEEDED, job.fits_total, WINDOW + 20)
    assert store.results_at(job, 7) == b"3"


def test_a_chunk_that_keeps_killing_workers_fails_its_batch(database, store, tasks):
    job, other = uploaded(database, 5), tasks.claim()
    for _ in range(MAX_FAILURES):
        tasks.release(tasks.claim().lease, "it died")
    finish(tasks, other, success())
    assert store.get("", job.id).error_message.startswith("rows 2 to 3 lost their worker")
    assert (tasks.claim(), store.get("", job.id).fits_done) == (None, 0)


def test_a_chain_has_one_task_at_a_time_which_keeps_what_it_was_handed(database, tasks):
    uploaded(database, 2, chain=True)
    first = tasks.claim()
    assert tasks.claim() is None
    tasks.release(finish(tasks, first, Success(b"", 2, Tally(), 2, b"values"), claim_next=True).lease, "it died")
    assert tasks.input(tasks.claim()) == (b"1", b"values")


def test_of_two_uploads_with_one_request_id_one_becomes_a_job(database, store):
    first, second = (uploaded(database, 20, PLAIN._replace(request_id="1", labels={"a": "b"})) for _ in range(2))
    assert (store.page("", 9), store.page("", 9, labels={"a": "b"}), second) == ([first], [first], None)
    store.delete("", first.id)
    assert store.page("", 9, labels={"a": "b"}) == []
    purge(Uploads(database))
    with database.read() as connection:
        assert connection.scalar(select(func.count()).select_from(schema.jobs)) == 0


def test_an_upload_that_was_swept_is_not_accepted(database):
    uploads = Uploads(database, lease_seconds=-1)
    with uploads.begin(PLAIN) as upload:
        uploads.add(upload, Chunk(2, b"rows"))
        purge(uploads)
        with pytest.raises(ServiceUnavailable, match="send it again"):
            uploads.accept(upload, b"digest", False)


def test_retention_takes_only_jobs_that_ended_long_enough_ago(database, store, tasks):
    named = PLAIN._replace(request_id="1", labels={"a": "b"})
    ended = [store.submit(PLAIN), uploaded(database, 20, named)]
    while claim := tasks.claim():
        finish(tasks, claim, success()._replace(fits=2 if claim.is_chunk else 1))
    ended.append(store.cancel("", uploaded(database, 3).id))
    unfinished, _ = [uploaded(database, 3), store.submit(PLAIN), store.submit(PLAIN)], tasks.claim()
    assert not store.expire_some(3600)
    assert len(store.page("", 9)) == 6
    uploads = Uploads(database)
    with uploads.begin(named) as arriving:
        uploads.add(arriving, Chunk(2, b"rows"))
        assert [store.expire_some(-1), store.expire_some(-1)] == [True, False]
        uploads.renew()
        purge(uploads)
        unfinished.append(uploads.accept(arriving, b"other", False))
    assert [job.id for job in store.page("", 9)] == [job.id for job in reversed(unfinished)]
    with database.read() as connection:
        assert set(connection.scalars(select(schema.payloads.c.job_seq))) == {job.seq for job in unfinished}
        assert connection.scalar(select(func.count()).select_from(schema.results)) == 0


def test_retention_deletion_sweepers_and_workers_race_without_a_deadlock(database, store, tasks, leases):
    late = PLAIN._replace(deadline=1.0)
    jobs = [uploaded(database, 6, kind) if i % 2 else store.submit(kind) for i in range(20) for kind in (PLAIN, late)]
    over = threading.Event()

    def work():
        claim = tasks.claim()
        while claim:
            claim = finish(tasks, claim, success()._replace(fits=2 if claim.is_chunk else 1), claim_next=True)

    def delete():
        for job in jobs[::3]:
            with suppress(JobNotFound):
                store.delete("", job.id)

    def sweep():
        uploads = Uploads(database)
        while True:
            is_last = over.is_set()
            if not any([leases.sweep(), store.expire_some(-1), uploads.purge_some()]) and is_last:
                return

    with ThreadPoolExecutor(6) as pool:
        sweepers = [pool.submit(sweep) for _ in range(2)]
        try:
            list(pool.map(lambda part: part(), [work, work, delete, delete]))
            work()
        finally:
            over.set()
        for sweeper in sweepers:
            sweeper.result()
    assert filled_tables(database) == ["counters"]
    assert sum(total.value for total in Counters(database).totals() if total.name == "fitd_jobs_total") == len(jobs)


def test_claims_go_on_while_they_are_quick_and_end_in_one_commit(store, tasks):
    ids = [store.submit(PLAIN).id for _ in range(6)]
    group = tasks.finish([(tasks.claim(), success())], lambda claim: claim.job.id != ids[3])
    assert [claim.job.id for claim in group] == ids[1:4]
    store.cancel("", ids[2])
    assert tasks.finish([(claim, success()) for claim in group]) == []
    states = [store.get("", id).state for id in ids]
    assert states == ["succeeded", "succeeded", "cancelled", "succeeded", "queued", "queued"]
