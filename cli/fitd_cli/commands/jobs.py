"""`fitd jobs`."""

from __future__ import annotations

import itertools
import json
import sys
from collections.abc import Callable
from datetime import datetime
from typing import TYPE_CHECKING, Any

import click

from fitd.errors import FitdError
from fitd_cli import terminal
from fitd_cli.exits import Exit, code_of, complain, stops_all
from fitd_cli.flags import SectionedCommand, section
from fitd_cli.output.flags import output_flags
from fitd_cli.output.progress import Progress
from fitd_cli.remote import connect, connection_flags, follow
from fitd_cli.syntax import items, labels_of, refusal, repeatable

if TYPE_CHECKING:
    from fitd.client import Job
    from fitd.wire.job import JobStatus

_IDS = click.argument("ids", nargs=-1, required=True, metavar="ID...")
_SO_FAR = "Of a job that has not succeeded, give a batch's finished rows, or a live fit's newest result."
_PARTIAL = section("The job", ("--partial", {"is_flag": True, "help": _SO_FAR}))
_IN_CSV = (
    *("id", "request_id", "kind", "state", "model", "priority", "create_time", "start_time", "finish_time"),
    *("fits_total", "fits_done", "fits_converged", "error"),
)


def _time(moment: datetime | None) -> str:
    return moment.astimezone().strftime("%Y-%m-%d %H:%M:%S") if moment else ""


def _labels(status: JobStatus) -> str:
    return ", ".join(f"{key}={value}" for key, value in sorted(status.labels.items()))


def _describe(status: JobStatus, is_partial: bool) -> list[str]:
    times = {"submitted": status.create_time, "started": status.start_time, "ended": status.finish_time}
    lines = [f"Job {status.id}: {status.state}"]
    lines.append("Times: " + ", ".join(f"{event} {_time(moment)}" for event, moment in times.items() if moment))
    if status.labels:
        lines.append(f"Labels: {_labels(status)}")
    if status.kind == "batch" or status.state != "succeeded":
        lines.append(f"Model: {status.model}")
    if status.kind == "batch" and status.state != "succeeded":
        lines.append(f"Fits: {status.fits_done:,} of {status.fits_total:,} done")
    if status.points is not None:
        lines.append(f"Points: {status.points:,}, of which {status.points_fitted:,} fitted")
    if status.waiting:
        lines.append(f"No fit yet: {status.waiting}")
    if (
        status.state != "succeeded"
        and not is_partial
        and (status.fits_done or (status.points_fitted and not status.waiting))
    ):
        lines.append("--partial gives the results so far.")
    if status.progress and not status.done:
        lines.append(f"At step {status.progress.iteration}, χ² = {status.progress.chi2:.6g}")
    return lines


@click.group()
def jobs() -> None:
    """The jobs that a service has stored.

    \b
    fitd jobs list --state failed
    fitd jobs show ID --plot fit.png
    fitd jobs watch $(fitd jobs list --label sample=A7 --ids) --output results.csv
    """


@jobs.command("list", cls=SectionedCommand)
@section(
    "Which jobs",
    ("--state", repeatable("STATE", "queued, running, succeeded, failed or cancelled.")),
    ("--label", repeatable("KEY=VALUE", "Only those with this label.")),
    ("--request-id", {"default": "", "metavar": "NAME", "help": "Only the one with this request id."}),
    # No variable: FITD_MODEL is for fitting, and would hide jobs here.
    ("--model", {"default": "", "metavar": "TEXT", "help": "Only those of this model.", "envvar": None}),
    ("--not-ok", {"is_flag": True, "help": "Only those that failed, or have a fit that is not ok."}),
    ("--limit", {"type": click.IntRange(1), "metavar": "N", "help": "At most N; in the table, 50 unless given."}),
)
@section(
    "Output",
    ("--json", {"is_flag": True, "help": "Print a JSON list."}),
    ("--csv", {"is_flag": True, "help": "Print CSV."}),
    ("--ids", {"is_flag": True, "help": "Print only the ids."}),
)
@connection_flags
def list_jobs(**values: Any) -> None:
    """List jobs, newest first."""
    from fitd.display.report import status_as_dict
    from fitd.display.sheets import write_sheet

    forms = [form for form in ("json", "csv", "ids") if values[form]]
    if len(forms) > 1:
        raise refusal(f"--{forms[1]}", f"it does not go with --{forms[0]}; choose one")
    limit = values["limit"] or (None if forms else 50)
    with connect(**values) as client:
        labels = labels_of(values["label"])
        matching = client.jobs(
            states=items(values["state"]),
            labels=labels,
            **{name: values[name] for name in ("request_id", "model", "not_ok")},
        )
        found = list(itertools.islice(matching, limit))
        if next(matching, None):
            terminal.tell(f"These are the newest {limit}; raise --limit for more.")
    if values["json"]:
        terminal.show(json.dumps([status_as_dict(status) for status in found], allow_nan=False))
    elif values["csv"]:
        rows = [(status_as_dict(status), _labels(status)) for status in found]
        columns = {name: [row[name] for row, _ in rows] for name in _IN_CSV}
        write_sheet([columns | {"labels": [labels for _, labels in rows]}], sys.stdout)
        sys.stdout.flush()
    elif not found:
        terminal.tell("There are no such jobs.")
    elif values["ids"]:
        terminal.show("\n".join(status.id for status in found))
    else:
        table = [("ID", "STATE", "SUBMITTED", "CONVERGED", "MODEL", "LABELS")]
        for job in found:
            model = job.model if len(job.model) <= 32 else job.model[:29] + "..."
            converged = f"{job.fits_converged}/{job.fits_total}"
            table.append((job.id, job.state, _time(job.create_time), converged, model, _labels(job)))
        terminal.show(terminal.aligned(table))


