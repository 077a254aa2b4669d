"""`fitd submit`."""

from __future__ import annotations

from datetime import datetime
from typing import Any

import click

from fitd.errors import FitdError
from fitd_cli.exits import Exit, code_of, complain, stops_all
from fitd_cli.fitting.flags import fit_flags
from fitd_cli.flags import SectionedCommand, section
from fitd_cli.output.progress import Progress
from fitd_cli.remote import connect, connection_flags
from fitd_cli.syntax import is_number, labels_of, refusal, repeatable
from fitd_cli.terminal import show, tell

_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400}


def _deadline(text: str) -> datetime | float:
    amount, unit = (text[:-1], text[-1]) if text[-1:] in _SECONDS else (text, "s")
    if is_number(amount) and float(amount) > 0:
        return float(amount) * _SECONDS[unit]
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        raise refusal("--deadline", f"{text!r} is neither a span, such as 90s or 2h, nor an ISO 8601 time") from None


@click.command(cls=SectionedCommand)
@fit_flags
@section(
    "The job",
    ("--request-id", {"metavar": "NAME", "help": "Makes it safe to run again: the same name gives the same job."}),
    ("--priority", {"type": int, "default": 0, "metavar": "N", "help": "Of your own jobs, higher starts first."}),
    ("--label", repeatable("KEY=VALUE", "To list jobs by. The label `file` is set for you.")),
    ("--deadline", {"metavar": "WHEN", "help": "Give up then: 90s, 10m, 2h, 1d, or a time such as 2030-01-31T18:00."}),
)
@connection_flags
def submit(files: tuple[str, ...], **values: Any) -> None:
    """Hand a fit of each FILE to a service, and print the jobs' ids once they are stored.

    \b
    fitd submit scans/*.dat --model "gaussian + constant" --label sample=A7
    fitd jobs watch $(fitd submit decay.csv --model exponential)
    """
    from fitd_cli.fitting.tasks import tasks_of

    labels, code = labels_of(values["label"]), Exit.OK
    deadline = None if values["deadline"] is None else _deadline(values["deadline"])
    with connect(**values) as client, Progress() as progress:
        for task in tasks_of(files, values, client):
            progress.begin(task.title, task.place, len(files))
            try:
                if task.error:
                    raise task.error
                request_id = values["request_id"]
                if request_id and not task.is_alone:
                    request_id = ":".join(filter(None, (request_id, task.file, task.parts[0].y_key)))
                own = {"file": task.file[-255:]}
                if len(task.parts) == 1 and task.parts[0].y_key:
                    own["y"] = task.parts[0].y_name[:255]
                job = task.submit(
                    client, request_id=request_id, priority=values["priority"], deadline=deadline, labels=own | labels
                )
            except FitdError as error:
                progress.hide()
                complain(task.cause(error))
                code = code_of(error)
                if stops_all(error):
                    break
            else:
                progress.hide()
                tell("\n".join(task.describe()))
                show(job.id)
    click.get_current_context().exit(code)
