"""The text of a formula: named steps, differential equations and their initial values, and last the model."""

from __future__ import annotations

import functools
import re
from typing import NamedTuple, NoReturn

from fitd.errors import InvalidRequest, name_all
from fitd.formulas.arithmetic import Reader, Tables, is_name
from fitd.formulas.expression import Expr, size, substitute, symbols, walk
from fitd.formulas.functions import FUNCTIONS
from fitd.formulas.systems import solved
from fitd.values.limits import DEFAULT_LIMITS, Limits

__all__ = ["FUNCTIONS", "Formula", "is_name", "parse"]

_HEAD = re.compile(r"\s*(?P<name>[^\W\d][\w\u0300-\u036f]*)\s*(?:(?P<primes>['′]+)|\((?P<time>[^()=]*)\))?\s*=(?!=)")
_TIMES = "x", "t"


class Formula(NamedTuple):
    """`names` are in order of first appearance, and include those that simplify away. Steps and states are not."""

    expr: Expr
    names: tuple[str, ...]


def parse(
    text: str,
    field: str = "model",
    limits: Limits = DEFAULT_LIMITS,
    tables: Tables = (),
    times: tuple[str, ...] = _TIMES,
) -> Formula:
    """Read a formula, or raise `InvalidRequest` for `field`.

    Differential equations are in the first of `times` that the text uses, or else in the first of all.
    """
    if not isinstance(text, str):
        raise InvalidRequest(f"{field}: a formula is text, not {type(text).__name__}", field)
    limits.check("max_formula_length", len(text), "characters", field)
    return _parse(text, field, limits, tables, times)


@functools.lru_cache(maxsize=256)
def _parse(text: str, field: str, limits: Limits, tables: Tables, times: tuple[str, ...]) -> Formula:
    parts = [found.span() for found in re.finditer(r"[^;]+", text) if found[0].strip()] or [(0, len(text))]
    script = _Script(text, field, limits, tables)
    for first, end in parts[:-1]:
        script.define(first, end)
    if (head := _HEAD.match(text, *parts[-1])) and (len(parts) > 1 or head["primes"]):
        script.refuse(f"the last part must be the model itself; add '; {head['name']}' if that is what was measured")
    expr = script.read(*parts[-1])
    if script.rates or script.initials:
        expr = script.with_states(expr, times)
    limits.check("max_formula_operations", size(expr), "operations", field)
    return Formula(expr, tuple(script.names))


class _Script:
    def __init__(self, text: str, field: str, limits: Limits, tables: Tables) -> None:
        self._text, self._field, self._limits, self._tables = text, field, limits, tables
        self.names: dict[str, None] = {}
        self._steps: dict[str, Expr] = {}
        self.rates: dict[str, Expr] = {}
        self.initials: dict[str, Expr] = {}
        self._origins: set[float] = set()

    def refuse(self, problem: str) -> NoReturn:
        raise InvalidRequest(f"{self._field}: {problem}", self._field)

    def read(self, first: int, end: int) -> Expr:
        reader = Reader(self._text, (first, end), self._field, self._limits, self._tables, self._steps)
        expr = reader.build(reader.syntax_tree())
        self.names |= reader.names
        return expr

    def define(self, first: int, end: int) -> None:
        if not (head := _HEAD.match(self._text, first, end)) or not is_name(name := head["name"]):
            part = self._text[first:end].strip()[:40]
            self.refuse(f"{part!r} defines nothing; before the last part, write u = ..., A' = ... or A(0) = ...")
        kind = self.rates if head["primes"] else self._steps if head["time"] is None else self.initials
        if name in kind or name in self._steps or (kind is self._steps and name in self.rates | self.initials):
            self.refuse(f"{name!r} is defined twice")
        if len(head["primes"] or "") > 1:
            self.refuse(f"an equation is of the first order; write {name}' = v; v' = ...")
        if kind is self.initials:
            if (origin := self.read(*head.span("time"))).op != "number" or origin.is_complex:
                self.refuse(f"the time in {name}({head['time'][:20]}) must be a number; a formula defines no functions")
            self._origins.add(origin.value)
        expr = self.read(head.end(), end)
        if kind is self._steps and name in self.names:
            self.refuse(f"{name!r} is used before it is defined")
        kind[name] = expr

    def with_states(self, expr: Expr, times: tuple[str, ...]) -> Expr:
        rates, initials = self.rates, self.initials
        self._limits.check("max_states", len(rates), "states", self._field)
        self._limits.check(
            "max_formula_operations", size(*rates.values(), *initials.values()), "operations", self._field
        )
        if missing := [name for name in rates if name not in initials]:
            self.refuse(f"an initial value is missing for {name_all(missing[:12])}; write {missing[0]}(0) = ...")
        if missing := [name for name in initials if name not in rates]:
            self.refuse(f"an equation is missing for {name_all(missing[:12])}; write {missing[0]}' = ...")
        if len(self._origins) > 1:
            self.refuse("all initial values must be at the same time")
        if any(node.is_complex for node in walk(*rates.values(), *initials.values())):
            self.refuse("differential equations must be real; write one for each part")
        if not (times := tuple(name for name in times if name not in rates and name not in self._steps)):
            self.refuse("a state has the name of the variable; rename it")
        time = next((name for name in times if name in self.names), times[0])
        (origin,) = self._origins
        for name, initial in initials.items():
            if held := sorted(symbols(initial) & rates.keys()):
                self.refuse(f"the initial value of {name} cannot depend on the state {held[0]}")
        self.names = {name: None for name in (*self.names, time) if name not in rates}
        return solved(
            expr, rates, {name: substitute(each, {time: origin}) for name, each in initials.items()}, origin, time
        )
