"""The `fitd` command. A subcommand's module is imported only when it is used, so that help comes at once."""

from __future__ import annotations

import importlib
from typing import Any

import click

import fitd
from fitd.errors import FitdError

_COMMANDS = {
    "compile": ("fitd_cli.compile:compile_solver", "Compile the solver ahead of its first use."),
    "fit": ("fitd_cli.fit:fit", "Fit a model to a table in a file."),
    "serve": ("fitd_cli.serve:serve", "Run the whole service on this machine."),
    "server": ("fitd_cli.serve:server", "Run a gRPC server against an outside database and broker."),
    "worker": ("fitd_cli.serve:worker", "Run workers against an outside database and broker."),
    "token": ("fitd_cli.administration:token", "Make, list and revoke bearer tokens."),
    "backup": ("fitd_cli.administration:backup", "Copy the SQLite store of a running service."),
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

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except FitdError as error:
            raise click.ClickException(str(error)) from None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120})
@click.version_option(fitd.__version__, prog_name="fitd")
def main() -> None:
    """Curve fitting, here or as a service."""
