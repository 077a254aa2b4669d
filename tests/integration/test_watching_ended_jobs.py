import itertools
import threading
from contextlib import closing

import pytest
from sqlalchemy import update

import fitd
from fitd.jobs.database import Database
from fitd.jobs.endings import Endings
from fitd.jobs.schema import jobs
from fitd.jobs.states import Submission
from fitd.jobs.store import Store
from tests.harness.batches import decays
from tests.harness.fits import decay

PLAIN = Submission("", None, b"spec", b"digest", "m", "formula", {}, 0, {}, None)


def first(watch, count):
    return list(itertools.islice(watch, count))


def test_jobs_come_as_they_end_whoever_sent_them_and_however_they_end(service, client):
    labels = {"run": "7", "of": "endings"}
    client.fit(**decay(), labels=labels)
    watch = client.watch(labels=labels, timeout=60)
    with fitd.Client(service.address) as other:
        scan = other.live("a*x", labels=labels)
        other.fit(**decay(), labels={"run": "7"})
        sent = [other.submit(**decay(), labels=labels), other.submit(**decay("raises"), labels=labels)]
        sent.append(other.submit_batch(**decays(50), labels=labels))
        sent[-1].result()
        scan.cancel()
    ended = first(watch, 4)
    assert [job.id for job in ended] == [job.id for job in (*sent, scan)]
    assert [job.state for job in ended] == ["succeeded", "failed", "succeeded", "cancelled"]
    assert ended[0].result().params["k"] == pytest.approx(0.7, abs=0.01) and ended[0].labels == labels
    assert [job.id for job in first(client.watch(labels, cursor=ended[1].cursor), 2)] == [sent[2].id, scan.id]
    assert len(first(client.watch(labels, cursor="start"), 5)) == 5
    with pytest.raises(TimeoutError):
        next(client.watch(labels, cursor=ended[-1].cursor, timeout=0.2))


@pytest.mark.parametrize("cursor", ["yesterday", "-1", "9" * 17])
def test_a_cursor_from_elsewhere_is_refused(client, cursor):
    with pytest.raises(fitd.InvalidRequest, match="cursor"):
        next(client.watch(cursor=cursor))


def test_an_owner_sees_its_own_ends_in_order_and_no_position_is_used_twice(database_url):
    with closing(Database(database_url)) as database:
        store, endings = Store(database), Endings(database)
        sent = [store.submit(PLAIN._replace(owner="ab"[number % 2])) for number in range(450)]
        for job in sent[::-1]:
            store.cancel(job.owner, job.id)
        some, reached = endings.between("a", {}, 0, last := endings.settled())
        rest, reached = endings.between("a", {}, reached, last)
        assert [job.id for _, job in some + rest] == [job.id for job in sent[-2::-2]] and reached == last
        store.delete("a", sent[0].id)
        store.cancel("a", (late := store.submit(PLAIN._replace(owner="a"))).id)
        assert [job.id for _, job in endings.between("a", {}, last, endings.settled())[0]] == [late.id]


def test_an_end_that_is_slow_to_commit_is_not_overtaken(postgresql):
    with postgresql.database() as url, closing(Database(url)) as database:
        store, endings = Store(database), Endings(database)
        slow, quick = store.submit(PLAIN), store.submit(PLAIN)
        with database.write() as connection:
            connection.execute(update(jobs).where(jobs.c.seq == slow.seq).values(state="failed", finish_time=1.0))
            (other := threading.Thread(target=store.cancel, args=("", quick.id))).start()
            other.join()
            assert endings.settled() is None
        assert [job.id for _, job in endings.between("", {}, 0, endings.settled())[0]] == [slow.id, quick.id]
