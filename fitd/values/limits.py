"""Bounds on the size of a fit, so that one request cannot take a machine down."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from fitd.errors import LimitExceeded


def _limit(default: int, meaning: str) -> Any:
    return field(default=default, metadata={"help": meaning})


@dataclass(frozen=True, eq=False)  # hashed by identity, as it is in the key of every cache
class Limits:
    """What one fit may ask for. The service takes each as a flag."""

    max_points: int = _limit(50_000_000, "Points in one fit.")
    max_parameters: int = _limit(2_000, "Parameters in one fit.")
    max_cells: int = _limit(1_000_000_000, "Points times parameters in one fit.")
    max_data_sets: int = _limit(10_000, "Data sets in one global fit.")
    max_formula_length: int = _limit(100_000, "Characters in one formula.")
    max_formula_depth: int = _limit(100, "Levels of nesting in one formula; a chain of + or * counts as one.")
    max_formula_operations: int = _limit(50_000, "Operations in a formula and its derivatives.")
    max_states: int = _limit(200, "States in one formula's differential equations.")
    max_integration_steps: int = _limit(100_000, "Steps of one integration; fewer for a large system.")
    max_table_values: int = _limit(100_000, "Values in the tables of one data set or model.")
    max_iterations: int = _limit(1_000_000, "Iterations that a fit may ask for.")
    max_search: int = _limit(10_000, "Starts that a search may ask for.")
    max_history_values: int = _limit(2_000_000, "Numbers kept in a history; past it, the middle is left out.")

    def check(self, name: str, amount: float, what: str, field: str) -> None:
        """Refuse `amount` of `what` if it is past the limit called `name`."""
        if amount > getattr(self, name):
            raise LimitExceeded(f"{field}: {amount:,} {what} is past the limit {name} = {getattr(self, name):,}", field)


DEFAULT_LIMITS = Limits()
