import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import grpc
import pytest

import fitd
from fitd.client import ServiceUnavailable
from fitd.v1 import service_pb2, service_pb2_grpc
from fitd.wire.errors import WAITING_KEY
from tests.harness.fits import decay


class Gateway(service_pb2_grpc.FitServiceServicer):
    """As a proxy whose service comes and goes: each call ends in UNAVAILABLE, until the fourth."""

    def __init__(self, seconds, is_reached):
        self.seconds, self.is_reached, self.calls = seconds, is_reached, 0

    def _fail(self, context):
        self.calls += 1
        time.sleep(self.seconds)
        context.abort(grpc.StatusCode.UNAVAILABLE if self.calls < 4 else grpc.StatusCode.ABORTED, "away")

    def Fit(self, request, context):
        if self.is_reached:
            context.send_initial_metadata([(WAITING_KEY, "1")])
        self._fail(context)

    def WatchJob(self, request, context):
        if self.is_reached:
            yield service_pb2.WatchJobResponse()
        self._fail(context)


@contextmanager
def client_of(gateway):
    server = grpc.server(ThreadPoolExecutor(2))
    service_pb2_grpc.add_FitServiceServicer_to_server(gateway, server)
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    try:
        with fitd.Client(f"127.0.0.1:{port}", retry_seconds=0.3) as client:
            yield client
    finally:
        server.stop(0).wait()


CALLS = {"fit": lambda client: client.fit(**decay()), "result": lambda client: client.job("1").result()}


@pytest.mark.parametrize("call", CALLS)
def test_failures_that_are_slow_to_arrive_still_use_up_the_patience(call):
    with client_of(gateway := Gateway(2.1, is_reached=False)) as client, pytest.raises(ServiceUnavailable):
        CALLS[call](client)
    assert gateway.calls == 2


@pytest.mark.parametrize("call", CALLS)
def test_a_wait_that_reached_the_service_begins_a_new_outage(call):
    with client_of(gateway := Gateway(0.35, is_reached=True)) as client, pytest.raises(fitd.FitdError):
        CALLS[call](client)
    assert gateway.calls == 4
