"""The work of "Try a fit": a look into a file, and the job that a form asks for."""

from __future__ import annotations

import json
from typing import Any

import numpy as np

from fitd.display.report import plain
from fitd.errors import InvalidRequest
from fitd.tables import Table
from fitd.values.request import LOSSES
from fitd_service.access import owner
from fitd_service.web.local import LocalClient
from fitd_service.web.page import commands
from fitd_service.web.page.charts import encoded
from fitd_service.web.page.form import READER_OPTIONS, Upload, default_columns

LABELS = {"source": "page"}
_PREVIEW_ROWS, _PREVIEW_COLUMNS = 5, 40
_MOST_COLUMNS = 2000
_MOST_POINTS_SHOWN = 200  # in curl's text


def choices(client: LocalClient) -> dict[str, Any]:
    return {
        "reader_options": [[option.name, option.title, option.example] for option in READER_OPTIONS],
        "models": [[each.name, each.description, each.parameters] for each in client.models()],
        "losses": LOSSES,
    }


def preview(_: LocalClient, upload: Upload) -> bytes:
    table = upload.table()
    if not table.numeric:
        raise InvalidRequest("no column holds numbers", "file")
    columns = [
        {"number": index + 1, "name": table.names[index] and table.title(index)}
        for index in table.numeric[:_MOST_COLUMNS]
    ]
    for column, index in zip(columns[:_PREVIEW_COLUMNS], table.numeric, strict=False):
        column["first"] = [
            "" if np.isnan(value) else f"{value:.8g}" for value in table.column_with_faults(index)[0][:_PREVIEW_ROWS]
        ]
    notes = [f"Read as {', '.join(filter(None, (table.format, table.part)))}.", *table.notes]
    notes += [f"Choose x yourself: {table.lacks_x}."] * bool(table.lacks_x)
    notes += [f"The first {_MOST_COLUMNS:,} columns are offered."] * (len(table.numeric) > _MOST_COLUMNS)
    defaults = {role: index + 1 for role, index in default_columns(table).items()}
    return encoded({"rows": len(table), "columns": columns, "defaults": defaults, "notes": notes})


def submit(client: LocalClient, upload: Upload, address: str) -> bytes:
    recipe, arguments, table = _prepared(upload)
    job = client.submit(**arguments, labels=LABELS)
    needs_service = any(client.model(name).kind != "builtin" for name in job.status().model_versions)
    body = json.dumps(plain(arguments)) if len(table) <= _MOST_POINTS_SHOWN else None
    texts = {
        "Python": commands.python(recipe, needs_service),
        "Command line": commands.shell(recipe, needs_service),
        "curl": commands.curl(address, body, needs_token=bool(owner.get())),
    }
    return encoded({"id": job.id, "commands": texts, "request_file": None if body else commands.REQUEST_FILE})


def request_body(_: LocalClient, upload: Upload) -> bytes:
    """For `POST /v1/fit`."""
    return json.dumps(plain(_prepared(upload)[1])).encode()


def _prepared(upload: Upload) -> tuple[commands.Recipe, dict[str, Any], Table]:
    table, keywords = upload.table(), upload.keywords()
    columns = upload.columns(table)
    if not (model := upload.text("model").strip()):
        raise InvalidRequest("model: choose a model, or type a formula such as a*exp(-x/tau) + c", "model")
    data = {role: _column(table, index, role) for role, index in columns.items()}
    if "imag" in data:
        if np.iscomplexobj(data["y"]) or np.iscomplexobj(data["imag"]):
            raise InvalidRequest("imag: it and y must each be real", "imag")
        data["y"] = data["y"] + 1j * data.pop("imag")
    if any(np.isnan(values).any() for values in data.values()):
        keywords["nan_policy"] = "omit"  # as `fitd fit` does with blank cells; the result says so
    recipe = commands.Recipe(upload.text("file") or "data.txt", upload.reader_options(), columns, model, keywords)
    return recipe, {"model": model} | data | keywords, table


def _column(table: Table, index: int, role: str) -> np.ndarray:
    try:
        values = table.column(index)
    except InvalidRequest as error:
        raise InvalidRequest(str(error), role) from None
    if np.isinf(values).any():  # JSON would write it as null, which is a blank
        raise InvalidRequest(
            f"{table.label(index)} is infinite on {table.noun} {table.lines[np.isinf(values)][0]}", role
        )
    return values
