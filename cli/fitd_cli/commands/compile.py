"""`fitd compile`."""

from __future__ import annotations

import click


def say(message: str) -> None:
    click.echo(f"fitd: {message}", err=True)


def ensure_compiled() -> None:
    from fitd.fitting import pipeline

    if not pipeline.is_compiled():
        pipeline.warm_up(say)


@click.command("compile")
def compile_solver() -> None:
    """Compile the solver for this processor, unless that is done. It is kept in FITD_CACHE_DIR, or ~/.cache/fitd."""
    ensure_compiled()
    say("the solver is compiled")
