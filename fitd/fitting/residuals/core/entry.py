"""The solver's sources for residuals in segments: model, response, weights and loss, each in turn."""

from __future__ import annotations

import math

from fitd.fitting.residuals.core.calling import call_at, evaluate, evaluate_into, whole_lanes
from fitd.fitting.residuals.core.convolution import convolve, sample_response
from fitd.fitting.residuals.core.limits import censor
from fitd.fitting.residuals.core.moving import at_nearest_points, average
from fitd.fitting.residuals.core.rowwise import despike, median_sizes, row_sums
from fitd.fitting.residuals.structs import (
    FIRST_COLUMN,
    MODEL_ROW,
    NODES,
    RAW_ROW,
    Count,
    Order,
    Response,
    Segment,
    Stages,
)
from fitd.native.jit import (
    call_source,
    columns_from,
    compiled,
    entry_point,
    matrix_of,
    reader_of,
    spread,
    store,
)
from fitd.native.layout import LANES, Matrix, Vector
from fitd.native.vectors import add_multiple, copy, dot, fill, multiply
from fitd.solver.structs import OBSERVED, RAW, ROW_COST, ROW_WEIGHT, WEIGHT, WORKING

_segment_at, _count_at = reader_of(Segment), reader_of(Count)


@compiled
def _add_line(response: Response, factor: float, places: Vector, size: int, target: Vector) -> None:
    if size == response.bins * response.parts:
        add_multiple(factor, response.line, target, target, size)
    else:
        for i in range(size):
            target[i] += factor * response.line[int(places[i])]


@compiled
def _add_convolved(response: Response, order: int, n: int, p: Vector, places: Vector, size: int, out: Matrix) -> bool:
    signals, shifts = response.signals, response.shifts
    if not evaluate(response.signal, order, p, response.lags, NODES * response.parts * response.bins, signals):
        return False
    evaluate(response.shift, order, p, response.lags, 1, shifts)
    signal, shift = call_at(response.signal.calls, order), call_at(response.shift.calls, order)
    if not abs(shifts[shift.n_slopes][0]) < math.inf:
        fill(out[n], math.nan, size)
        return True
    first, end = sample_response(response, shifts[shift.n_slopes][0], shift.n_slopes > 0)
    for j in range(n + 1):
        row = signal.n_slopes if j == n else int(signal.slots[j])
        if row >= 0:
            convolve(response, signals[row], False, first, end)
            _add_line(response, 1.0, places, size, out[j])
    if shift.n_slopes > 0:
        convolve(response, signals[signal.n_slopes], True, first, end)
        for j in range(n):
            if shift.slots[j] >= 0:
                _add_line(response, shifts[int(shift.slots[j])][0], places, size, out[j])
    return True


@compiled
def _whiten(segment: Segment, values: Vector, size: int) -> None:
    """Solve L·z = values, for each part of the data."""
    for number in range(1 + (size > segment.n_whitened)):
        part = values.after(number * segment.n_whitened)
        for i in range(segment.n_whitened):
            row, whole = segment.whitening[i], i - i % LANES
            known = dot(row, part, whole)
            for k in range(whole, i):
                known += row[k] * part[k]
            part[i] = (part[i] - known) / row[i]


@compiled
def _fill_segment(
    stages: Stages, segment: Segment, order: int, n: int, p: Vector, data: Matrix, size: int, out: Matrix
) -> bool:
    """It writes whole lanes, past its end, where the next segment then overwrites."""
    weights = data[WEIGHT]
    if segment.n_nodes:
        is_sound = average(segment, order, n, p, data, size, stages.scratch, out)
    elif segment.n_moved:
        is_sound, weights = at_nearest_points(segment, order, n, p, data, size, stages.scratch, out), segment.spare[0]
    else:
        is_sound = evaluate_into(segment.term, order, n, p, data, size, stages.scratch, out)
    if not is_sound:
        return False
    if segment.response.bins and not _add_convolved(segment.response, order, n, p, data[FIRST_COLUMN], size, out):
        return False
    if stages.loss:
        copy(out[n], data[MODEL_ROW], size)
    add_multiple(-1.0, data[OBSERVED], out[n], out[n], size)
    for j in range(n + 1):
        if segment.n_whitened:
            _whiten(segment, out[j], size)
        else:
            multiply(out[j], weights, out[j], size)
    return True


@compiled
def _assemble(stages: Stages, order: int, n: int, p: Vector, data: Matrix, out: Matrix) -> int:
    m, first = _count_at(stages.count, 0).m, 0
    for number in range(stages.n_segments):
        segment = _segment_at(stages.segments, number)
        size = segment.size - (stages.most - m if number == 0 else 0)
        if not _fill_segment(stages, segment, order, n, p, columns_from(data, first), size, columns_from(out, first)):
            return 1
        first += size
    height = n + 1
    if stages.loss and order != Order.BASIS.value:
        copy(out[n + RAW], data[RAW_ROW], m)
        call_source(stages.loss, p, data, 0, whole_lanes(m), out.below(n + ROW_WEIGHT), 0)
        for i in range(m - stages.n_tail, m):
            raw = out[n + RAW][i]
            out[n + ROW_WEIGHT][i], out[n + ROW_COST][i] = 1.0, raw * raw
        copy(out[n + RAW], out[n + WORKING], m)
        first = 0
        for number in range(stages.n_segments - stages.n_tail):
            segment = _segment_at(stages.segments, number)
            size = segment.size - (stages.most - m if number == 0 else 0)
            if segment.limit_row:
                own, rows = columns_from(data, first), columns_from(out.below(n), first)
                censor(own, own[segment.limit_row], size, stages.is_counts, p[stages.scale_place], rows)
            first += size
        height += ROW_COST
    for j in range(height):
        store(out[j], m, spread(0.0))
    return 0


@entry_point
def values(p: Vector, data: Vector, stride: int, count: int, out: Vector, out_stride: int, stages: Stages) -> int:
    return _assemble(stages, Order.VALUES.value, 0, p, matrix_of(data, stride), matrix_of(out, out_stride))


@entry_point
def jacobian(p: Vector, data: Vector, stride: int, count: int, out: Vector, out_stride: int, stages: Stages) -> int:
    return _assemble(
        stages, Order.JACOBIAN.value, stages.n_free, p, matrix_of(data, stride), matrix_of(out, out_stride)
    )


@entry_point
def basis(p: Vector, data: Vector, stride: int, count: int, out: Vector, out_stride: int, stages: Stages) -> int:
    return _assemble(stages, Order.BASIS.value, stages.n_linear, p, matrix_of(data, stride), matrix_of(out, out_stride))


ENTRY_POINTS = values, jacobian, basis, row_sums, median_sizes, despike
