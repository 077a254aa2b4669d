"""No stored value comes near a database's limit, whichever release stored it."""

import os
from contextlib import closing

import numpy as np
import pytest
from alembic import command, config
from sqlalchemy import create_engine, func, select, text

import fitd
from fitd.client import RequestIdReused
from fitd.client.submission import fill_submission
from fitd.jobs import migrations, schema
from fitd.jobs.counters import Tally
from fitd.jobs.database import Database
from fitd.jobs.pieces import PIECE_BYTES
from fitd.jobs.states import Submission
from fitd.jobs.store import Store
from fitd.jobs.tasks import Success, Tasks
from fitd.v1 import service_pb2, spec_pb2
from fitd.wire.arrays import delimited
from fitd.wire.raw import lent_spec
from fitd.wire.spec import put_spec

PLAIN = Submission("", None, b"spec", b"digest", "m", "formula", {}, 0, {}, None)
OLD_ROWS = (
    "INSERT INTO jobs (seq, id, owner, digest, kind, state, model, model_label, model_versions, priority, labels, "
    "create_time, attempts, resumes, fits_total, fits_done, fits_converged, result_size) "
    "VALUES (1, :id, 'raman', :small, 'fit', 'queued', 'm', 'formula', '{}', 0, '{}', 0, 0, 0, 1, 0, 0, 0)",
    "INSERT INTO payloads VALUES (1, 0, 0, 1, :spec)",
    "INSERT INTO results VALUES (1, 0, 1, :result)",
    "INSERT INTO tasks (id, job_seq, part, is_chunk, first_fit, fits, priority, state, queue_time, attempt, failures) "
    "VALUES (1, 1, 0, false, 0, 1, 0, 'queued', 0, 1, 0)",
    "INSERT INTO checkpoints VALUES (1, :checkpoint)",
)


def longest_value(database):
    tables = schema.payloads, schema.results, schema.checkpoints, schema.pieces
    with database.read() as connection:
        return max(connection.scalar(select(func.max(func.length(table.c.data)))) or 0 for table in tables)


@pytest.mark.parametrize("size", [PIECE_BYTES - 1, PIECE_BYTES, 2 * PIECE_BYTES + 5])
def test_a_spec_a_checkpoint_and_a_result_go_in_pieces_and_leave_none(database_url, size):
    spec, checkpoint, result = (os.urandom(size) for _ in range(3))
    with closing(Database(database_url)) as database:
        store, tasks = Store(database), Tasks(database)
        job, claim = store.submit(PLAIN._replace(spec=spec)), tasks.claim()
        for saved in checkpoint + result, checkpoint:
            tasks.report(claim, b"", saved)
        assert tasks.input(claim) == (spec, checkpoint) and longest_value(database) <= PIECE_BYTES
        tasks.finish([(claim, Success(result, True, Tally()))])
        assert b"".join(store.result(job)) == result and store.payload(job, 0) == spec
        store.delete("", job.id)
        assert longest_value(database) == 0


def test_the_first_schemas_large_values_are_cut_up(database_url):
    values = {
        "spec": os.urandom(9 * PIECE_BYTES),
        "result": os.urandom(PIECE_BYTES + 3),
        "checkpoint": os.urandom(PIECE_BYTES),
    }
    engine = create_engine(database_url.replace("postgresql:", "postgresql+psycopg:"))
    with engine.begin() as connection:
        settings = config.Config(attributes={"connection": connection})
        settings.set_main_option("script_location", os.path.dirname(migrations.__file__))
        command.upgrade(settings, "0001")
        for statement in OLD_ROWS:
            connection.execute(text(statement), values | {"id": "0" * 32, "small": b"x"})
    engine.dispose()
    with closing(Database(database_url)) as database:
        store, tasks = Store(database), Tasks(database)
        assert longest_value(database) == PIECE_BYTES and tasks.count_queued(9, "raman") == 1
        assert tasks.input(tasks.claim()) == (values["spec"], values["checkpoint"])
        assert b"".join(store.result(store.get("raman", "0" * 32))) == values["result"]


def long_fit():
    x = np.random.default_rng(0).uniform(0, 4, (2, 300_000))
    return {
        "model": "a*exp(-k*x) + c",
        "x": x,
        "y": 3 * np.exp(-x) + np.sin(99 * x) / 50,
        "start": {"a": 1, "k": 2, "c": 0},
    }


def test_a_large_request_is_read_without_a_copy_and_means_the_same():
    x = long_fit()["x"]
    given = {"x": {"u": x, "v": x[0]}, "sigma": x + 1, "constants": {"z": x + 1j}, "curve_x": {"u": x[0], "v": x[1]}}
    fill_submission(message := service_pb2.FitRequest(), "a*u*v*z", given.pop("x"), 2 * x, given)
    _, request = lent_spec(data := message.spec.SerializeToString())
    put_spec(again := spec_pb2.FitSpec(), request)
    assert again == message.spec and np.shares_memory(request.data[0].y, np.frombuffer(data, np.uint8))


def test_a_large_fit_over_grpc_with_a_large_result_and_its_repeat(service, client):
    given = long_fit() | {"curve": True}
    job = client.submit(**given, request_id="large")
    found, here = job.result(), fitd.fit(**given)
    assert found.params == here.params and np.array_equal(found.curve.y, here.curve.y)
    assert np.array_equal(client.job(job.id).request().data[0].y, given["y"])

    fill_submission(
        message := service_pb2.SubmitFitRequest(), given.pop("model"), given.pop("x"), given.pop("y"), given
    )
    message.job_options.request_id, start = "large", message.spec.start.SerializeToString()
    message.spec.ClearField("start")
    reordered = delimited(1, delimited(2, start) + message.spec.SerializeToString())
    reply = service.channel.unary_unary("/fitd.v1.FitService/SubmitFit")(
        reordered + delimited(2, message.job_options.SerializeToString())
    )
    assert service_pb2.SubmitFitResponse.FromString(reply).job.id == job.id
    with pytest.raises(RequestIdReused):
        client.submit(**long_fit(), request_id="large")
    with pytest.raises(fitd.InvalidRequest, match="y is NaN in row 7"):
        client.submit("a*x", np.arange(1e6), np.where(np.arange(1e6) == 7, np.nan, 1))
    job.delete()
