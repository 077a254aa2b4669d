"""Reaching a service."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import click

import fitd
from fitd.errors import InvalidRequest
from fitd_cli.flags import section
from fitd_cli.output.progress import Progress

if TYPE_CHECKING:
    from fitd.client import Client, Job
    from fitd.wire.job import JobStatus

_PEM = {"type": click.Path(exists=True, dir_okay=False), "metavar": "PEM"}


def _flags(**server: Any) -> Callable[[Any], Any]:
    return section(
        "The service",
        ("--server", {"metavar": "ADDRESS", **server}),
        ("--token", {"metavar": "TOKEN", "help": "A bearer token. FITD_TOKEN keeps it out of the list of processes."}),
        ("--tls", {"is_flag": True, "help": "Use TLS, trusting the public authorities."}),
        ("--tls-ca", {**_PEM, "help": "Use TLS, trusting the authorities in this file."}),
        ("--client-cert", {**_PEM, "help": "This client's certificate, for mutual TLS."}),
        ("--client-key", {**_PEM, "help": "Its private key."}),
    )


connection_flags = _flags(default="localhost:50051", help="The service, as HOST:PORT.")
optional_connection_flags = _flags(help="Use the service at HOST:PORT, not this process.")


def connect(
    server: str,
    token: str | None = None,
    tls: bool = False,
    tls_ca: str | None = None,
    client_cert: str | None = None,
    client_key: str | None = None,
    **_: Any,
) -> Client:
    """A client from a command's values, of which it takes those of `connection_flags`."""
    if bool(client_cert) != bool(client_key):
        raise InvalidRequest("--client-cert and --client-key go together; give both")
    if not server or server.isdecimal() or server.lower().startswith(("http://", "https://", "grpc://")):
        raise InvalidRequest("--server: give HOST:PORT, such as localhost:50051")
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")  # gRPC would log each failed handshake; the error names the cause
    return fitd.Client(server, token, tls=tls, tls_ca=tls_ca, tls_cert=client_cert, tls_key=client_key)


@contextmanager
def connected_if_asked(values: dict[str, Any]) -> Iterator[Client | None]:
    """For `optional_connection_flags`. Without a server, the Python models of --models are loaded here."""
    if values["server"] is None:
        from fitd.models.registry import DEFAULT_REGISTRY

        DEFAULT_REGISTRY.load_entry_points()
        for path in values["models"]:
            DEFAULT_REGISTRY.load_file(path)
        yield None
        return
    if click.get_current_context().get_parameter_source("models") is click.core.ParameterSource.COMMANDLINE:
        raise InvalidRequest("--models loads into this process; a service needs `fitd serve --models FILE.py`")
    with connect(**values) as client:
        yield client


def follow(job: Job, progress: Progress) -> JobStatus:
    """Wait for the job's end."""
    try:
        for status in job.watch():
            if status.progress:
                progress.step(status.progress)
            elif status.kind == "batch" and status.fits_done:
                progress.fits(status.fits_done, status.fits_total)
            elif status.open and status.points:
                progress.update(f"{status.points:,} points", at_once=True)
            elif not status.done:
                progress.update(status.state, at_once=True)  # the next word may be long in coming
    except KeyboardInterrupt as interrupt:
        interrupt.add_note(f"The job goes on; `fitd jobs cancel {job.id}` ends it.")
        raise
    return status
