"""`fitd status`."""

from __future__ import annotations

import json
import sys
import time
from collections import Counter
from typing import Any

import click

from fitd_cli import terminal
from fitd_cli.exits import complain
from fitd_cli.flags import SectionedCommand, flag
from fitd_cli.remote import connect, connection_flags

_GAUGES = "version", "workers", "queued", "running", "oldest_queued_seconds", "broker_reachable"
_BY_LABEL = (
    ("Fits by model", "fitd_fits_total", "model"),
    ("Fits by outcome", "fitd_fits_total", "outcome"),
    ("Fits by verdict", "fitd_verdicts_total", "verdict"),
    ("Jobs by outcome", "fitd_jobs_total", "outcome"),
    ("Warnings", "fitd_warnings_total", "code"),
)
_WORK = {
    "fitd_iterations_total": "iterations",
    "fitd_evaluations_total": "model calls",
    "fitd_evaluations_saved_total": "calls saved by Broyden",
    "fitd_checkpoints_total": "checkpoints",
    "fitd_resumes_total": "resumes",
    "fitd_lost_attempts_total": "lost attempts",
}
_MOST_LINES = 8  # under one heading
_Status = dict[str, Any]


@click.command(cls=SectionedCommand)
@flag("--watch", is_flag=True, help="Keep it current, with rates, until Ctrl-C.")
@flag("--interval", type=click.FloatRange(0.1, 3600), default=2.0, metavar="SECONDS", help="Between two looks.")
@flag("--json", "as_json", is_flag=True, help="Print a line of JSON for each look.")
@connection_flags
def status(watch: bool, interval: float, as_json: bool, **connection: Any) -> None:
    """Show a service's workers, its queue, and its totals since its database was made.

    \b
    fitd status --server lab-pc:50051 --watch
    """
    from fitd.client import ServiceUnavailable

    with connect(**connection) as client:
        earlier: _Status | None = None
        while True:
            try:
                now = _as_dict(client.status())
            except ServiceUnavailable as error:
                if earlier is None:
                    raise
                complain(error)  # a watch outlasts an outage
            else:
                if watch and not as_json and sys.stdout.isatty():
                    click.clear()
                terminal.show(json.dumps(now) if as_json else _as_text(now, earlier))
                earlier = now
            if not watch:
                return
            time.sleep(interval)


def _as_dict(reply: Any) -> _Status:
    totals = [{"name": total.name, "labels": dict(total.labels), "value": total.value} for total in reply.totals]
    return {"time": time.time(), **{name: getattr(reply, name) for name in _GAUGES}, "totals": totals}


def _counts(look: _Status) -> dict[str, Counter[str]]:
    counts = {heading: Counter[str]() for heading in (*(heading for heading, *_ in _BY_LABEL), "Work")}
    for total in look["totals"]:
        for heading, name, label in _BY_LABEL:
            if total["name"] == name:
                counts[heading][total["labels"][label]] += int(total["value"])
        if total["name"] in _WORK:
            counts["Work"][_WORK[total["name"]]] += int(total["value"])
    return counts


def _as_text(now: _Status, earlier: _Status | None) -> str:
    age = f", the oldest for {now['oldest_queued_seconds']:.1f} s" if now["queued"] else ""
    lines = [
        f"fitd {now['version']}: workers {now['workers']}, running {now['running']}, waiting {now['queued']:,}{age}",
        *["Warning: no worker is alive, so jobs wait."] * (not now["workers"]),
        *["Warning: the broker is unreachable, so jobs start late."] * (not now["broker_reachable"]),
    ]
    rows, before = [], _counts(earlier or now)
    for heading, counts in _counts(now).items():
        for place, (name, count) in enumerate(counts.most_common(_MOST_LINES)):
            rise = count - before[heading][name]
            rate = f"{rise / (now['time'] - earlier['time']):>12,.1f}/s" if earlier else ""
            rows.append(f"{heading * (place == 0):<17}{name:<26}{count:>15,}{rate}")
    return "\n".join([*lines, "", *(rows or ["No job has ended yet."]), ""])
