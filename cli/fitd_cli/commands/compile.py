"""`fitd compile`."""

from __future__ import annotations

import click

from fitd_cli.compiling import ensure_compiled, say


@click.command("compile")
def compile_solver() -> None:
    """Compile the solver for this processor, unless that is done. It is kept in FITD_CACHE_DIR, or ~/.cache/fitd."""
    ensure_compiled()
    say("the solver is compiled")
