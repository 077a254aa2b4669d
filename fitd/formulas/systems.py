"""Differential equations within a formula.

A state is the node `state(system, number, by, time, *arguments)`. The system is written in symbols of its own, so the
arguments are all that substitution and the chain rule need to see. `by` is the argument of a sensitivity, or -1.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from fitd.formulas.expression import Expr, call, data, substitute, symbol, symbols

TIME = "#t"


def state_name(number: int) -> str:
    return f"#y{number}"


def argument_name(number: int) -> str:
    return f"#a{number}"


@dataclass(frozen=True)
class System:
    rates: tuple[Expr, ...]
    initials: tuple[Expr, ...]
    origin: float  # the time of the initial values
    n_arguments: int

    def __repr__(self) -> str:
        return f"system_{[*map(id, self.rates + self.initials)]}_{self.origin}_{self.n_arguments}"

    @functools.cached_property
    def levels(self) -> set[int]:
        """The arguments that initial values hold."""
        return {number for number in range(self.n_arguments) if argument_name(number) in symbols(*self.initials)}

    def state(self, number: int, time: Expr, arguments: Sequence[Expr], by: int = -1) -> Expr:
        return call("state", data(self), float(number), float(by), time, *arguments)

    def slopes(self, number: int, time: Expr, arguments: Sequence[Expr]) -> list[Expr]:
        """Of a state by its time, and by each argument."""
        meaning = {state_name(k): self.state(k, time, arguments) for k in range(len(self.rates))}
        meaning |= {argument_name(k): each for k, each in enumerate(arguments)} | {TIME: time}
        by_arguments = [self.state(number, time, arguments, by) for by in range(len(arguments))]
        return [substitute(self.rates[number], meaning), *by_arguments]


def solved(expr: Expr, rates: Mapping[str, Expr], initials: Mapping[str, Expr], origin: float, time: str) -> Expr:
    """`expr` with states in place of their names. The equations that it does not depend on are left out."""
    needed, left = set[str](), symbols(expr) & rates.keys()
    while left:
        needed |= left
        left = (symbols(*(rates[name] for name in left)) & rates.keys()) - needed
    states = [name for name in rates if name in needed]
    own = [*(rates[name] for name in states), *(initials[name] for name in states)]
    arguments = sorted(symbols(*own) - {*states, time})
    renamed = {name: symbol(state_name(number)) for number, name in enumerate(states)} | {time: symbol(TIME)}
    renamed |= {name: symbol(argument_name(number)) for number, name in enumerate(arguments)}
    own = [substitute(each, renamed) for each in own]
    system = System(tuple(own[: len(states)]), tuple(own[len(states) :]), origin, len(arguments))
    given = [symbol(name) for name in arguments]
    return substitute(expr, {name: system.state(number, symbol(time), given) for number, name in enumerate(states)})
