"""Compiling ahead of the first fit."""

from __future__ import annotations

import click


def say(message: str) -> None:
    click.echo(f"fitd: {message}", err=True)


def ensure_compiled() -> None:
    from fitd.fitting import pipeline

    if not pipeline.is_compiled():
        pipeline.warm_up(say)
