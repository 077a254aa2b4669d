"""Puts the server together and runs it."""

from __future__ import annotations

import gc
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import grpc
import prometheus_client
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from fitd.errors import FitdError
from fitd.jobs.leases import Leases
from fitd.jobs.settings import Settings
from fitd.jobs.tokens import Tokens
from fitd.jobs.verdicts import Verdicts
from fitd.v1 import service_pb2, service_pb2_grpc
from fitd_service import interceptors
from fitd_service.access import Access, credentials
from fitd_service.assembly import assemble
from fitd_service.intake import Intake
from fitd_service.metrics import ServiceCollector
from fitd_service.places import LongCalls
from fitd_service.sweeper import SWEEP_SECONDS, Sweeper

_SERVICE = service_pb2.DESCRIPTOR.services_by_name["FitService"].full_name
_GRACE_SECONDS = 3


def run(settings: Settings) -> None:
    """Serve until SIGTERM."""
    database, service = assemble(settings)
    sweeper = Sweeper(
        service.store,
        service.tasks,
        Leases(database),
        service.batches.uploads,
        Verdicts(database, service.store),
        service.queue,
        settings.retention_days,
    )
    long_calls, access = LongCalls(settings.max_watches, settings.max_transfers), Access(Tokens(database), settings)

    prometheus_client.disable_created_metrics()
    registry = prometheus_client.CollectorRegistry()
    registry.register(ServiceCollector(service.tasks, service.counters, service.queue, long_calls.watches, sweeper))
    prometheus_client.ProcessCollector(registry=registry)

    intake = Intake(settings.max_inflight_bytes, settings.max_message_bytes, long_calls.threads)
    metrics, checks = interceptors.Metrics(registry), health.HealthServicer()
    server = _grpc_server(
        settings, long_calls.threads, metrics, interceptors.Errors(), access, long_calls, interceptors.Reading(intake)
    )
    service_pb2_grpc.add_FitServiceServicer_to_server(service, server)
    health_pb2_grpc.add_HealthServicer_to_server(checks, server)
    reflection.enable_server_reflection((_SERVICE, health.SERVICE_NAME, reflection.SERVICE_NAME), server)
    _set_health(checks, True)
    checks.set("liveness", health_pb2.HealthCheckResponse.SERVING)  # whatever the database does

    stopping = threading.Event()
    # From another thread, since the signal may come while this one holds the event's lock.
    signal.signal(signal.SIGTERM, lambda *_: threading.Thread(target=stopping.set).start())
    gc.freeze()  # a full collection then passes over the libraries, and no longer holds up every call
    server.start()
    web = ExitStack()
    try:
        if settings.web_port is not None:
            from fitd_service.web import door, listener

            web.enter_context(
                listener.listening(door.Door(settings, service, metrics, access, long_calls, intake), settings)
            )
        # Opened last: the supervisor takes this port as the sign that the server is ready.
        prometheus_client.start_http_server(settings.metrics_port, settings.host, registry)
        while not stopping.is_set():
            sweeper.sweep()
            _set_health(checks, sweeper.can_store)
            stopping.wait(SWEEP_SECONDS)
    finally:
        checks.enter_graceful_shutdown()
        service.watchers.close()
        stopped = server.stop(_GRACE_SECONDS)
        web.close()
        stopped.wait()


def _grpc_server(settings: Settings, threads: int, *around: grpc.ServerInterceptor) -> grpc.Server:
    server = grpc.server(
        ThreadPoolExecutor(threads, "rpc"),
        interceptors=list(around),
        options=[
            ("grpc.so_reuseport", 0),  # or a second server would silently share the port
            ("grpc.max_receive_message_length", settings.max_message_bytes),
            # A fixed window: one that grows with a fast link lets whole requests in before the intake is asked.
            ("grpc.http2.bdp_probe", 0),
            ("grpc.http2.lookahead_bytes", 4 << 20),
            ("grpc.http2.max_frame_size", 1 << 20),
            ("grpc.http2.min_ping_interval_without_data_ms", 1000),  # clients ping during a long wait
            ("grpc.keepalive_time_ms", 60_000),  # frees the watches of a client that vanished
            ("grpc.http2.max_pings_without_data", 0),
        ],
    )
    address, tls = settings.address(settings.port), credentials(settings)
    try:
        server.add_secure_port(address, tls) if tls else server.add_insecure_port(address)
    except RuntimeError:
        raise FitdError(f"cannot listen on {address}; is the port in use?") from None
    return server


def _set_health(checks: health.HealthServicer, serving: bool) -> None:
    status = health_pb2.HealthCheckResponse.SERVING if serving else health_pb2.HealthCheckResponse.NOT_SERVING
    for name in "", _SERVICE:
        checks.set(name, status)
