"""docs/solver.md names everything that the solver takes and reports."""

import re
from dataclasses import fields
from pathlib import Path

import fitd
from fitd.values.codes import Stop
from fitd.values.options import METHODS
from fitd.values.record import STRATEGIES

PAGE = Path(__file__).parents[2] / "docs" / "solver.md"


def table(heading):
    """The cells of each row of the table whose first column has this heading."""
    blocks = PAGE.read_text(encoding="utf-8").split("\n\n")
    (block,) = (block for block in blocks if block.startswith(f"| {heading} |"))
    return [line.strip("| ").split(" | ") for line in block.splitlines()[2:]]


def names(cell):
    return re.findall(r"`(\w+)`", cell)


def listed(heading):
    return sorted(name for row in table(heading) for name in names(row[0]))


def test_every_option_is_listed_with_its_values_and_meaning():
    documented = {option.strip("`"): (names(values) or values, meaning) for option, values, meaning in table("option")}
    declared = {option.name: option.metadata for option in fields(fitd.Options)}
    assert documented == {
        name: (list(rules["choices"]) or rules["type"].__name__, rules["help"]) for name, rules in declared.items()
    }


def test_every_method_is_listed():
    assert listed("`method`") == sorted(set(METHODS) - {"auto"})


def test_every_strategy_is_listed():
    assert listed("strategy") == sorted(STRATEGIES)


def test_every_stop_reason_is_listed():
    assert listed("`stop_reason`") == sorted(stop.name.lower() for stop in Stop if stop != Stop.RUNNING)
