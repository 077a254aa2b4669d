"""Flags, each with its FITD_* variable."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import Field, fields
from typing import Any

import click

from fitd.jobs.settings import Settings
from fitd.limits import Limits


def flag(name: str, *aliases: str, **rules: Any) -> Callable[[Any], Any]:
    variable = "FITD_" + name.removeprefix("--").replace("-", "_").upper()
    return click.option(name, *aliases, envvar=variable, show_envvar=True, show_default=True, **rules)


def setting_flags(*parts: str) -> Callable[[Any], Any]:
    """A flag for each setting that one of `parts` reads, and for each limit."""
    chosen = [setting for setting in fields(Settings) if set(setting.metadata.get("parts", ())) & set(parts)]

    def decorate(command: Any) -> Any:
        for setting in reversed([*chosen, *fields(Limits)]):
            command = flag("--" + setting.name.replace("_", "-"), help=setting.metadata["help"], **_rules(setting))(
                command
            )
        return command

    return decorate


def settings_of(values: dict[str, Any]) -> Settings:
    limits = {limit.name: values[limit.name] for limit in fields(Limits)}
    others = {name: value for name, value in values.items() if name not in limits and value is not None}
    return Settings(limits=Limits(**limits), **others)


def _rules(setting: Field) -> dict[str, Any]:
    default, given = setting.default, setting.metadata
    file = click.Path(exists=True, dir_okay=False, resolve_path=True)
    if given.get("is_file"):
        return {"type": file}
    if default == "":
        return {"required": True, "metavar": "URL"}
    if isinstance(default, bool):
        return {"is_flag": True}
    if isinstance(default, tuple):
        return {"multiple": True, "type": file}
    if isinstance(default, str):
        return {"default": default, "type": click.Choice(given["choices"]) if "choices" in given else str}
    span = click.IntRange if isinstance(default, int) else click.FloatRange
    return {"default": default, "type": span(given.get("least", 1), given.get("most")), "metavar": "N"}
