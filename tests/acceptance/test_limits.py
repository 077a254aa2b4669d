"""Requests past each default limit, sent to a server that has little memory and processor time to refuse them in."""

import sys
import threading

import numpy as np
import psutil
import pytest

import fitd
from fitd.client import ServiceBusy
from fitd.errors import LimitExceeded
from tests.harness.fits import decay
from tests.harness.service import serve, wait_for

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux can cap another process")


def terms(count):
    return "+".join(f"p{number}*x" for number in range(count))


def line(points, model):
    return {"model": model, "x": np.arange(points, dtype=float), "y": np.zeros(points)}


PAST = {
    "max_message_bytes": lambda: line(1_100_000, "a*x"),
    "max_points": lambda: decay() | {"x": {"x": np.ones((10**5, 1)), "t": np.ones(10**5)}, "model": "a*x*t", "y": None},
    "max_parameters": lambda: line(3000, terms(2001)),
    "max_cells": lambda: line(600_000, terms(2000)),
    "max_data_sets": lambda: {"model": [fitd.data_set("a*x", [1], [1])] * 10_001},
    "max_formula_length": lambda: decay("a*x+" * 10**6 + "k"),
    "max_formula_depth": lambda: decay("exp(" * 150 + "a*k*x" + ")" * 150),
    "max_formula_operations": lambda: (
        line(3000, "*".join(f"sin(sin(p{n}*x+p{n + 1})**p{n + 2})" for n in range(1990))) | {"start": [1] * 1992}
    ),
    "max_iterations": lambda: decay() | {"options": fitd.Options(max_iterations=10**9)},
    "max_search": lambda: decay() | {"options": fitd.Options(search=10**9)},
}


@pytest.fixture(scope="module")
def capped(tmp_path_factory):
    flags = f"--max-message-bytes={16 << 20}", "--max-watches=1", "--max-transfers=2"
    with serve(tmp_path_factory.mktemp("capped"), *flags) as service:
        [server] = service.parts("server")
        server.rlimit(psutil.RLIMIT_DATA, (server.memory_info().data + (500 << 20),) * 2)
        server.rlimit(psutil.RLIMIT_CPU, (int(sum(server.cpu_times()[:2])) + 20,) * 2)
        yield service
        assert service.parts("server") == [server]


@pytest.mark.parametrize("limit", PAST)
def test_a_refusal_names_its_limit(capped, limit):
    with pytest.raises(LimitExceeded, match=limit):
        capped.client.submit(**PAST[limit]())


@pytest.mark.parametrize("tower", ["9**9**9", "9**9**9**9**9", "1" + "0" * 5000])
def test_a_huge_constant_is_refused(capped, tower):
    with pytest.raises(fitd.InvalidRequest, match="model"):
        capped.client.fit(**decay(f"a*exp(-k*x) + {tower}"))


def test_one_watch_too_many_is_told_to_retry(capped):
    with capped.occupied() as job, fitd.Client(capped.address, retry_seconds=0) as client:
        next(first := job.watch())
        with pytest.raises(ServiceBusy, match="max_watches") as refusal:
            next(client.job(job.id).watch())
        first.close()
    assert refusal.value.retry_delay > 0


def test_silent_uploads_hold_up_no_other_call(capped):
    over, batch = threading.Event(), decay() | {"y": decay()["y"][None]}

    def silence():
        over.wait(90)
        yield from ()

    calls = [capped.stub.SubmitBatch.future(silence()) for _ in range(50)]  # more than the server has threads
    try:
        wait_for(lambda: sum(call.done() for call in calls) == 48, 30)
        assert capped.client.fit(**decay(), timeout=60).converged
        assert capped.is_serving()
        with fitd.Client(capped.address, retry_seconds=0) as client, pytest.raises(ServiceBusy, match="max_transfers"):
            client.submit_batch(**batch)
    finally:
        for call in calls:
            call.cancel()
        over.set()
    assert capped.client.fit_batch(**batch, timeout=60).converged.all()
