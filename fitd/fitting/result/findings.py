"""What the checks have found in a single fit, and what they have done to it, in words."""

from __future__ import annotations

import numpy as np

from fitd.fitting.check import Checked
from fitd.fitting.check.misfit import SLIGHT
from fitd.fitting.plan import Plan
from fitd.fitting.result.wording import listed, warning
from fitd.fitting.review.curvature import REACH
from fitd.solver.solutions import Solutions
from fitd.values.codes import Doubt, Note
from fitd.values.record import FitWarning


def _values(plan: Plan, found: Solutions, names: tuple[str, ...]) -> str:
    return ", ".join(f"{name} = {found.p[0, plan.parameters.place[name]]:.6g}" for name in names[:8])


def _of_parameters(plan: Plan, checked: Checked, code: Doubt, names: tuple[str, ...]) -> str:
    review, profile = checked.review, f"profile={list(names[:12])}".replace("'", '"')
    if code == Doubt.NO_SIGNAL and checked.found.dof[0] < 5 and not plan.absolute_sigma:
        return (
            f"so few points say too little of the noise, which alone could give {listed(names)} with a probability of "
            f"{review.chance[0]:.2g}: give sigma, or more points"
        )
    if code == Doubt.NO_SIGNAL:
        return (
            f"noise alone would give such a feature with a probability of {review.chance[0]:.2g}, so do not use "
            f"{listed(names)}: drop the feature, or fix its position and shape to get a limit on its size"
        )
    if code == Doubt.BETTER_MINIMUM and review.other is None:
        return (
            "the start is on a real feature, but a stronger one draws the fit away, and that one is given: "
            "add a component, or exclude the other feature"
        )
    if code == Doubt.BETTER_MINIMUM:
        return (
            f"the start is on a real feature, which is kept, but χ² falls from {checked.found.cost[0]:.6g} to "
            f"{review.other.cost[0]:.6g} at {_values(plan, review.other, names)}: start from minima[0] for that, "
            "add a component, or exclude the other feature"
        )
    if code == Doubt.ERRORS_UNRELIABLE:
        cause = "a centre or a midpoint lies at the edge of the data or beyond, and " * bool(review.is_outside[0])
        return (
            f"{cause}the errors of {listed(names)} are too small on one side: {REACH:g} errors away, the model still "
            f"fits; take intervals from {profile}"
        )
    if code == Doubt.UNDERSAMPLED:
        return (
            f"the feature is narrower than the distance between points, so the errors of {listed(names)} cannot be "
            f"believed: sample more finely, or take intervals from {profile}"
        )
    return (
        f"the bins are about as wide as the feature, which biases {listed(names)} by more than their errors: "
        "give bin_width=, or use finer bins"
    )


def findings_of(plan: Plan, checked: Checked) -> list[FitWarning]:
    found = []
    for code, concerned in checked.concerns.items():
        free = {name for name, holds in zip(plan.parameters.free, concerned[0], strict=True) if holds}
        names = tuple(name for name in plan.parameters.names if name in free)
        found.append(warning(code, _of_parameters(plan, checked, code, names), names))
    if np.any(checked.findings.get(Doubt.CLIPPED)):
        y = plan.rows[0].y.real
        top, bottom = np.count_nonzero(y == y.max()), np.count_nonzero(y == y.min())
        message = f"{top} values of y are at their highest, {y.max():g}, so the data look clipped: give saturation="
        message += f"{y.max():g}, or leave those points out"
        if top < 2 or (bottom > 2 * top and top < 4):
            message = f"{bottom} values of y are at their lowest, {y.min():g}, so the data look clipped: leave them out"
        found.append(warning(Doubt.CLIPPED, message))
    if np.any(checked.findings.get(Doubt.SQRT_SIGMA)):
        message = (
            f"sigma is the square root of y, which at so few counts pulls the fit down by about {checked.bias[0]:.2g} "
            'errors: use estimator="poisson" and no sigma'
        )
        found.append(warning(Doubt.SQRT_SIGMA, message))
    return found


def notes_of(plan: Plan, checked: Checked) -> tuple[FitWarning, ...]:
    messages = {
        Note.RESCUED: lambda: (
            f"the start led to a poorer fit, with χ² = {checked.review.first.cost[0]:.6g}; a search found this one"
        ),
        Note.RELABELLED: lambda: (
            "of the values that give this curve, those with the start's signs, order and alias are given"
        ),
        Note.SLIGHT_MISFIT: lambda: (
            f"the misfit is under {100 * SLIGHT:g} % of the signal, and is not held against the fit"
        ),
    }
    return tuple(warning(code, messages[code]()) for code, holds in checked.notes.items() if holds[0])
