"""The work of `fitd fit`: each task is fitted, here or on a service, then reported and drawn."""

from __future__ import annotations

from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fitd.errors import FitdError
from fitd.result import FitResult, fit_result
from fitd_cli.exits import code_of, stops_all
from fitd_cli.fitting.sending import sent_ahead
from fitd_cli.fitting.tasks import Task, tasks_of
from fitd_cli.fitting.wording import lines_of, reworded
from fitd_cli.output.progress import Progress
from fitd_cli.output.results import Output, Result
from fitd_cli.remote import follow

if TYPE_CHECKING:
    from fitd.client import Client


def fit_all(files: tuple[str, ...], values: dict[str, Any], client: Client | None, output: Output) -> None:
    drawn: set[Path] = set()
    tasks = tasks_of(files, values, client)
    sent = sent_ahead(tasks, lambda task: task.submit(client)) if client else ((task, None) for task in tasks)
    with Progress() as progress, closing(sent):
        for task, submitted in sent:
            progress.begin(task.title, task.place, 1 if task.is_alone else len(files))
            try:
                if task.error:
                    raise task.error
                if job := submitted and submitted.result():
                    follow(job, progress)
                result = job.result() if job else _fit_here(task, progress, values["workers"])
            except FitdError as error:
                progress.hide()
                cause = task.cause(error)
                output.fail(error, cause)
                if not task.is_alone:
                    output.add_failure(cause, {"source": {"file": task.file}}, {"file": task.file})
                if stops_all(error):
                    output.code = code_of(error)
                    return
                continue
            progress.hide()
            _report(task, result, output)
            if output.plot:
                first = task.parts[0]
                labels = first.axis_labels(len(task.parts) == 1)
                keywords: Any = {"shape": first.shape} if task.is_batch else labels | {"level": values["level"]}
                output.draw(job or result, _picture_path(output.plot, task, drawn), task.is_batch, **keywords)


def _fit_here(task: Task, progress: Progress, workers: int | None) -> Result:
    """As `fitd.fit` and `fitd.fit_batch`, with a monitor."""
    from fitd.api import fit_batch
    from fitd.fitting.pipeline import run
    from fitd.fitting.plan import make_plan
    from fitd.values.arguments import fit_request

    if task.is_batch:
        return fit_batch(**task.arguments, workers=workers, progress=progress.fits)
    return fit_result(run(make_plan(fit_request(**task.arguments)), lambda runner: progress.step(runner.latest)))


def _report(task: Task, result: Result, output: Output) -> None:
    heading, first = task.describe(), task.parts[0]
    source = first.account()
    if len(task.parts) > 1:
        source = {"file": task.file, "data_sets": [part.account() for part in task.parts]}
    if isinstance(result, FitResult):
        result.warnings = tuple(each._replace(message=reworded(each.message, task.parts)) for each in result.warnings)
        if result.downweighted_rows:
            source["downweighted"] = lines_of(list(result.downweighted_rows), task.parts)
            heading.append(f"Played down as outliers: {source['downweighted']}")
    else:
        source["fits"] = first.fits
        heading.append(f"Model: {task.arguments['model']}")
    cells = {"file": task.file} | (first.fits or {"y": ", ".join(dict.fromkeys(part.y_name for part in task.parts))})
    output.add(result, heading, {"source": source}, cells, task.is_alone)


def _picture_path(plot: Path, task: Task, drawn: set[Path]) -> Path:
    """Of several fits, each gets a picture with its file's name, and its column's number."""
    if task.is_alone:
        return plot
    stem = "-".join(filter(None, (plot.stem, Path(task.file).stem, task.parts[0].y_key)))
    path, copy = plot.with_stem(stem), 1
    while path in drawn:
        copy += 1
        path = plot.with_stem(f"{stem}-{copy}")
    drawn.add(path)
    return path
