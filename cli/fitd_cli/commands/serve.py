"""`fitd serve`, `fitd server` and `fitd worker`: one supervisor, with different parts."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from fitd_cli.flags import flag, setting_flags, settings_of
from fitd_cli.serving.needs import need_broker, need_posix


@click.command()
@flag("--data-dir", type=click.Path(file_okay=False, path_type=Path), default="fitd-data", help="Where jobs are kept.")
@setting_flags("server", "worker")
def serve(data_dir: Path, **values: Any) -> None:
    """Run the whole service on this machine: the gRPC server, workers, a broker, SQLite and /metrics."""
    need_broker()
    from fitd_cli.serving import assembly, folder

    with folder.opened(data_dir) as (database, broker):
        settings = replace(settings_of(values), database=database, broker=broker)
        assembly.run(settings, broker=True, server=True, workers=True)


@click.command()
@setting_flags("outside", "server")
def server(**values: Any) -> None:
    """Run a gRPC server and /metrics. Any number may share a database and a broker."""
    need_posix()
    from fitd_cli.serving import assembly

    assembly.run(settings_of(values), server=True)


@click.command()
@setting_flags("outside", "worker")
def worker(**values: Any) -> None:
    """Run worker processes. Any number of hosts may share a database and a broker."""
    need_posix()
    from fitd_cli.serving import assembly

    assembly.run(settings_of(values), workers=True)
