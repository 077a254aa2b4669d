"""The fits that a command line asks for, one after another."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from fitd.errors import FitdError, InvalidRequest
from fitd.tables import read_table
from fitd_cli.fitting import matrices
from fitd_cli.fitting.data import Data
from fitd_cli.fitting.flags import READER_FLAGS
from fitd_cli.fitting.keywords import keywords_of
from fitd_cli.fitting.model_names import ModelNames
from fitd_cli.fitting.selection import Selection
from fitd_cli.fitting.sharing import global_arguments
from fitd_cli.fitting.wording import reworded
from fitd_cli.syntax import flag_of, items, named, refusal

if TYPE_CHECKING:
    from fitd.client import Client, Job

_ASSIGNMENT = re.compile(r"\w+=[-+\d.:,eEj]+")  # parted from its flag by a space, and so taken for a file


@dataclass
class Task:
    """One fit, global fit or batch; or why there is none."""

    file: str
    title: str
    parts: list[Data] = field(default_factory=list)
    arguments: dict[str, Any] = field(default_factory=dict)  # of `fitd.fit` or `fitd.fit_batch`
    error: FitdError | None = None
    is_alone: bool = True  # the command has no other task
    place: int = 0  # of its file among the files

    @property
    def is_batch(self) -> bool:
        return bool(self.parts) and self.parts[0].fits is not None

    def describe(self) -> list[str]:
        if len(self.parts) == 1:
            return self.parts[0].describe()
        return [line for n, part in enumerate(self.parts, 1) for line in (f"Data set {n}", *part.describe(), "")][:-1]

    def cause(self, error: FitdError) -> str:
        """The error in the user's terms, with the file that it concerns."""
        message = str(error) if error is self.error else reworded(str(error), self.parts)
        return message if repr(self.title) in message else f"{self.title}: {message}"

    def submit(self, client: Client, **job_options: Any) -> Job:
        return (client.submit_batch if self.is_batch else client.submit)(**self.arguments, **job_options)


def tasks_of(files: tuple[str, ...], values: dict[str, Any], client: Client | None) -> Iterator[Task]:
    """Files are read as their turn comes. A mistake that is no file's fault raises."""
    for file in files:
        if _ASSIGNMENT.fullmatch(file) and not os.path.exists(file):
            raise InvalidRequest(f"there is no file {file!r}; join a flag's values with commas, as in --start a=1,b=2")
    keywords = keywords_of(values)
    model = ModelNames(values["model"], keywords, client)
    if values["image"] and values["batch"]:
        raise refusal("--image", "it does not go with --batch; a stack of images is a batch by itself")
    tasks = (
        _placed(task, place, len(files))
        for place, file in enumerate(files)
        for task in _tasks_in(file, model, values, keywords)
    )
    return iter([_joined(list(tasks), model, values, keywords)]) if values["shared"] else tasks


def _placed(task: Task, place: int, files: int) -> Task:
    task.place, task.is_alone = place, task.is_alone and files == 1
    return task


def _tasks_in(path: str, model: ModelNames, values: dict[str, Any], keywords: dict[str, Any]) -> Iterator[Task]:
    file = "standard input" if path == "-" else path.encode(errors="replace").decode()

    def task(data: Data, is_alone: bool = True) -> Task:
        arguments = {"model": model.text, "x": data.x, "y": data.y} | keywords | data.keywords
        for name in "chain", "covariance":
            if data.fits is not None:
                arguments[name] = values[name]
            elif name == "chain" and values[name]:
                raise refusal("--chain", "it is for a batch; add --batch")
        return Task(file, data.title, [data], arguments, is_alone=is_alone)

    for flag in "x_from", "x_dataset":
        if values[flag] and values["batch"] != "rows":
            raise refusal(flag_of(flag), "it is for --batch rows; in a table, give --x a column for each y")
    try:
        table = read_table(path, **{name: values[name] for name in READER_FLAGS}, columns=_columns_named(values))
        shape = "image" if values["image"] else values["batch"] or matrices.shape_meant(table, model, values)
        if shape == "image":
            yield task(matrices.image(file, table, model, values))
            return
        if shape == "rows":
            yield task(matrices.rows(file, table, values))
            return
        if table.array is not None and table.array.ndim > 2:
            ways = "--image fits each image in it, and --batch rows fits along its last axis"
            raise InvalidRequest(f"the array has the shape {table.array.shape}; {ways}")
        selection = Selection(file, table, model, values, keywords)
        if selection.is_batch:
            yield task(selection.batch())
            return
    except InvalidRequest as error:
        yield Task(file, file, error=error)
        return
    for number in range(selection.count):
        try:
            yield task(selection.one(number), selection.count == 1)
        except InvalidRequest as error:
            yield Task(file, selection.title(number), error=error, is_alone=selection.count == 1)


def _columns_named(values: dict[str, Any]) -> list[str]:
    """y first."""
    texts = [text for flag in ("y", "x", "imag", "sigma", "weight", "sigma_x", "bin_width") for text in values[flag]]
    return [named(item)[1] for item in items([*texts, *filter(None, [values["response"]])])]


def _joined(tasks: list[Task], model: ModelNames, values: dict[str, Any], keywords: dict[str, Any]) -> Task:
    """Without one of its parts, a global fit would be another fit."""
    for task in tasks:
        if task.error:
            return Task(task.file, task.title, error=task.error)
        if task.is_batch:
            raise refusal("--shared", "the fits of a batch cannot share parameters; name the columns with --y")
    if len(tasks) == 1:
        raise refusal("--shared", "there is only one set of data; give several files, or several columns in --y")
    parts = [task.parts[0] for task in tasks]
    files = ", ".join(dict.fromkeys(part.file for part in parts))
    title = files if len(files) < 80 else f"{parts[0].file} and others"
    return Task(files, title, parts, global_arguments(parts, model, items(values["shared"]), keywords))