def _present(ids: tuple[str, ...], values: dict[str, Any], wait: bool) -> None:
    from fitd.display.report import status_as_dict
    from fitd_cli.output.results import Output

    with Output(values) as output, connect(**values) as client, Progress() as progress:
        for place, job in enumerate(map(client.job, ids)):
            progress.begin(job.id, place, len(ids))
            try:
                status = follow(job, progress) if wait else job.status()
                has_succeeded = status.state == "succeeded"
                result = job.result() if has_succeeded else job.latest if values["partial"] else None
            except FitdError as error:
                progress.hide()
                if stops_all(error):
                    raise
                output.fail(error, str(error))
                if len(ids) > 1:
                    output.add_failure(str(error), {"job": {"id": job.id}}, {"job": job.id})
                continue
            progress.hide()
            cells = {"job": job.id} | {key: status.labels[key] for key in ("file", "y") if key in status.labels}
            if not has_succeeded:
                cells["error"] = str(status.error or f"the job is still {status.state}")
            output.add(
                result, _describe(status, values["partial"]), {"job": status_as_dict(status)}, cells, len(ids) == 1
            )
            if status.error:
                output.fail(status.error, str(status.error))
            elif not has_succeeded and output.code in (Exit.OK, Exit.NOT_CONVERGED):
                output.code = Exit.NOT_FINISHED if result is not None else output.code or Exit.NOT_FINISHED
            if output.plot and result is not None:
                path = output.plot if len(ids) == 1 else output.plot.with_stem(f"{output.plot.stem}-{job.id}")
                output.draw(job if has_succeeded else result, path, status.kind == "batch")
    click.get_current_context().exit(output.code)


@jobs.command(cls=SectionedCommand)
@_IDS
@_PARTIAL
@output_flags
@connection_flags
def show(ids: tuple[str, ...], **values: Any) -> None:
    """Show jobs as they stand, with their results. The exit code is 6 if one has not ended."""
    _present(ids, values, wait=False)


@jobs.command(cls=SectionedCommand)
@_IDS
@_PARTIAL
@output_flags
@connection_flags
def watch(ids: tuple[str, ...], **values: Any) -> None:
    """Wait for jobs to end, then show them."""
    _present(ids, values, wait=True)


def _for_each(ids: tuple[str, ...], values: dict[str, Any], act: Callable[[Job], str]) -> None:
    code = Exit.OK
    with connect(**values) as client:
        for job in map(client.job, ids):
            try:
                terminal.show(f"{job.id} {act(job)}")
            except FitdError as error:
                if stops_all(error):
                    raise
                code = code_of(error)
                complain(error)
    click.get_current_context().exit(code)


@jobs.command(cls=SectionedCommand)
@_IDS
@connection_flags
def cancel(ids: tuple[str, ...], **values: Any) -> None:
    """End jobs that are queued or running."""

    def cancelled(job: Job) -> str:
        state = job.cancel().state
        return state if state == "cancelled" else f"had already {state}"

    _for_each(ids, values, cancelled)


@jobs.command(cls=SectionedCommand)
@_IDS
@connection_flags
def delete(ids: tuple[str, ...], **values: Any) -> None:
    """Remove jobs with their data and results, for good."""

    def deleted(job: Job) -> str:
        job.delete()
        return "deleted"

    _for_each(ids, values, deleted)
