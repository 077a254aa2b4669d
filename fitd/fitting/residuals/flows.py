"""Differential equations as the compiled integrator takes them: kernels, tables and scratch space."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fitd.fitting.residuals.structs import BLOCKS, RADAU_STAGES, Flow, Row
from fitd.formulas.derivatives import gradient
from fitd.formulas.expression import ZERO, Expr, call, substitute, symbol, symbols, walk, where
from fitd.formulas.systems import TIME, System, argument_name, state_name
from fitd.native.arrays import whole_lanes
from fitd.native.layout import c_type
from fitd.values.limits import Limits

PRECISION = 1e-9  # about the relative error of a state
_MOST_WORK = 2e9  # operations of one integration, so that a fit can be stopped within seconds
_JUMPS = {"<", "<=", ">", ">=", "sign"}


def column_name(number: int) -> str:
    return f"#state{number}"


@functools.lru_cache(maxsize=512)
def without_states(outputs: tuple[Expr, ...]) -> tuple[tuple[Expr, ...], tuple[Expr, ...]]:
    """The outputs with a column in place of each state or sensitivity; and those, in the columns' order."""
    new, states = dict[Expr, Expr](), list[Expr]()
    for node in walk(*outputs):
        if node.op == "state":
            new[node] = symbol(column_name(len(states)))
            states.append(node)
        else:
            args = tuple(new[arg] for arg in node.args)
            new[node] = node if args == node.args else call(node.op, *args)
    return tuple(new[output] for output in outputs), tuple(states)


def _breaks(system: System) -> list[Expr]:
    """The times at which a condition on the time alone changes. No step may cross one, or it could miss a pulse."""
    found, states = dict[Expr, None](), {state_name(number) for number in range(len(system.rates))}
    for node in walk(*system.rates):
        if node.op in _JUMPS and TIME in (held := symbols(node)) and held.isdisjoint(states):
            difference = node.args[0] - (node.args[1] if node.args[1:] else ZERO)
            (slope,) = gradient(difference, [TIME])
            if slope is not ZERO and TIME not in symbols(slope):
                found[-substitute(difference, {TIME: 0.0}) / slope] = None
    return list(found)


class _Code(NamedTuple):
    scalars: tuple[str, ...]
    columns: tuple[str, ...]
    initials: tuple[Expr, ...]
    rates: tuple[Expr, ...]
    slopes: tuple[Expr, ...]
    entries: np.ndarray
    operations: int


@functools.lru_cache(maxsize=128)
def _code(system: System, by: tuple[int, ...]) -> _Code:
    """One call gives the whole of S′ = J·S + ∂f/∂a, with a sensitivity in each lane after the first."""
    states, varied = [state_name(k) for k in range(len(system.rates))], [argument_name(k) for k in by]
    columns = [*(f"{name}'s lanes" for name in states), *(f"#lane{lane}" for lane in range(1 + len(by)))]
    is_first, factors = symbol(columns[len(states)]), [*columns[: len(states)], *columns[len(states) + 1 :]]

    def in_lanes(expr: Expr) -> Expr:
        pairs = zip(gradient(expr, [*states, *varied]), factors, strict=True)
        terms = (call("times", slope, symbol(factor)) for slope, factor in pairs if slope is not ZERO)
        return where(is_first, expr, sum(terms, ZERO)) if by else expr

    jacobian = {(i, j): slope for i, rate in enumerate(system.rates) for j, slope in enumerate(gradient(rate, states))}
    jacobian = {place: slope for place, slope in jacobian.items() if slope is not ZERO}
    rates = tuple(map(in_lanes, system.rates))
    return _Code(
        (TIME, *map(argument_name, range(system.n_arguments)), *states),
        tuple(columns),
        tuple(map(in_lanes, (*system.initials, *_breaks(system)))),
        rates,
        (*jacobian.values(), ZERO),
        np.array([*jacobian, (0, 0)]),
        len(walk(*rates)),
    )


