"""Chooses the parts to run, and hands them to the supervisor."""

from __future__ import annotations

import functools
import socket
from contextlib import ExitStack, closing

import click

from fitd.jobs import logs
from fitd.jobs.broker import broker_options
from fitd.jobs.database import Database
from fitd.jobs.settings import Settings
from fitd.jobs.tokens import Tokens
from fitd_cli.compiling import ensure_compiled
from fitd_cli.serving import exposure
from fitd_cli.serving.supervisor import Part, Supervisor
from fitd_workers.warden import Ward, Warden


def run(settings: Settings, *, broker: bool = False, server: bool = False, workers: bool = False) -> None:
    logs.configure("supervisor", settings.log_level)
    broker_options(settings.broker)  # refuses a bad URL before any part starts
    stages: list[list[Part]] = []
    news: list[str] = []
    if broker:
        stages.append([Part("broker", functools.partial(_broker_listens, settings))])
    with ExitStack() as stack:
        database = stack.enter_context(closing(Database(settings.database, settings.database_seconds)))  # it migrates
        if server:
            settings = exposure.checked(settings, Tokens(database).exist())
            stages.append([Part("server", functools.partial(_server_listens, settings))])
            news += [f"gRPC on {settings.address(settings.port)}"]
            news += [f"metrics on http://{settings.address(settings.metrics_port)}/metrics"]
            if settings.web_port is not None:
                ensure_compiled()  # the page draws curves
                news += [f"web on http{'s' * bool(settings.tls_cert)}://{settings.address(settings.web_port)}/"]
        warden = None
        if workers:
            ensure_compiled()
            warden = stack.enter_context(closing(Warden(database, settings)))
            stages.append([_worker_part(warden, ward) for ward in warden.wards])
            news.append(f"{len(warden.wards)} worker{'s' * (len(warden.wards) > 1)}")
        supervisor = Supervisor(settings, stages, warden.patrol if warden else lambda: None)
        supervisor.run(lambda: click.echo(f"fitd is ready: {', '.join(news)}"))


def _worker_part(warden: Warden, ward: Ward) -> Part:
    return Part(
        "worker",
        is_ready=lambda: ward.slot.ready,
        descriptors=(ward.slot.descriptor,),
        on_start=functools.partial(setattr, ward, "pid"),
        on_exit=functools.partial(warden.on_exit, ward),
    )


def _broker_listens(settings: Settings) -> bool:
    with socket.socket(socket.AF_UNIX) as probe:
        return probe.connect_ex(settings.broker.removeprefix("unix://")) == 0


def _server_listens(settings: Settings) -> bool:
    try:
        socket.create_connection((settings.host, settings.metrics_port), timeout=1).close()
    except OSError:
        return False
    return True
