"""The Python, command-line and curl text that repeat a fit. What a user gave is only ever quoted."""

from __future__ import annotations

import shlex
from dataclasses import dataclass
from typing import Any

REQUEST_FILE = "request.json"


@dataclass
class Recipe:
    file: str
    reader_options: dict[str, Any]
    columns: dict[str, int]  # by role; from 0
    model: str
    keywords: dict[str, Any]


def python(recipe: Recipe, needs_service: bool) -> str:
    """`needs_service`: only the service has the model."""
    column = {role: f"table.column({index})" for role, index in recipe.columns.items()}
    options = "".join(f", {name}={value!r}" for name, value in recipe.reader_options.items())
    arguments = [
        repr(recipe.model),
        column["x"],
        column["y"] + (f" + 1j * {column['imag']}" if "imag" in column else ""),
    ]
    arguments += [f"sigma={column['sigma']}"] if "sigma" in column else []
    arguments += [f"{name}={value!r}" for name, value in recipe.keywords.items()]
    lines = ["import os", ""] * needs_service + ["import fitd", "from fitd.tables import read_table", ""]
    lines += ['client = fitd.Client(os.environ["FITD_SERVER"], os.environ.get("FITD_TOKEN"))'] * needs_service
    lines += [
        f"table = read_table({_path(recipe)!r}{options})",
        f"result = {'client' if needs_service else 'fitd'}.fit(",
    ]
    return "\n".join([*lines, *(f"    {each}," for each in arguments), ")", "print(result)"])


def shell(recipe: Recipe, needs_service: bool) -> str:
    given = recipe.keywords
    flags = [("model", recipe.model), *((role, index + 1) for role, index in recipe.columns.items())]
    flags += [("start", ",".join(f"{name}={value!r}" for name, value in given.get("start", {}).items()))]
    flags += [("bounds", ",".join(f"{name}={_span(ends)}" for name, ends in given.get("bounds", {}).items()))]
    flags += [("fixed", ",".join(given.get("fixed", ()))), ("loss", given.get("loss", ""))]
    flags += [("range", _span(ends)) for ends in given.get("include", ())]
    flags += [(name.replace("_", "-"), value) for name, value in recipe.reader_options.items()]
    words = [f"--{name}={shlex.quote(str(value))}" for name, value in flags if value != ""]
    words += ["--poisson"] * (given.get("estimator") == "poisson") + ['--server="$FITD_SERVER"'] * needs_service
    return " ".join(["fitd fit", shlex.quote(_path(recipe)), *words])


def curl(address: str, body: str | None, needs_token: bool) -> str:
    """Without a body, it sends REQUEST_FILE."""
    words = ["curl -sS --fail-with-body", shlex.quote(f"{address}v1/fit"), "-H 'content-type: application/json'"]
    words += ['-H "authorization: Bearer $FITD_TOKEN"'] * needs_token
    return " ".join(words) + " \\\n  --data-binary " + (f"@{REQUEST_FILE}" if body is None else shlex.quote(body))


def _path(recipe: Recipe) -> str:
    """A name that begins with a dash would be a flag, or standard input."""
    return f"./{recipe.file}" if recipe.file.startswith("-") else recipe.file


def _span(ends: tuple[float | None, ...]) -> str:
    return ":".join("" if end is None else repr(end) for end in ends)
