"""The `fitd` command. A subcommand's module is imported only when it is used, so that help comes at once."""

from __future__ import annotations

import importlib
import sys
from typing import Any, NoReturn

import click

import fitd
from fitd.errors import suggest
from fitd_cli import terminal
from fitd_cli.exits import Exit, explain

_COMMANDS = {
    "fit": ("fitd_cli.commands.fit:fit", "Fit a model to the data in files."),
    "inspect": ("fitd_cli.commands.inspect:inspect", "List what a file holds, and the flags that choose each part."),
    "submit": ("fitd_cli.commands.submit:submit", "Hand fits to a service, and print their job ids."),
    "jobs": ("fitd_cli.commands.jobs:jobs", "List, show, watch, cancel and delete a service's jobs."),
    "models": ("fitd_cli.commands.models:models", "List, show and register models."),
    "status": ("fitd_cli.commands.status:status", "Show a service's workers, queue and totals."),
    "compile": ("fitd_cli.commands.compile:compile_solver", "Compile the solver ahead of its first use."),
    "serve": ("fitd_cli.commands.serve:serve", "Run the whole service on this machine."),
    "server": ("fitd_cli.commands.serve:server", "Run a gRPC server against an outside database and broker."),
    "worker": ("fitd_cli.commands.serve:worker", "Run workers against an outside database and broker."),
    "token": ("fitd_cli.commands.administration:token", "Make, list and revoke bearer tokens."),
    "backup": ("fitd_cli.commands.administration:backup", "Copy the SQLite store of a running service."),
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        module, name = _COMMANDS[cmd_name][0].split(":")
        return getattr(importlib.import_module(module), name)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, summary) for name, (_, summary) in _COMMANDS.items()])

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        if args[0] not in _COMMANDS and not ctx.resilient_parsing:
            ctx.fail(f"there is no command {args[0]!r}; {suggest(args[0], _COMMANDS)}")
        return super().resolve_command(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except (KeyboardInterrupt, BrokenPipeError) as error:  # click has other words and codes for these
            ctx.exit(explain(error))

    def main(self, *arguments: Any, **keywords: Any) -> NoReturn:
        terminal.tolerate_any_encoding()
        keywords["standalone_mode"] = False
        try:
            code: Any = super().main(*arguments, **keywords)
        except Exception as error:
            code = explain(error)
        terminal.drop_unwritable_output()
        sys.exit(int(code or Exit.OK))


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120})
@click.version_option(fitd.__version__, prog_name="fitd")
def main() -> None:
    """Curve fitting, here or as a service.

    \b
    fitd fit decay.csv --model "a*exp(-x/tau) + c" --start tau=2 --plot decay.png
    fitd fit --help
    """
