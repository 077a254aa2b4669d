"""Guesses for sums and products: each part is guessed on what the others leave, and all are polished together."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fitd.models.complex_parts import split
from fitd.models.derivatives import gradient, linear_parameters
from fitd.models.expression import Expr, call, number, substitute, symbol, symbols
from fitd.models.formula import parse
from fitd.models.guessing.bumps import PeakGuess
from fitd.models.guessing.polish import Starts, polish
from fitd.models.guessing.scan import BARE, SLOPE, Candidates
from fitd.models.interpret import evaluate
from fitd.plan import Plan
from fitd.plan.binding import Binding, Part, input_symbol

_BEAM, _KEPT = 2, 3  # candidates carried from one part to the next, and returned
_MOST_ORDERS, _MOST_MOVES = 3, 6
_MOST_POINTS = 20_000  # that are polished on
_SAME = 2e-3  # costs this close are taken for one minimum
_LEEWAY = 0.05  # of the span of x
_SORTED_BY = ("center", "centerx", "decay", "frequency")


class Ranked(NamedTuple):
    starts: Starts
    cost: np.ndarray

    def best(self, count: int, *others: Ranked) -> Ranked:
        """For each fit, the best of all, with repeats of one minimum last."""
        cost = np.concatenate([each.cost for each in (self, *others)], axis=1)
        order = np.argsort(cost, axis=1, kind="stable")
        rising = np.take_along_axis(cost, order, axis=1)
        repeats = ~(np.diff(rising, axis=1, prepend=-np.inf) > _SAME * rising)
        order = np.take_along_axis(order, np.argsort(repeats, axis=1, kind="stable"), axis=1)[:, :count]
        starts = joined([each.starts for each in (self, *others)])
        return Ranked(
            {name: np.take_along_axis(each, order, axis=1) for name, each in starts.items()},
            np.take_along_axis(cost, order, axis=1),
        )


def joined(several: Sequence[Starts]) -> Starts:
    return {name: np.concatenate([each[name] for each in several], axis=1) for name in several[0]}


def _pruned(node: Expr, kept: set[str]) -> Expr | None:
    """The combination without the other parts, each of which counts as 0 in a sum and as 1 in a product."""
    if not node.args:
        return node if node.op != "symbol" or node.value in kept else None
    args = [_pruned(arg, kept) for arg in node.args]
    if all(arg is None for arg in args):
        return None
    neutral = number(float(node.op in ("*", "/")))
    return call(node.op, *(neutral if arg is None else arg for arg in args))


class Composer:
    """The formulas of one data set. `known` has each parameter's given value, or NaN."""

    def __init__(self, plan: Plan, binding: Binding, inputs: Mapping[str, np.ndarray], known: Mapping[str, float]):
        self._parameters = parameters = plan.parameters
        self._inputs, self._known = inputs, known
        self._combination = binding.combination or symbol("#0")
        self._is_counts = plan.request.estimator == "poisson"
        self._bounds = dict.fromkeys(parameters.names, (-math.inf, math.inf)) | parameters.bounds
        self._bounds |= zip(parameters.vector, zip(plan.values.lower, plan.values.upper, strict=True), strict=True)
        self._unknown = {name for name, value in known.items() if math.isnan(value)}
        parts = [part for part in binding.parts if part.model.function is None]
        self._formulas = {part.symbol: self._formula(part) for part in parts}
        self._factors = {part.symbol: gradient(self._combination, [part.symbol])[0] for part in parts}
        self._pending = [part for part in parts if self._is_pending(part)]
        self._settled = [part for part in parts if part not in self._pending]

    @staticmethod
    def _formula(part: Part) -> Expr:
        meaning = {own: symbol(input_symbol(name)) for own, name in part.inputs.items()}
        meaning |= {own: symbol(name) for own, name in part.names.items()}
        return substitute(parse(part.model.formula, "model").expr, meaning)

    def _is_added(self, part: Part) -> bool:
        return self._factors[part.symbol].op == "number"

    def _is_pending(self, part: Part) -> bool:
        """Whether the part needs its guess; a term that a linear solve completes does not."""
        unknown = self._unknown.intersection(part.names.values())
        is_solved = self._is_added(part) and unknown.issubset(self._parameters.linear)
        return bool(part.model.guess and unknown and not is_solved)

    def _is_open(self, part: Part) -> bool:
        """Whether the request says nothing of the part's parameters."""
        linked = symbols(*self._parameters.tied.values()) | self._parameters.tied.keys()
        return len(set(part.names.values())) == len(part.model.parameters) and all(
            name in self._unknown
            and name not in linked
            and self._bounds[name] == part.model.bounds.get(own, (-math.inf, math.inf))
            for own, name in part.names.items()
        )

    def _kind(self, part: Part) -> object:
        """Parts of one kind can change places."""
        return (part.model, self._factors[part.symbol]) if self._is_open(part) else part.symbol

    def _range(self, part: Part) -> tuple[float, float]:
        """Where the request puts the part's center."""
        name = part.names.get("center", "")
        value = self._known.get(name, math.nan)
        return self._bounds.get(name, (-math.inf, math.inf)) if math.isnan(value) else (value, value)

    def _leeway(self, part: Part) -> dict[str, tuple[float, float]]:
        """A peak's given center is rough. Held exactly, it would leave a residue that passes for another peak."""
        name, guess = part.names.get("center", ""), part.model.guess
        if not isinstance(guess, PeakGuess) or name in self._unknown or name not in self._parameters.free:
            return {}
        reach = _LEEWAY * (1.0 if guess.is_logarithmic else float(np.ptp(self._inputs[part.inputs["x"]])))
        low, high = self._bounds[name]
        return {name: (max(self._known[name] - reach, low), min(self._known[name] + reach, high))}

    def _blank(self, fits: int) -> Starts:
        return {name: np.full((fits, 1), value) for name, value in self._known.items()}

    def _with(self, starts: Starts, part: Part, values: Mapping[str, np.ndarray]) -> Starts:
        shape = next(iter(starts.values())).shape
        return starts | {
            name: np.clip(values[own].reshape(shape), *self._bounds[name])
            for own, name in part.names.items()
            if own in values and name in self._unknown
        }

    def _guess(self, part: Part, data: np.ndarray, terms: int, signs: int = 2) -> Candidates:
        variables = [np.broadcast_to(self._inputs[part.inputs[own]], data.shape[1:]) for own in part.model.variables]
        guess = part.model.guess
        if not isinstance(guess, PeakGuess):
            return guess(*variables, data) if guess else []
        return guess.on(variables[0], data, terms, signs, self._range(part))

    def _tied(self, expr: Expr, parts: Sequence[Part]) -> Expr:
        """A tie waits until all that it follows from has a value; till then its parameter is free."""
        absent = self._unknown.difference(*(part.names.values() for part in parts))
        ready = {name: tie for name, tie in self._parameters.meaning.items() if absent.isdisjoint(symbols(tie))}
        return substitute(substitute(expr, self._formulas), ready)

    def _polished(self, parts: Sequence[Part], data: np.ndarray, starts: Starts) -> Ranked:
        expr = self._tied(_pruned(self._combination, {part.symbol for part in parts}) or number(0.0), parts)
        used = symbols(expr)
        free = [name for name in starts if name in used and (name in self._unknown or name in self._parameters.linear)]
        linear = linear_parameters(split(expr), free)
        moved = [name for name in free if name not in linear and name in self._unknown]
        near = {name: ends for part in parts for name, ends in self._leeway(part).items() if name not in free}
        some = slice(None, None, math.ceil(data.shape[1] / _MOST_POINTS))
        inputs = {input_symbol(name): each[some] if each.ndim else each for name, each in self._inputs.items()}
        return Ranked(*polish(expr, inputs, data[:, some], starts, linear, [*moved, *near], self._bounds | near))

    def _left_for(self, part: Part, others: Sequence[Part], data: np.ndarray, starts: Starts) -> np.ndarray:
        """What the part should look like, by fit and candidate, where the model is rest + factor·part."""
        whole = _pruned(self._combination, {each.symbol for each in (part, *others)}) or symbol(part.symbol)
        exprs = [substitute(each, {part.symbol: 0.0}) for each in (whole, *gradient(whole, [part.symbol]))]
        values = {input_symbol(name): each for name, each in self._inputs.items()} | {"": data.real[:, None]}
        values |= {name: each[..., None] for name, each in starts.items()}
        rest, factor = evaluate([self._tied(each, others) for each in exprs], values)
        power = abs(factor) ** 2  # the floor keeps noise down where the factor is small
        left = (data[:, None] - rest) * factor.conj() / np.maximum(power, 0.1 * power.max(axis=2, keepdims=True))
        return np.where(np.isfinite(left), left, data[:, None])

    def _added(self, part: Part, others: Sequence[Part], data: np.ndarray, starts: Starts) -> Ranked:
        """The candidates that the part's guess makes of `starts`."""
        left = self._left_for(part, others, data, starts).reshape(-1, data.shape[1])
        found = self._guess(part, left, SLOPE)
        if not self._settled and isinstance(part.model.guess, PeakGuess):
            found += self._guess(part, left, BARE, signs=1)
        tried = [self._with(starts, part, values) for values in found]
        if isinstance(part.model.guess, PeakGuess):  # two peaks that overlap were first taken for one
            twins = [other for other in others if other.model is part.model and other in self._pending]
            for twin in twins[:_MOST_MOVES]:
                if len(twin.names) == len(twin.model.parameters):
                    low, high = part.model.guess.halves({own: starts[name] for own, name in twin.names.items()})
                    tried.append(self._with(self._with(starts, twin, low), part, high))
        return self._polished([*others, part], data, joined(tried))

    def _orders(self) -> list[list[Part]]:
        """Peaks that the request places come first. Each kind of the other parts gets to lead."""
        placed = [part for part in self._pending if np.isfinite(self._range(part)).all()]
        rest = [part for part in self._pending if part not in placed]
        kinds = [self._kind(part) for part in rest]
        leads = [index for index, kind in enumerate(kinds) if kind not in kinds[:index]]
        orders = [placed + rest[lead:] + rest[:lead] for lead in leads[:_MOST_ORDERS]]
        return orders + [rest + placed[::-1]] * bool(placed and len(self._pending) > 1) or [placed]

    def _sorted(self, starts: Starts) -> Starts:
        for kind in dict.fromkeys(self._kind(part) for part in self._pending):
            equals = [part for part in self._pending if self._kind(part) == kind]
            key = next((own for own in _SORTED_BY if own in equals[0].names), None)
            if key and len(equals) > 1:
                order = np.argsort([starts[part.names[key]] for part in equals], axis=0, kind="stable")
                for own in equals[0].names:
                    names = [part.names[own] for part in equals]
                    rising = np.take_along_axis(np.array([starts[name] for name in names]), order, axis=0)
                    starts = starts | dict(zip(names, rising, strict=True))
        return starts

    def _exchanged(self, starts: Starts) -> list[Starts]:
        """Two peaks of unlike shapes in each other's place, which no descent would find."""
        peaks = [part for part in self._pending if isinstance(part.model.guess, PeakGuess) and self._is_open(part)]
        pairs = [(a.names, b.names) for a, b in itertools.combinations(peaks, 2) if a.model is not b.model]
        return [
            starts | {to[own]: starts[of[own]] for to, of in (pair, pair[::-1]) for own in ("center", "sigma")}
            for pair in pairs[:_MOST_MOVES]
        ]

    def _searched(self, data: np.ndarray) -> Starts:
        base, finished = self._polished(self._settled, data, self._blank(len(data))), []
        for order in self._orders():
            beam = base
            for index, part in enumerate(order):
                beam = self._added(part, self._settled + order[:index], data, beam.starts).best(_BEAM)
            finished.append(beam)
        ranked = finished[0].best(_KEPT, *finished[1:])
        everything = self._settled + self._pending
        if exchanged := self._exchanged(ranked.best(1).starts):
            ranked = ranked.best(_KEPT, self._polished(everything, data, joined(exchanged)))
        for part in self._pending:  # once more, now that the others are in place
            others = [other for other in everything if other is not part]
            ranked = ranked.best(_KEPT, self._added(part, others, data, ranked.best(1).starts))
        return self._sorted(ranked.starts)

    def starts(self, data: np.ndarray, must_rank: bool) -> Starts:
        """Candidates for each row of data. With `must_rank`, the first is the best."""
        blank = self._blank(len(data))
        if not self._pending:
            return blank
        part, names = self._pending[0], [other.model.name for other in self._settled]
        is_plain = len(self._pending) == 1 and names in ([], ["constant"], ["linear"]) and self._is_open(part)
        if must_rank or not is_plain or self._factors[part.symbol] is not number(1.0):
            return self._searched(data)
        # Every guess allows for such a background by itself.
        terms = sum(len(other.model.parameters) for other in self._settled)
        if self._is_counts and isinstance(part.model.guess, PeakGuess):
            data = np.sqrt(data)  # evens out the noise, lest a few high bins pass for the peak
        return joined([self._with(blank, part, each) for each in self._guess(part, data, terms, 1 + bool(terms))])
