"""A progress bar on standard error, for work that lasts and a person who watches."""

from __future__ import annotations

import sys
import time
from typing import TYPE_CHECKING, Any, Self

from fitd.display.progress import QUIET_SECONDS, started_bar
from fitd_cli.terminal import printable

if TYPE_CHECKING:
    from fitd.values.record import Iteration


class Progress:
    """The bar appears on an update that comes late enough, and `hide` makes room for other output."""

    def __init__(self) -> None:
        self._began = time.monotonic()
        self._bar: Any = None
        self._title, self._done, self._total = "", 0, 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.hide()

    def begin(self, title: str, done: int = 0, total: int = 0) -> None:
        """Go on to the next of `total` pieces of work."""
        self._title, self._done, self._total = title, done, total
        self.update()

    def step(self, latest: Iteration) -> None:
        self.update(f"step {latest.iteration}, χ² = {latest.chi2:.6g}")

    def fits(self, done: int, total: int) -> None:
        self.update(f"{done:,} of {total:,} fits", done / total)

    def update(self, detail: str = "", fraction: float | None = None, at_once: bool = False) -> None:
        if self._bar is None:
            if not (sys.stderr and sys.stderr.isatty() and (at_once or self._has_lasted())):
                return
            self._bar = started_bar()
        total = max(self._total, 1)
        task = self._bar.tasks[0]
        task.total = None if fraction is None and total == 1 else total  # `update` cannot take a total away
        self._bar.update(
            task.id, description=printable(self._title[-30:]), completed=self._done + (fraction or 0), detail=detail
        )

    def hide(self) -> None:
        if self._bar is not None:
            self._bar.stop()
            self._bar = None

    def _has_lasted(self) -> bool:
        return time.monotonic() - self._began >= QUIET_SECONDS
