"""`fitd inspect`."""

from __future__ import annotations

import json
import textwrap
from typing import TYPE_CHECKING, Any

import click

from fitd.errors import FitdError
from fitd_cli import terminal
from fitd_cli.exits import Exit, code_of, complain
from fitd_cli.fitting.flags import FILE_FLAGS, READER_FLAGS
from fitd_cli.flags import SectionedCommand, section

if TYPE_CHECKING:
    from fitd.tables import Table

_LISTED = 40


def _holdings(table: Table) -> dict[str, Any]:
    from fitd.tables.table import with_unit

    found: dict[str, Any] = {"part": table.part, "notes": table.notes}
    if table.array is not None and (table.stack or table.array.ndim > 2):
        axes = [with_unit(axis.name, axis.unit) if axis else None for axis in table.axes]
        return found | {"shape": table.array.shape, "signal": with_unit(*table.signal), "axes": axes}
    roles = {role: index + 1 for role in ("x", "y", "sigma") if (index := getattr(table, role)) is not None}
    columns = [{"number": index + 1, "name": table.title(index)} for index in table.numeric]
    return found | {"rows": len(table), "columns": columns, "defaults": roles, "batch": len(table.batch)}


def _lines(part: dict[str, Any]) -> list[str]:
    lines = [": ".join(filter(None, (part["flags"] or "No flag is needed", part["about"])))]
    if "error" in part:
        return [*lines, f"  Not readable as it is: {part['error']}"]
    if "shape" in part:
        axes = f", along {', '.join(axis or '-' for axis in part['axes'])}" * any(part["axes"])
        lines.append(f"  {part['signal'] or 'An array'} of the shape {part['shape']}{axes}")
    else:
        columns = part["columns"]
        if len(columns) > _LISTED:
            columns = [each for each in columns if not each["name"].startswith("column ")] or columns
        listed = [f"{each['number']} {each['name']}".replace(f" column {each['number']}", "") for each in columns]
        shown = listed if len(listed) <= _LISTED else [*listed[: _LISTED - 2], "...", listed[-1]]
        text = f"{part['rows']:,} rows. Columns for --x and --y: {', '.join(shown)}"
        lines += textwrap.wrap(text, 110, initial_indent="  ", subsequent_indent="    ")
        defaults = [f"--{role} {number}" for role, number in part["defaults"].items()]
        if defaults := defaults + [f"and a batch of {part['batch']} columns"] * bool(part["batch"]):
            lines.append(f"  By default: {' '.join(defaults)}")
    return lines


@click.command(cls=SectionedCommand)
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@FILE_FLAGS
@section("Output", ("--json", {"is_flag": True, "help": "Print a JSON list, with every column."}))
def inspect(files: tuple[str, ...], **values: Any) -> None:
    """List what each FILE holds, and the flags of `fitd fit` that choose each part."""
    from fitd.tables import contents

    code, entries = Exit.OK, []
    for file in files:
        try:
            format, found = contents(file, **{name: values[name] for name in READER_FLAGS})
        except FitdError as error:
            complain(f"{file}: {error}")
            code = code_of(error)
            continue
        parts = [
            {"flags": part.flags, "about": part.about}
            | ({"error": str(table)} if isinstance(table, Exception) else _holdings(table))
            for part, table in found
        ]
        entries.append({"file": file, "format": format, "parts": parts})
        if not values["json"]:
            terminal.show("\n".join([f"{file}: {format}", *(line for part in parts for line in _lines(part))]))
    if values["json"]:
        terminal.show(json.dumps(entries))
    click.get_current_context().exit(code)
