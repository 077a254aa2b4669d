"""A term's values and derivatives, from its kernel or from Python."""

from __future__ import annotations

from fitd.fitting.residuals.core.integration import integrate
from fitd.fitting.residuals.structs import Call, Flow, Term
from fitd.native.jit import call_source, compiled, reader_of
from fitd.native.layout import LANES, Matrix, Vector
from fitd.native.vectors import copy, fill

call_at, _flow_at = reader_of(Call), reader_of(Flow)


@compiled
def whole_lanes(count: int) -> int:
    return (count + LANES - 1) // LANES * LANES


@compiled
def evaluate(term: Term, order: int, p: Vector, data: Matrix, size: int, out: Matrix) -> bool:
    call = call_at(term.calls, order)
    for k in range(term.n_gathered):
        term.scalars[k] = p[int(term.places[k])]
    if term.is_python:
        term.scalars[term.n_gathered] = 0.0
    if call.n_flows:
        for k in range(call.n_columns):
            copy(data[k], call.columns[k], size)
        data = call.columns
    for number in range(call.n_flows):
        flow = _flow_at(call.flows, number)
        call_source(flow.arguments, term.scalars, data, 0, whole_lanes(size), flow.given, 0)
        integrate(flow, size, data)
    call_source(call.source, term.scalars, data, 0, whole_lanes(size), out, 0)
    return not term.is_python or term.scalars[term.n_gathered] != 0


@compiled
def evaluate_into(
    term: Term, order: int, n: int, p: Vector, data: Matrix, size: int, scratch: Matrix, out: Matrix
) -> bool:
    """With a row for each of the n derivatives that the solver wants, and then the values."""
    if not evaluate(term, order, p, data, size, scratch):
        return False
    call = call_at(term.calls, order)
    for j in range(n):
        if call.slots[j] >= 0:
            copy(scratch[int(call.slots[j])], out[j], size)
        else:
            fill(out[j], 0.0, size)
    copy(scratch[call.n_slopes], out[n], size)
    return True
