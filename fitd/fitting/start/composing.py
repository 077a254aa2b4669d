"""Guesses for sums and products: each part is guessed on what the others leave, and all are polished together."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fitd.fitting.plan import Plan
from fitd.fitting.plan.binding import Part, input_symbol
from fitd.fitting.plan.rows import Rows
from fitd.fitting.plan.values import UNBOUNDED
from fitd.fitting.runs.runner import Runner
from fitd.fitting.start.partial import Partial, Starts
from fitd.formulas.derivatives import gradient
from fitd.formulas.expression import Expr, call, number, substitute, symbol, symbols
from fitd.formulas.interpret import evaluate
from fitd.models.definition import parsed
from fitd.models.guessing.bumps import PeakGuess
from fitd.models.guessing.view import BARE, SLOPE, Family, View

_BEAM, _KEPT = 2, 3  # candidates carried from one part to the next, and returned
_MOST_ORDERS, _MOST_MOVES = 3, 6
_SAME = 2e-3  # costs this close are taken for one minimum
_HOPELESS = 6.0  # a lone part's candidate that costs this many times the best is not polished
_LEEWAY = 0.05  # of the span of x
_SORTED_BY = ("center", "centerx", "decay", "frequency")


class Ranked(NamedTuple):
    starts: Starts
    cost: np.ndarray

    def best(self, count: int, *others: Ranked) -> Ranked:
        """For each fit, the best of all, with repeats of one minimum last."""
        cost = np.concatenate([each.cost for each in (self, *others)], axis=1)
        order = np.argsort(cost * (1 + 3e-6 * np.arange(cost.shape[1])), axis=1, kind="stable")  # of equals, the first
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
    """The formulas of one data set, which `seen` has alone. A part's guess looks at `shown`.

    `known` has each parameter's given value, or NaN. It and `bounds` have numbers, or one for each fit.
    """

    def __init__(self, runner: Runner, seen: Plan, shown: Rows, known: Mapping[str, Any], bounds: Mapping[str, Any]):
        self._runner, self._seen, self._shown, self._known, self._bounds = runner, seen, shown, known, bounds
        self._parameters, binding = seen.parameters, seen.bindings[0]
        self._combination = binding.combination or symbol("#0")
        self._cost_kind = runner.problem.plan.cost_kind
        self._unknown = {name for name, value in known.items() if np.isnan(value).any()}
        parts = [part for part in binding.parts if part.model.function is None]
        self._formulas = {part.symbol: self._formula(part) for part in parts}
        self._factors = {part.symbol: gradient(self._combination, [part.symbol])[0] for part in parts}
        self._pending = [part for part in parts if self._is_pending(part)]
        self._settled = [part for part in parts if part not in self._pending]
        self._partials: dict[frozenset[str], Partial] = {}

    @staticmethod
    def _formula(part: Part) -> Expr:
        meaning = {own: symbol(input_symbol(name)) for own, name in part.inputs.items()}
        meaning |= {own: symbol(name) for own, name in part.names.items()}
        return substitute(parsed(part.model).expr, meaning)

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
            and all(
                np.all(a == b) for a, b in zip(self._bounds[name], part.model.bounds.get(own, UNBOUNDED), strict=True)
            )
            for own, name in part.names.items()
        )

    def _kind(self, part: Part) -> object:
        """Parts of one kind can change places."""
        return (part.model, self._factors[part.symbol]) if self._is_open(part) else part.symbol

    def _range(self, part: Part) -> tuple[Any, Any]:
        """Where the request puts the part's center."""
        name = part.names.get("center", "")
        return (
            (self._known[name],) * 2
            if name in self._known.keys() - self._unknown
            else self._bounds.get(name, UNBOUNDED)
        )

    def _leeway(self, part: Part) -> dict[str, tuple[Any, Any]]:
        """A peak's given center is rough. Held exactly, it would leave a residue that passes for another peak."""
        name, guess = part.names.get("center", ""), part.model.guess
        if not isinstance(guess, PeakGuess) or name in self._unknown or name not in self._parameters.free:
            return {}
        reach = _LEEWAY * (1.0 if guess.is_logarithmic else self._view(part, self._shown.y).span[:, 0])
        low, high = self._bounds[name]
        return {name: (np.maximum(self._known[name] - reach, low), np.minimum(self._known[name] + reach, high))}

    def _blank(self) -> Starts:
        shape = self._seen.n_fits, 1
        return {name: np.broadcast_to(np.reshape(value, (-1, 1)), shape) for name, value in self._known.items()}

    def _named(self, part: Part, values: Mapping[str, Any]) -> Family:
        return {name: values[own] for own, name in part.names.items() if own in values and name in self._unknown}

    def _view(self, part: Part, data: np.ndarray, **more: Any) -> View:
        """`data` has a row for each fit and candidate in turn."""
        rows = self._shown

        def each(values: Any) -> Any:
            count = len(data) // len(rows.y)
            return np.repeat(values, count, axis=0) if count > 1 and np.ndim(values) and len(values) > 1 else values

        variables = [each(rows.columns[part.inputs[own]].real) for own in part.model.variables]
        weight, within = each(rows.root_weight.real), tuple(map(each, self._range(part)))
        return View(variables, data, weight, each(rows.counts), within=within, **more)

    def _tied(self, expr: Expr, parts: Sequence[Part]) -> Expr:
        """A tie waits until all that it follows from has a value; till then its parameter is free."""
        absent = self._unknown.difference(*(part.names.values() for part in parts))
        ready = {name: tie for name, tie in self._parameters.meaning.items() if absent.isdisjoint(symbols(tie))}
        return substitute(substitute(expr, self._formulas), ready)

    def _partial(self, parts: Sequence[Part]) -> Partial:
        kept = frozenset(part.symbol for part in parts)
        if kept not in self._partials:
            expr = self._tied(_pruned(self._combination, set(kept)) or number(0.0), parts)
            near = {name: ends for part in parts for name, ends in self._leeway(part).items()}
            moved = frozenset({*self._unknown, *self._parameters.linear, *near} - {self._seen.bindings[0].shift})
            self._partials[kept] = Partial(self._runner, self._seen, expr, moved, {**self._bounds, **near})
        return self._partials[kept]

    def _polished(self, parts: Sequence[Part], tried: Sequence[tuple[Starts, Family]], is_lone: bool = False) -> Ranked:
        partial = self._partial(parts)
        winners, costs = zip(*(partial.scanned(*each) for each in tried), strict=True)
        starts, cost = joined(winners), np.hstack(costs)
        wanted = cost < np.inf
        if is_lone:  # the fit itself will descend from a clear winner
            wanted &= cost <= _HOPELESS * cost.min(axis=1, keepdims=True)
            wanted &= wanted.sum(axis=1, keepdims=True) > 1
        partial.polish(starts, cost, wanted)
        return Ranked(starts, cost)

    def _left_for(self, part: Part, others: Sequence[Part], starts: Starts) -> np.ndarray:
        """What the part should look like, by fit and candidate, where the model is rest + factor·part."""
        rows, data = self._shown, self._shown.y[:, None]
        whole = _pruned(self._combination, {each.symbol for each in (part, *others)}) or symbol(part.symbol)
        exprs = [substitute(each, {part.symbol: 0.0}) for each in (whole, *gradient(whole, [part.symbol]))]
        values = {
            input_symbol(name): rows.columns[name].real[:, None]
            if name in rows.columns
            else rows.inputs[name].real.item()
            for name in self._seen.bindings[0].used_inputs
        }
        values |= {name: each[..., None] for name, each in starts.items()} | {"": data.real}
        rest, factor = evaluate([self._tied(each, others) for each in exprs], values)
        power = abs(factor) ** 2  # the floor keeps noise down where the factor is small
        most = np.where(np.expand_dims(rows.present, -2) if rows.counts is not None else True, power, 0).max(
            axis=2, keepdims=True
        )
        left = (data - rest) * factor.conj() / np.maximum(power, 0.1 * most)
        return np.where(np.isfinite(left), left, data).reshape(-1, rows.size)

    def _added(self, part: Part, others: Sequence[Part], starts: Starts) -> Ranked:
        """The candidates that the part's guess makes of `starts`."""
        backgrounds = (SLOPE,) if self._settled else (SLOPE, BARE)
        view = self._view(part, self._left_for(part, others, starts), backgrounds=backgrounds)
        tried = [(starts, self._named(part, family)) for family in part.model.guess(view)]  # type: ignore[misc]
        if isinstance(part.model.guess, PeakGuess):  # two peaks that overlap were first taken for one
            twins = [other for other in others if other.model is part.model and other in self._pending]
            for twin in twins[:_MOST_MOVES]:
                if len(twin.names) == len(twin.model.parameters):
                    low, high = part.model.guess.halves({own: starts[name] for own, name in twin.names.items()})
                    tried.append((starts | self._named(twin, low) | self._named(part, high), {}))
        return self._polished([*others, part], tried)

    def _orders(self) -> list[list[Part]]:
        """Peaks that the request places come first. Each kind of the other parts gets to lead."""
        placed = [part for part in self._pending if all(np.isfinite(end).all() for end in self._range(part))]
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

    def _searched(self) -> Starts:
        base, finished = self._blank(), []
        if any(part.names for part in self._settled):
            base = self._polished(self._settled, [(base, {})]).starts
        for order in self._orders():
            starts = base
            for index, part in enumerate(order):
                starts = (beam := self._added(part, self._settled + order[:index], starts).best(_BEAM)).starts
            finished.append(beam)
        ranked = finished[0].best(_KEPT, *finished[1:])
        everything = self._settled + self._pending
        if exchanged := self._exchanged(ranked.best(1).starts):
            ranked = ranked.best(_KEPT, self._polished(everything, [(joined(exchanged), {})]))
        for part in self._pending:  # once more, now that the others are in place
            others = [other for other in everything if other is not part]
            ranked = ranked.best(_KEPT, self._added(part, others, ranked.best(1).starts))
        return self._sorted(ranked.starts)

    def _lone(self, part: Part) -> Starts:
        """Every guess allows for an offset or a slope by itself."""
        terms, blank = sum(len(other.model.parameters) for other in self._settled), self._blank()
        view = self._view(part, self._shown.y, backgrounds=(terms,), is_counts=self._cost_kind == "poisson")
        tried = [(blank, self._named(part, family)) for family in part.model.guess(view)]  # type: ignore[misc]
        if len(tried) == 1 and all(np.shape(values)[1:] in ((), (1,)) for values in tried[0][1].values()):
            only = {name: np.broadcast_to(values, (self._seen.n_fits, 1)) for name, values in tried[0][1].items()}
            return blank | {name: np.where(np.isfinite(each), each, 1.0) for name, each in only.items()}
        if view.is_counts:  # the model is whole, so it can be judged by the likelihood
            self._seen = dataclasses.replace(
                self._seen, request=dataclasses.replace(self._seen.request, estimator="poisson")
            )
        ranked = self._polished([*self._settled, part], tried, is_lone=True)
        return ranked.starts if len(tried) == 1 else ranked.best(_KEPT).starts

    def starts(self) -> Starts:
        """Candidates for each fit, the best first."""
        if not self._pending:
            return self._blank()
        part, names = self._pending[0], [other.model.name for other in self._settled]
        is_lone = len(self._pending) == 1 and names in ([], ["constant"], ["linear"])
        found = self._lone(part) if is_lone and self._factors[part.symbol] is number(1.0) else self._searched()
        for partial in self._partials.values():
            partial.close()
        if self._cost_kind == "linear" or (self._cost_kind == "poisson" and self._seen.cost_kind != "poisson"):
            # The solver finds these again, with all the points and the given starts. Under a loss it would see spikes.
            found |= {
                name: np.full_like(found[name], np.nan) for name in self._unknown.intersection(self._parameters.linear)
            }
        return found
