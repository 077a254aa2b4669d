"""Flags, each with its FITD_* variable."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import Field, fields
from typing import Any

import click

from fitd.jobs.settings import Settings
from fitd.values.limits import Limits


def flag(name: str, *aliases: str, **rules: Any) -> Callable[[Any], Any]:
    variable = "FITD_" + name.removeprefix("--").replace("-", "_").upper()
    rules.setdefault("show_envvar", True)
    rules.setdefault("envvar", variable)
    return click.option(name, *aliases, show_default=True, **rules)


class _SectionFlag(click.Option):
    def __init__(self, *names: Any, section: str, **rules: Any) -> None:
        super().__init__(*names, **rules)
        self.section = section


def section(title: str, *flags: tuple[str, dict[str, Any]]) -> Callable[[Any], Any]:
    """Flags, each a name and its rules, that a `SectionedCommand` lists under one heading."""

    def decorate(command: Any) -> Any:
        for name, rules in reversed(flags):
            command = flag(name, cls=_SectionFlag, section=title, show_envvar=False, **rules)(command)
        return command

    return decorate


class SectionedCommand(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for option in self.params:
            if isinstance(option, click.Option) and (record := option.get_help_record(ctx)):
                sections.setdefault(getattr(option, "section", "Options"), []).append(record)
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records)
        formatter.write_paragraph()
        formatter.write_text("Each flag has a variable: --tls-ca is FITD_TLS_CA.")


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
    if isinstance(default, tuple) and "metavar" in given:
        return {"multiple": True, "metavar": given["metavar"]}
    if isinstance(default, tuple):
        return {"multiple": True, "type": file}
    if isinstance(default, str):
        return {"default": default, "type": click.Choice(given["choices"]) if "choices" in given else str}
    span = click.FloatRange if isinstance(default, float) else click.IntRange
    return {"default": default, "type": span(given.get("least", 1), given.get("most")), "metavar": "N"}
