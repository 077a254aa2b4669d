"""Profile-likelihood intervals: how far a parameter can move, with the others refitted, before χ² rises too much."""

from __future__ import annotations

import math

import numpy as np

from fitd.errors import name_all
from fitd.fitting.result.curves import coverage_factor
from fitd.fitting.result.wording import warning
from fitd.fitting.runs.runner import Runner
from fitd.fitting.solve import Solved
from fitd.fitting.solve.ties import Fence
from fitd.solver.presets import scouting_ladder
from fitd.solver.solutions import Solutions
from fitd.values.codes import Doubt, Stop
from fitd.values.record import FitWarning

_MOST_STRIDES = 40


class _Walk:
    """One parameter's profile on one side. Heights are √(rise of χ²), in standard errors."""

    def __init__(self, runner: Runner, fence: Fence | None, best: Solutions, j: int, direction: int) -> None:
        plan = runner.problem.plan
        self._runner, self._best, self._j, self._direction = runner, best, j, direction
        self._fence, self._blocked = fence, set[float]()  # the distances that take a tie out of its bounds
        self._ladder = scouting_ladder(plan.request.options, plan.n_parameters)
        self._lower, self._upper = plan.values.lower[0], plan.values.upper[0]
        self.room = abs((self._upper if direction > 0 else self._lower)[j] - best.p[0][j])
        self._seen: dict[float, tuple[float, np.ndarray]] = {0.0: (0.0, best.p[0])}
        self.least_cost = best.cost[0]

    def value(self, distance: float) -> float:
        moved = self._best.p[0][self._j] + self._direction * distance
        return float(min(max(moved, self._lower[self._j]), self._upper[self._j]))

    def height(self, distance: float) -> float:
        if distance not in self._seen:
            best, j = self._best, self._j
            lower, upper = self._lower.copy(), self._upper.copy()
            lower[j] = upper[j] = self.value(distance)
            nearest = self._seen[max(seen for seen in self._seen if seen < distance)][1]
            along = nearest.copy()
            if best.errors[0, j] > 0:  # the others follow as the covariance says
                along[: best.n] += best.covariance[0, j] / best.covariance[0, j, j] * (lower[j] - nearest[j])
            cost, p = math.inf, nearest
            self._runner.problem.put_bounds(lower[None], upper[None])
            for start in along, nearest.copy():
                start[: len(lower)] = start[: len(lower)].clip(lower, upper)
                end = self._runner.solve(self._ladder, start[None], brief=True)
                if self._fence and end.stop[0] != Stop.NOT_FINITE:
                    end, is_blocked = self._fence.kept(self._ladder, end, lower[None], upper[None])
                    self._blocked |= {distance} if is_blocked else set()
                if end.stop[0] != Stop.NOT_FINITE and end.cost[0] < cost:
                    cost, p = end.cost[0], end.p[0]
            self.least_cost = min(self.least_cost, cost)
            self._seen[distance] = min(math.sqrt(max(cost - best.cost[0], 0.0) / best.variance[0]), 1e3), p
        return self._seen[distance][0]

    def end(self, height: float) -> tuple[float, bool]:
        """The parameter's value where the profile reaches `height`, and whether it does."""
        from scipy.optimize import brentq

        error, size = self._best.errors[0, self._j], abs(self._best.p[0][self._j])
        near, far = 0.0, min(height * error if error > 0 else 1e-3 * (size or 1.0), self.room)
        for _ in range(_MOST_STRIDES):
            reached = self.height(far)
            if reached >= height:
                crossing = brentq(lambda at: self.height(at) - height, near, far, xtol=1e-5 * far)
                is_smooth = abs(self.height(crossing) - height) < 0.1 * height  # not the edge of the model's domain
                return self.value(crossing), is_smooth and crossing not in self._blocked
            if far == self.room or self._runner.stopped:
                break
            near, far = far, min(far * min(1.1 * height / max(reached, 1e-9), 4.0), self.room)
        return self.value(self.room), False


def profile_intervals(solved: Solved) -> tuple[dict[str, tuple[float, float]], list[FitWarning]]:
    """An end that the profile never reaches is the parameter's bound, or infinite. NaN: it could not be followed."""
    runner, best = solved.runners[0], solved.found
    plan = runner.problem.plan
    fence = Fence(runner, solved.free) if plan.values.bounds_of_tied else None
    height = coverage_factor(plan, best)
    intervals, unbounded, least_cost = {}, [], best.cost[0]
    for name in plan.values.profile:
        intervals[name], is_closed = (math.nan, math.nan), False
        if best.converged[0] and best.variance[0] > 0 and math.isfinite(height) and not runner.stopped:
            walks = [_Walk(runner, fence, best, plan.parameters.place[name], direction) for direction in (-1, 1)]
            (low, closed_below), (high, closed_above) = (walk.end(height) for walk in walks)
            least_cost = min(least_cost, *(walk.least_cost for walk in walks))
            if not runner.stopped:
                intervals[name], is_closed = (low, high), closed_below and closed_above
        if not is_closed:
            unbounded.append(name)
    found = []
    if unbounded:
        message = f"the profile of {name_all(unbounded)} does not close: it ends on a bound or a jump, or not at all"
        if any(math.isnan(intervals[name][0]) for name in unbounded):
            message = f"the profile of {name_all(unbounded)} needs a converged fit with errors, and time to finish"
        found.append(warning(Doubt.PROFILE_OPEN, message, tuple(unbounded)))
    if least_cost < best.cost[0] - 0.01 * best.variance[0]:
        message = f"a profile passed a lower χ², {least_cost:.6g}, so this is not the best minimum; try a search"
        found.append(warning(Doubt.SEVERAL_MINIMA, message))
    return intervals, found
