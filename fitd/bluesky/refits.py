"""Refits on a thread of their own, so that the scan need not wait for them."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any, NamedTuple


class Outcome(NamedTuple):
    result: Any = None
    error: Exception | None = None


class Refits:
    """Of the fits that are asked for while one runs, only the newest is made. The thread ends when it has no work."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._next: Callable[[], Outcome] | None = None
        self.is_busy = False
        self.outcome = Outcome()  # of the fit that was asked for last; empty until that has ended

    def ask(self, work: Callable[[], Outcome]) -> None:
        with self._changed:
            self._next, self.outcome = work, Outcome()
            if not self.is_busy:
                threading.Thread(target=self._work, name="fitd LiveFit", daemon=True).start()
                self.is_busy = True

    def wait(self, seconds: float | None) -> bool:
        """Whether the outcome came in time."""
        with self._changed:
            return self._changed.wait_for(lambda: not self.is_busy, seconds)

    def _work(self) -> None:
        outcome = Outcome()
        while True:
            with self._changed:
                work, self._next = self._next, None
                if work is None:
                    self.outcome, self.is_busy = outcome, False
                    self._changed.notify_all()
                    return
            outcome = work()
