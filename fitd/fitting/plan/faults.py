"""What a check of the numbers does with a fault. Each check is written once, for any number of fits."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from fitd.errors import InvalidRequest, name_rows


class Faults:
    """Refuses the request, and names the cause."""

    will_fit = True  # otherwise the points need not be put in order, which copies them

    def at_points(self, wrong: np.ndarray, field: str, message: str) -> None:
        """`wrong` is fits by points. In the message, `{rows}` stands for those points."""
        if wrong.any():
            raise InvalidRequest(message.replace("{rows}", name_rows(np.flatnonzero(wrong[0]))), field)

    def unless(self, holds: Any, field: str, message: Callable[[], str]) -> None:
        """`holds` is true or false, for all fits or for each."""
        if holds is not True and not np.all(holds):
            raise InvalidRequest(message(), field)


class Marks(Faults):
    """For the rows of a batch: one with a fault is marked, and the others go on."""

    def __init__(self, fits: int) -> None:
        self.valid = np.ones(fits, bool)

    def at_points(self, wrong: np.ndarray, field: str, message: str) -> None:
        if wrong.any():
            self.valid &= ~wrong.any(axis=1)

    def unless(self, holds: Any, field: str, message: Callable[[], str]) -> None:
        if holds is not True:
            self.valid &= holds


class _OnlyCheck(Faults):
    will_fit = False


REFUSE, ONLY_CHECK = Faults(), _OnlyCheck()
