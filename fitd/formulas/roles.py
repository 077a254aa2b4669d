"""What each nonlinear parameter does to a formula: it places, stretches or turns something along a variable."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from fitd.formulas.expression import ZERO, Expr, call, symbols, walk
from fitd.formulas.functions import CONDITIONS
from fitd.formulas.interpret import evaluate

_WAVES = {"sin", "cos", "tan"}
_LOGARITHMS = {"log", "log2", "log10"}
_ROOTS = {"sqrt", "cbrt"}
_KINKS = {"abs", "sign"}
_PASSING = {"neg", "real", "imag", "conj", "and", "or"}
_COMPARING = {*CONDITIONS, "min", "max"} - _PASSING


class Role(IntEnum):
    """Each says what sets a natural value. Of several that fit a parameter, the first holds."""

    ANGLE = 0  # it turns axes
    POSITION = 1  # its site is 0 at some point of the data
    CROSSING = 2  # its site is 1 there: x/x₀ in a logarithm, or ω₀²/x² in a resonance
    EXPONENT = 3
    FREQUENCY = 4  # its site is a phase, which advances by some cycles over the data
    SCALE = 5  # its site changes by 1 over some distance
    BALANCE = 6  # its site, a ratio of two terms, is 1 at some distance
    PHASE = 7  # its site is a phase, anywhere in a cycle
    OFFSET = 8  # a position in a term with other parameters
    OTHER = 9
    RATE = 10  # in a differential equation, in unknown units of x and y
    LEVEL = 11  # in an initial value


PLACING = Role.POSITION, Role.CROSSING, Role.OFFSET
SIZING = Role.FREQUENCY, Role.SCALE, Role.BALANCE


class Site(NamedTuple):
    role: Role
    expr: Expr = ZERO
    is_pole: bool = False  # the model is singular at the position, which so lies outside the data


class _Within(NamedTuple):
    """What consumes a node. A sum reads `direct`; a factor reads `role` and `argument`."""

    direct: str = ""  # "wave", "pole" or "plain", if the node is the argument but for a factor
    role: Role = Role.OTHER
    argument: Expr = ZERO


def generic(names: Collection[str], seed: int = 0) -> dict[str, float]:
    """Values near 1 at which nothing cancels by chance."""
    return dict(zip(sorted(names), np.random.default_rng(seed).uniform(0.6, 1.4, len(names)).tolist(), strict=True))


def _addends(node: Expr) -> list[Expr]:
    found, left = [], [(node, False)]
    while left:
        node, is_negative = left.pop()
        if node.op in ("+", "-"):
            left += (node.args[1], is_negative != (node.op == "-")), (node.args[0], is_negative)
        elif node.op == "neg":
            left.append((node.args[0], not is_negative))
        else:
            found.append(-node if is_negative else node)
        if len(found) > 1000:  # shared sums can unfold without end
            return [*found, *(-node if is_negative else node for node, is_negative in left)]
    return found


class _Reader:
    def __init__(self, expr: Expr, variables: Collection[str], names: Collection[str]) -> None:
        self._variables, self._varying, self._inside = variables, set[Expr](), dict[Expr, frozenset[str]]()
        self.offers: dict[str, tuple[tuple[int, int], Site]] = {}
        for node in walk(expr):
            is_symbol = node.op == "symbol"
            own = frozenset([node.value] if is_symbol and node.value in names else [])
            self._inside[node] = own.union(*(self._inside[arg] for arg in node.args))
            if (is_symbol and node.value in variables) or not self._varying.isdisjoint(node.args):
                self._varying.add(node)
            elif node.op in _WAVES:
                self._offer(self._inside[node], Site(Role.ANGLE))
        self._names, seen, left = names, set(), [(expr, _Within())]
        while left:
            if (step := left.pop()) not in seen and self._varies(step[0]):
                seen.add(step)
                left += reversed(list(self._visit(*step)))

    def _varies(self, node: Expr) -> bool:
        return node in self._varying if node in self._inside else not symbols(node).isdisjoint(self._variables)

    def _held(self, node: Expr) -> frozenset[str]:
        return self._inside[node] if node in self._inside else frozenset(symbols(node).intersection(self._names))

    def _offer(self, names: Collection[str], site: Site) -> None:
        rank = site.role, len(symbols(site.expr))
        for name in names:
            if name not in self.offers or rank < self.offers[name][0]:
                self.offers[name] = rank, site

    def _terms(self, node: Expr, depth: int = 4) -> list[Expr]:
        """The addends, with constant factors multiplied in."""
        found = []
        for term in _addends(node):
            sign, term = (-1.0, term.args[0]) if term.op == "neg" else (1.0, term)
            left, right = term.args if depth and term.op in ("*", "/") else (None, None)
            if left is not None and right is not None and not self._varies(right):
                found += [sign * call(term.op, each, right) for each in self._terms(left, depth - 1)]
            elif left is not None and right is not None and term.op == "*" and not self._varies(left):
                found += [sign * left * each for each in self._terms(right, depth - 1)]
            else:
                found.append(sign * term)
        return found

    def _parted(self, terms: list[Expr], name: str) -> tuple[Expr, Expr]:
        """The sum of the terms that hold the name, and of the rest."""
        own, rest = ZERO, ZERO
        for term in terms:
            own, rest = (own + term, rest) if name in self._held(term) else (own, rest + term)
        return own, rest

    def _opposes(self, own: Expr, rest: Expr) -> bool:
        """Whether the two can cancel where the parameters and the variables are positive."""
        ratio = evaluate([own / rest], generic(symbols(own, rest)))[0]
        return bool(ratio.real < 0 and ratio.imag == 0)

    def _factor(self, node: Expr, within: _Within) -> None:
        for name in self._held(node) if within.role != Role.OTHER else ():
            own, rest = self._parted(self._terms(within.argument), name)
            self._offer(
                [name], Site(within.role, own / rest if within.role == Role.BALANCE and rest is not ZERO else own)
            )

    def _sum(self, node: Expr, within: _Within) -> Iterator[tuple[Expr, _Within]]:
        addends = _addends(node)
        for name in self._held(node) if within.direct else ():
            own, rest = self._parted(addends, name)
            along = sum((each for each in addends if self._varies(each)), ZERO)
            if rest is ZERO:
                continue
            if self._varies(own):
                if within.direct == "plain" and self._held(node) == {name} and self._opposes(own, rest):
                    self._offer([name], Site(Role.CROSSING, own / rest))
            elif within.direct == "wave":
                self._offer([name], Site(Role.PHASE, within.argument))
            elif own.is_complex != along.is_complex or (within.direct == "pole" and not self._opposes(own, along)):
                self._offer([name], Site(Role.BALANCE, own / rest))
            elif self._held(own) != {name}:
                self._offer([name], Site(Role.OFFSET, node))
            elif _is_affine(own, name):
                self._offer([name], Site(Role.POSITION, node, within.direct == "pole"))
            else:
                self._offer([name], Site(Role.CROSSING, own / rest))
        yield from ((each, within._replace(direct=within.direct and "plain")) for each in addends)

    def _singular(self, node: Expr, within: _Within, is_homogeneous: bool) -> tuple[Expr, _Within]:
        """A denominator, a root or a base. One that only passes its size on leaves the scale to what consumes it."""
        terms = self._terms(node)
        if is_homogeneous and (len(terms) == 1 or (within.role != Role.OTHER and all(map(self._varies, terms)))):
            return node, within._replace(direct="pole")
        return node, _Within("pole", Role.BALANCE, node)

    def _visit(self, node: Expr, within: _Within) -> Iterator[tuple[Expr, _Within]]:
        op, args = node.op, node.args
        if op in ("+", "-"):
            yield from self._sum(node, within)
        elif op in _KINKS or (op == "*" and args[0] is args[1]):
            yield args[0], within._replace(direct="pole" if within.direct == "pole" else "plain")
        elif op == "/" and self._varies(args[1]):
            self._factor(args[0], within) if not self._varies(args[0]) else (yield args[0], within)
            yield self._singular(args[1], within, True)
        elif op in ("*", "/", "where") or op in _PASSING:
            for arg in args:
                self._factor(arg, within) if not self._varies(arg) else (yield arg, within)
        elif op == "state":
            for number, arg in enumerate(args[4:]):
                self._offer(self._held(arg), Site(Role.LEVEL if number in args[0].value.levels else Role.RATE, args[3]))
        elif op in _COMPARING:
            yield args[0] - args[1], within._replace(direct="plain")
        elif op in _ROOTS or op == "hypot":
            yield self._singular(args[0] if op in _ROOTS else args[0] * args[0] + args[1] * args[1], within, True)
        elif op == "pow" and self._varies(args[1]):
            yield args[1], _Within("plain", Role.SCALE, args[1] * call("log", args[0]))
        elif op == "pow":
            self._offer(self._held(args[1]), Site(Role.EXPONENT))
            yield self._singular(args[0], within, not self._held(args[1]))
        elif op in _LOGARITHMS:
            yield args[0], _Within("pole", Role.CROSSING if len(self._terms(args[0])) == 1 else Role.BALANCE, args[0])
        else:
            direct, role = ("wave", Role.FREQUENCY) if op in _WAVES else ("plain", Role.SCALE)
            yield from ((arg, _Within(direct, role, arg)) for arg in args)


def _is_affine(expr: Expr, name: str) -> bool:
    low, middle, high = evaluate([expr], generic(symbols(expr)) | {name: np.array([0.5, 1.5, 2.5])})[0]
    return bool(abs(high - 2 * middle + low) < 1e-9 * abs(high - low))


def sites_of(expr: Expr, variables: Collection[str], names: Collection[str]) -> dict[str, Site]:
    """For each of `names` that the formula holds."""
    offers, held = _Reader(expr, variables, names).offers, symbols(expr)
    sites = {name: offers[name][1] if name in offers else Site(Role.OTHER) for name in names if name in held}
    shifts = Role.OFFSET, Role.PHASE
    return {
        name: Site(Role.OTHER) if site.role in shifts and not _is_affine(site.expr, name) else site
        for name, site in sites.items()
    }
