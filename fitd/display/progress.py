"""A progress bar on standard error."""

from __future__ import annotations

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from typing import Any

QUIET_SECONDS = 0.5  # work that ends sooner shows no bar


def started_bar() -> Any:
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(24),
        progress.TaskProgressColumn(),
        progress.TextColumn("{task.fields[detail]}", markup=False),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    bar.add_task("", total=None, detail="")
    bar.start()
    return bar


def _count(done: int, total: int) -> str:
    return f"{done:,} of {total:,} fits"


@contextlib.contextmanager
def _rich_bar() -> Iterator[Callable[[int, int], None]]:
    bar = started_bar()
    try:
        yield lambda done, total: bar.update(bar.task_ids[0], completed=done, total=total, detail=_count(done, total))
    finally:
        bar.stop()


@contextlib.contextmanager
def _plain_line() -> Iterator[Callable[[int, int], None]]:
    """For fitd-client, which has no Rich. The line is rewritten once for each per cent, so a log stays short."""
    shown = -1

    def show(done: int, total: int) -> None:
        nonlocal shown
        if (percent := 100 * done // max(total, 1)) != shown:
            shown = percent
            print(f"\r{percent:3} % {_count(done, total)}", end="", file=sys.stderr, flush=True)

    try:
        yield show
    finally:
        print(file=sys.stderr)


@contextlib.contextmanager
def batch_progress(wanted: Any, fits: int) -> Iterator[Callable[[int], None] | None]:
    """What to tell of the fits that are done. `wanted` is true for a bar, or a function `(done, total)`."""
    if not wanted:
        yield None
        return
    began = time.monotonic()
    with contextlib.ExitStack() as stack:
        bars: list[Callable[[int, int], None]] = []

        def show(done: int, total: int) -> None:
            if not bars and sys.stderr and time.monotonic() - began >= QUIET_SECONDS:
                bars.append(stack.enter_context(_rich_bar() if find_spec("rich") else _plain_line()))
            for bar in bars:
                bar(done, total)

        report = wanted if callable(wanted) else show
        yield lambda done: report(done, fits)
        report(fits, fits)