@functools.cache
def _tables() -> np.ndarray:
    """Dormand and Prince's pair as SciPy has it, and Radau IIA from its definition; Hairer & Wanner, section IV.8."""
    from scipy.integrate import RK45

    s, table = RADAU_STAGES, np.zeros((Row.END, 8))

    def put(first: int, values: Any) -> None:
        values = np.atleast_2d(values)
        table[first : first + len(values), : values.shape[1]] = values

    for row, values in (Row.A, RK45.A), (Row.A + 6, RK45.B), (Row.C, [*RK45.C, 1]), (Row.E, RK45.E), (Row.P, RK45.P.T):
        put(row, values)
    nodes = (np.sort(np.polynomial.legendre.legroots([*[0] * (s - 1), -1, 1]).real) + 1) / 2
    powers = np.arange(1, s + 1)
    polynomial = np.linalg.inv(nodes[:, None] ** powers)  # from the stages' increments to its coefficients
    inverse = (powers * nodes[:, None] ** (powers - 1)) @ polynomial
    roots, vectors = np.linalg.eig(inverse)
    kept = sorted(np.flatnonzero(roots.imag > -1e-9), key=lambda k: roots[k].imag)  # the real one first
    into, back = np.linalg.inv(vectors)[kept], vectors[:, kept].T * np.array([[1], [2], [2]])
    for row, values in (Row.NODES, nodes), (Row.POLYNOMIAL, polynomial), (Row.INVERSE, inverse):
        put(row, values)
    for row, values in (Row.ROOTS, roots[kept][None]), (Row.INTO, into), (Row.BACK, back):
        put(row, np.vstack([values.real, values.imag]))
    return table


def _describe(flow: Any, system: System, by: tuple[int, ...], size: int, limits: Limits, terms: Any) -> None:
    code, n, lanes = _code(system, by), len(system.rates), 1 + len(by)
    flow.n, flow.lanes, flow.width, flow.origin = n, lanes, whole_lanes(lanes), system.origin
    work = 10 * code.operations * flow.width + 40 * n * n * flow.width + n**3
    flow.most_steps = min(limits.max_integration_steps, max(int(_MOST_WORK / work), 2000))
    flow.initials, flow.rates, flow.slopes = (
        terms.source(outputs, code.scalars, code.columns) for outputs in (code.initials, code.rates, code.slopes)
    )
    flow.n_arguments, flow.n_breaks, flow.n_entries = system.n_arguments, len(code.initials) - n, len(code.entries) - 1
    flow.entries, flow.tables, flow.by = terms.matrix(code.entries), terms.matrix(_tables()), terms.vector([0, *by])
    flow.columns = terms.matrix(np.vstack([np.zeros((n, flow.width)), np.eye(lanes, flow.width)]))
    flow.scalars, flow.order, flow.floors = (terms.scratch(1, each)[0] for each in (len(code.scalars), size, lanes))
    flow.given, flow.begun = terms.scratch(system.n_arguments + 1, size), terms.scratch(len(code.initials), lanes)
    flow.blocks = terms.vector(np.zeros(BLOCKS * n * flow.width)), flow.width
    flow.factors, flow.pivots = terms.scratch(7 * n, n), terms.scratch(3, n)
    flow.jacobian_entries = terms.scratch(len(code.slopes), 1)


def flows_of(
    states: Sequence[Expr], scalars: tuple[str, ...], columns: tuple[str, ...], size: int, limits: Limits, terms: Any
) -> Any:
    """An array of `Flow` that fills the columns of these states, after the term's own. `terms` owns their parts."""
    groups: dict[tuple[Expr, ...], list[int]] = {}
    for number, state in enumerate(states):
        groups.setdefault((state.args[0], *state.args[3:]), []).append(number)
    flows = (c_type(Flow) * len(groups))()
    for flow, ((owner, time, *arguments), numbers) in zip(flows, groups.items(), strict=True):
        wanted = [(int(states[k].args[1].value), int(states[k].args[2].value), len(columns) + k) for k in numbers]
        by = tuple(sorted({each for _, each, _ in wanted} - {-1}))
        _describe(flow, owner.value, by, size, limits, terms)
        flow.arguments, flow.n_wanted = terms.source((*arguments, time), scalars, columns), len(wanted)
        flow.wanted = terms.matrix(np.array([(state, (-1, *by).index(each), column) for state, each, column in wanted]))
    return flows
