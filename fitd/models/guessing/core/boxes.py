"""Running sums give the least-squares fit of a box of every place and length, at a cost linear in the points."""

from __future__ import annotations

from fitd.models.guessing.core.background import FREE_ROW, LEFT, LEVEL, LINE, SQUARED_WEIGHT, take_background
from fitd.models.guessing.structs import Boxes, BoxSettings, Task
from fitd.native.jit import compiled, view_of

_SUM, _WEIGHT, _LINE, _EDGE = FREE_ROW, FREE_ROW + 1, FREE_ROW + 2, FREE_ROW + 3
_settings_of, _boxes_of = view_of(BoxSettings), view_of(Boxes)


@compiled
def _run_sums(task: Task, fit: int, n: int) -> None:
    scratch, x = task.scratch, task.x[fit]
    total = weight = line = scratch[_SUM][0] = scratch[_WEIGHT][0] = scratch[_LINE][0] = 0.0
    for i in range(n):
        square = scratch[SQUARED_WEIGHT][i]
        total, weight, line = total + square * scratch[LEFT][i], weight + square, line + square * scratch[LINE][i]
        scratch[_SUM][i + 1], scratch[_WEIGHT][i + 1], scratch[_LINE][i + 1] = total, weight, line
        scratch[_EDGE][i] = (x[max(i - 1, 0)] + x[i]) / 2
    scratch[_EDGE][n] = x[n - 1]


@compiled
def _search(task: Task, fit: int, n: int, anywhere: bool) -> bool:
    """Lengths a quarter apart, each moved along by a sixth of itself. False if no box is usable."""
    scratch, settings, boxes = task.scratch, _settings_of(task.settings[fit]), _boxes_of(task.found[fit])
    sums, weights, lines, edges = scratch[_SUM], scratch[_WEIGHT], scratch[_LINE], scratch[_EDGE]
    of_level, is_step = scratch[LEVEL][0] ** 2, settings.to_the_end != 0
    up = down = 0.0  # the squares that the best of each sign explain
    up_first = down_first = 0
    up_end = down_end = n
    length = 1 if n < 20 else 2  # among many points, a lone one is more likely a spike than a peak
    while length <= n:
        stride, first = max(length // 6, 1), n - length if is_step else 0
        while True:
            end = first + length
            total, weight, line = sums[end] - sums[first], weights[end] - weights[first], lines[end] - lines[first]
            norm = weight - of_level * weight * weight - line * line
            if total * abs(total) > up * norm or total * abs(total) < -down * norm:
                width = edges[end] - edges[first]
                is_near = edges[end] - width / 4 >= settings.low and edges[first] + width / 4 <= settings.high
                if width > 0 and norm > 1e-6 * weight and (anywhere or is_near):
                    if total > 0:
                        up, up_first, up_end = total * total / norm, first, end
                    else:
                        down, down_first, down_end = total * total / norm, first, end
            if end == n:
                break
            first = min(first + stride, n - length)
        length = length + 1 if is_step or length == n else min(max(int(1.25 * length + 0.5), length + 1), n)
    boxes.sign = 1.0 if up >= down else -1.0
    if up < down:
        up_first, up_end, down_first, down_end = down_first, down_end, up_first, up_end
    boxes.middle, boxes.width = (edges[up_first] + edges[up_end]) / 2, edges[up_end] - edges[up_first]
    boxes.other_middle, boxes.other_width = (
        (edges[down_first] + edges[down_end]) / 2,
        edges[down_end] - edges[down_first],
    )
    return max(up, down) > 0


@compiled
def find_boxes(task: Task, fit: int, n: int) -> None:
    take_background(task, fit, n)
    _run_sums(task, fit, n)
    if not _search(task, fit, n, False):
        _search(task, fit, n, True)
