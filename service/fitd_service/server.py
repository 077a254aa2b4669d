"""Puts the server together and runs it."""

from __future__ import annotations

import gc
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import grpc
import prometheus_client
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from fitd.errors import FitdError
from fitd.jobs.catalogue import Catalogue
from fitd.jobs.counters import Counters
from fitd.jobs.database import Database
from fitd.jobs.endings import Endings
from fitd.jobs.feeds import Feeds
from fitd.jobs.queue import Queue
from fitd.jobs.settings import Settings
from fitd.jobs.store import Store
from fitd.jobs.tasks import Tasks
from fitd.jobs.tokens import Tokens
from fitd.jobs.uploads import Uploads
from fitd.v1 import service_pb2, service_pb2_grpc
from fitd_service import interceptors
from fitd_service.access import Access, credentials
from fitd_service.admission import Admission
from fitd_service.backpressure import Backpressure
from fitd_service.batch_plans import BatchPlans
from fitd_service.batch_results import BatchResults
from fitd_service.batches import Batches
from fitd_service.handlers import FitService
from fitd_service.live import Live
from fitd_service.metrics import ServiceCollector
from fitd_service.places import LongCalls
from fitd_service.streams import Streams
from fitd_service.sweeper import SWEEP_SECONDS, Sweeper
from fitd_service.watching import Watchers

_SERVICE = service_pb2.DESCRIPTOR.services_by_name["FitService"].full_name
_SPARE_THREADS = 32  # for short calls, when every place for a long one is taken
_GRACE_SECONDS = 3


def run(settings: Settings) -> None:
    """Serve until SIGTERM."""
    database, queue = Database(settings.database), Queue(settings.broker)
    store, tasks, counters = Store(database), Tasks(database), Counters(database)
    catalogue, watchers = Catalogue(database, settings), Watchers(settings.poll_seconds)
    uploads, backpressure = Uploads(database), Backpressure(tasks, settings.max_queued)
    admission = Admission(store, queue, catalogue, backpressure, settings.limits)
    batches = Batches(store, uploads, queue, catalogue, backpressure, settings.limits)
    feeds, plans = Feeds(database, store.commits), BatchPlans(store, catalogue, settings.limits)
    live = Live(store, feeds, queue, catalogue, backpressure, settings)
    streams = Streams(store, feeds, plans, queue, catalogue, backpressure, settings)
    results, endings = BatchResults(store, plans), Endings(database)
    sweeper = Sweeper(store, tasks, uploads, queue, settings.retention_days)
    long_calls = LongCalls(settings.max_watches, settings.max_transfers)
    queue.listen(watchers.notify, watchers.anyone)

    prometheus_client.disable_created_metrics()
    registry = prometheus_client.CollectorRegistry()
    registry.register(ServiceCollector(tasks, counters, queue, long_calls.watches, sweeper))
    prometheus_client.ProcessCollector(registry=registry)

    around = [interceptors.Metrics(registry), interceptors.Errors(), Access(Tokens(database), settings), long_calls]
    server, checks = _grpc_server(settings, *around), health.HealthServicer()
    service = FitService(
        admission, batches, live, streams, results, endings, store, tasks, counters, catalogue, queue, watchers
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
    try:
        # Opened last: the supervisor takes this port as the sign that the server is ready.
        prometheus_client.start_http_server(settings.metrics_port, settings.host, registry)
        while not stopping.is_set():
            sweeper.sweep()
            _set_health(checks, sweeper.can_store)
            stopping.wait(SWEEP_SECONDS)
    finally:
        checks.enter_graceful_shutdown()
        watchers.close()
        server.stop(_GRACE_SECONDS).wait()


def _grpc_server(settings: Settings, *around: grpc.ServerInterceptor) -> grpc.Server:
    server = grpc.server(
        ThreadPoolExecutor(settings.max_watches + settings.max_transfers + _SPARE_THREADS, "rpc"),
        interceptors=list(around),
        options=[
            ("grpc.so_reuseport", 0),  # or a second server would silently share the port
            ("grpc.max_receive_message_length", settings.max_message_bytes),
            ("grpc.http2.min_ping_interval_without_data_ms", 10_000),  # clients ping during a long wait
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
