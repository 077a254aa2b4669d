"""`fitd models`."""

from __future__ import annotations

import json
import math
from typing import Any

import click

from fitd_cli import terminal
from fitd_cli.fitting.flags import MODELS_FLAG, TABLE_FLAG
from fitd_cli.flags import SectionedCommand, section
from fitd_cli.remote import connect, connected_if_asked, connection_flags, optional_connection_flags
from fitd_cli.syntax import assignments, items, number, repeatable, span

_FIELDS = ("name", "version", "kind", "description", "formula", "variables", "parameters")
_MAPPINGS = ("defaults", "bounds", "derived")
_FLAGS = section("Options", ("--json", {"is_flag": True, "help": "Print JSON."}), MODELS_FLAG)


def _as_dict(model: Any) -> dict[str, Any]:
    """From the registry's `Model` or the client's `ModelInfo`."""
    from fitd.display.report import plain

    return plain({name: getattr(model, name) for name in _FIELDS} | {n: dict(getattr(model, n)) for n in _MAPPINGS})


def _describe(model: Any) -> str:
    lines = [f"{model.name} ({model.kind}, version {model.version})", model.description]
    lines += [f"Formula: {model.formula}" * bool(model.formula), f"Variables: {', '.join(model.variables) or 'none'}"]
    lines.append("Parameters:")
    for name in model.parameters:
        low, high = model.bounds.get(name, (-math.inf, math.inf))
        remarks = [f"starts at {model.defaults[name]:g}"] if name in model.defaults else []
        remarks += [f"{word} {end:g}" for word, end in (("at least", low), ("at most", high)) if math.isfinite(end)]
        lines.append("  " + ", ".join([name, *remarks]))
    lines += ["Derived:" * bool(model.derived), *(f"  {name} = {text}" for name, text in model.derived.items())]
    return "\n".join(filter(None, lines))


class _Models(click.Group):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Without a subcommand, `fitd models` lists them and `fitd models NAME` shows one."""
        if not args or args[0] not in (*self.commands, *ctx.help_option_names):
            args = ["list" if not args or args[0].startswith("-") else "show", *args]
        return super().parse_args(ctx, args)


@click.group(cls=_Models)
def models() -> None:
    """The models that have names, here or on a service. They combine, as in "gaussian + linear".

    \b
    fitd models
    fitd models show voigt
    fitd models register decay "a*exp(-x/tau)" --start tau=1 --bounds tau=0: --server HOST:PORT
    """


@models.command("list", cls=SectionedCommand)
@_FLAGS
@optional_connection_flags
def list_models(**values: Any) -> None:
    """List the models."""
    from fitd.models.registry import DEFAULT_REGISTRY

    with connected_if_asked(values) as client:
        found: list[Any] = (client or DEFAULT_REGISTRY).models()
    if values["json"]:
        terminal.show(json.dumps([_as_dict(model) for model in found], allow_nan=False))
    else:
        rows = [(model.name, model.kind, ", ".join(model.parameters)) for model in found]
        terminal.show(terminal.aligned([("NAME", "KIND", "PARAMETERS"), *rows]))


@models.command(cls=SectionedCommand)
@click.argument("name")
@_FLAGS
@optional_connection_flags
def show(name: str, **values: Any) -> None:
    """Show a model's formula and parameters."""
    from fitd.models.registry import DEFAULT_REGISTRY

    with connected_if_asked(values) as client:
        model = client.model(name) if client else DEFAULT_REGISTRY.get(name)
    terminal.show(json.dumps(_as_dict(model), allow_nan=False) if values["json"] else _describe(model))


@models.command(cls=SectionedCommand)
@click.argument("name")
@click.argument("formula")
@section(
    "The model",
    ("--variables", repeatable("u,v", "The names that are not parameters; by default x, or else t.")),
    ("--start", repeatable("a=1,b=2", "Where parameters start unless a fit says otherwise.")),
    ("--bounds", repeatable("a=LOW:HIGH", "Likewise their bounds.")),
    TABLE_FLAG,
    ("--description", {"default": "", "metavar": "TEXT", "help": "What it is for."}),
)
@connection_flags
def register(name: str, formula: str, **values: Any) -> None:
    """Store a formula on a service under a name. A changed definition becomes a new version."""
    from fitd_cli.fitting.shapes import tables_of

    with connect(**values) as client:
        model = client.register_model(
            name,
            formula,
            variables=items(values["variables"]),
            defaults=assignments(values["start"], "--start", "NUMBER", number),
            bounds=assignments(values["bounds"], "--bounds", "LOW:HIGH", span),
            description=values["description"],
            tables=tables_of(values["table"]),
        )
    terminal.show(_describe(model))
