"""`fitd fit`."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import click

import fitd
from fitd_cli.flags import flag


def _assignments(context: click.Context, option: click.Parameter, text: str | None) -> dict[str, float]:
    values = {}
    for item in text.split(",") if text else ():
        name, _, number = item.partition("=")
        try:
            values[name.strip()] = float(number)
        except ValueError:
            raise click.BadParameter(f"{item!r} is not NAME=NUMBER") from None
    return values


@click.command()
@click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@flag("--model", required=True, help='A registered name, or a formula such as "a*exp(-x/tau) + c".')
@flag("--start", callback=_assignments, metavar="a=1,b=2", help="Where the parameters start.")
@flag("--x", default="1", metavar="COL", help="The column of x: its name, or its number from 1.")
@flag("--y", default="2", metavar="COL", help="The column of y.")
@flag("--sigma", metavar="COL", help="The column of y's standard deviations.")
@flag("--json", "as_json", is_flag=True, help="Print the result as JSON.")
@flag("--server", metavar="ADDRESS", help="Fit on this service, not in this process.")
def fit(
    file: Path,
    model: str,
    start: dict[str, float],
    x: str,
    y: str,
    sigma: str | None,
    as_json: bool,
    server: str | None,
) -> None:
    """Fit a model to a table of numbers, separated by commas, semicolons or white space."""
    from fitd.report import as_dict
    from fitd_cli.table import read_table

    table = read_table(file)
    data = model, table.column(x, "x"), table.column(y, "y")
    keywords: dict[str, Any] = {"start": start or None, "sigma": table.column(sigma, "sigma") if sigma else None}
    if server:
        with fitd.Client(server) as client:
            result = client.fit(*data, **keywords)
    else:
        result = fitd.fit(*data, **keywords)
    click.echo(json.dumps(as_dict(result), allow_nan=False) if as_json else result)
