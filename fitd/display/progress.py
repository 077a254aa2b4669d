"""A progress bar on standard error."""

from __future__ import annotations

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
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


@contextlib.contextmanager
def batch_progress(wanted: Any, fits: int) -> Iterator[Callable[[int], None] | None]:
    """What to tell of the fits that are done. `wanted` is true for a bar, or a function `(done, total)`."""
    if not wanted:
        yield None
        return
    began, bars = time.monotonic(), list[Any]()

    def show(done: int, total: int) -> None:
        if not bars and sys.stderr and time.monotonic() - began >= QUIET_SECONDS:
            bars.append(started_bar())
        for bar in bars:
            bar.update(bar.task_ids[0], completed=done, total=total, detail=f"{done:,} of {total:,} fits")

    report = wanted if callable(wanted) else show
    try:
        yield lambda done: report(done, fits)
        report(fits, fits)
    finally:
        for bar in bars:
            bar.stop()
