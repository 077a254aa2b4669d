"""What operators write in --database and --broker, against real servers."""

import os
import traceback
from contextlib import closing
from urllib.parse import quote

import psycopg
import pytest
import redis
from celery.app.defaults import DEFAULTS

from fitd.errors import FitdError
from fitd.jobs.broker import broker_options
from fitd.jobs.database import Database
from fitd.jobs.queue import WAKE, WAKE_QUEUE, Queue
from fitd_workers.app import celery_app
from tests.harness.outside import Valkey, free_port

PASSWORD = "se;cr@et%41/?#:+"


@pytest.fixture(scope="module")
def broker():
    """Its port and its socket. The user `lab` has the odd password."""

    class WithSocket(Valkey):
        def _prepare(self):
            super()._prepare()
            with (self.folder / "valkey.conf").open("a") as settings:
                settings.write(f'unixsocket {self.folder}/socket\nuser lab on ">{PASSWORD}" ~* &* +@all\n')

    with WithSocket() as running:
        yield {"port": running.port, "socket": running.folder / "socket"}


@pytest.mark.parametrize(
    ("form", "number"),
    [
        ("redis://{login}@127.0.0.1:{port}", 0),
        ("redis://{login}@127.0.0.1:{port}/3", 3),
        ("redis://{login}@127.0.0.1:{port}?db=4", 4),
        ("unix://{login}@{socket}?db=5", 5),
    ],
)
def test_celery_finds_a_wake_up_where_the_queue_put_it(broker, form, number, monkeypatch):
    monkeypatch.setenv("CELERY_BROKER_URL", f"redis://127.0.0.1:{free_port()}")
    url = form.format(login="lab:" + quote(PASSWORD, safe=";:+@"), **broker)
    queue = Queue(url)
    queue.wake()
    queue.flush()
    with redis.Redis("127.0.0.1", broker["port"], number, PASSWORD, username="lab") as direct:
        assert direct.llen(WAKE_QUEUE) == 1
    with celery_app(url).connection_for_read() as connection:
        connection.connect()
        message = connection.default_channel.basic_get(WAKE_QUEUE, no_ack=True)
        assert (message.headers["task"], message.decode()) == (WAKE, [[], {}, {}])
        assert "et%" not in connection.as_uri()  # which Celery logs


def test_every_celery_setting_exists():
    assert celery_app("unix:///socket").conf.changes.keys() - {"deprecated_settings"} <= DEFAULTS.keys()


@pytest.mark.parametrize(
    "url",
    [
        *(f"redis://:{password}@127.0.0.1/0" for password in ("secret/a", "1/secret", "1?secret", "1#secret")),
        *("redis://:secret@127.0.0.1/one", "redis://127.0.0.1?secret=1", "amqp://:secret@127.0.0.1", "unix://secret"),
        "redis://:secret@127.0.0.1?ssl_ca_certs=ca.pem",
    ],
)
def test_a_bad_broker_is_refused_without_its_password(url):
    with pytest.raises(FitdError, match="the broker") as refusal:
        broker_options(url)
    assert "secret" not in "".join(traceback.format_exception(refusal.value))


def test_a_database_password_may_hold_anything_and_is_never_shown(postgresql):
    with postgresql.database() as url:
        with psycopg.connect(url, autocommit=True) as connection:
            connection.execute(f"CREATE ROLE lab LOGIN PASSWORD '{PASSWORD}'")
            connection.execute("REVOKE CREATE ON SCHEMA public FROM PUBLIC")
        place, escaped = url.partition("@")[2], quote(PASSWORD, safe="")
        for given, cause in (
            (f"lab:{escaped}@{place}", "permission denied"),
            (f"lab@{place}?password={escaped}", "permission denied"),
            (f"lab:{escaped}x@{place}", "authentication failed"),
            (f"lab:{PASSWORD}@{place}", "write @ as %40"),
        ):
            with pytest.raises(FitdError, match=cause) as refusal:
                Database(f"postgresql://{given}")
            assert "et%" not in str(refusal.value) and "etA" not in str(refusal.value)


def test_a_new_sqlite_file_is_private_in_any_folder(tmp_path):
    with closing(Database(f"sqlite:///{tmp_path}/fitd.db")):
        modes = {path.name: os.stat(path).st_mode & 0o777 for path in tmp_path.iterdir()}
    assert modes == dict.fromkeys(("fitd.db", "fitd.db-wal", "fitd.db-shm", "fitd.db.lock"), 0o600)
