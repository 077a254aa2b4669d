"""Fitting in this process."""

from __future__ import annotations

from typing import Any

from fitd.display.progress import batch_progress
from fitd.fitting.batches import BatchSolver
from fitd.fitting.pipeline import run
from fitd.fitting.plan import make_plan
from fitd.fitting.plan.batch import make_batch_plan
from fitd.result import BatchResult, FitResult, batch_result, fit_result
from fitd.values.arguments import fit_request
from fitd.values.batch_arguments import as_workers, batch_request


def fit(model: Any, x: Any = None, y: Any = None, **keywords: Any) -> FitResult:
    """Fit a model to data. Raises `InvalidRequest` for bad input, and `ModelError` if a Python model raises.

    model: a formula, a registered name, a sum or product of names, or a function `f(x, a, b, ...)`;
        or a list of `data_set(...)` for a global fit.
    x: an array, or a mapping from variable names to arrays.
    y: the measurements, real or complex. A matrix holds several experiments. None: the model returns residuals.

    The data:
        sigma: the standard deviation of each y, or one for all. Without it, errors are scaled by χ²/dof.
        weight: in place of sigma, 1/σ². Uniform weights mean that σ is unknown.
        data_covariance: in place of sigma, the covariance matrix of y.
        absolute_sigma: True or False overrides whether errors are scaled.
        nan_policy: "raise", or "omit" to leave out rows with NaN.
        include, exclude: ranges of x, as (low, high), a list of those, or a mapping from variables to either.
        constants: values for names in the model that are not fitted.
        response: the instrument's response on x, to convolve the model with; adds the parameter `shift`.
        period: with `response`, the time between pulses, whose earlier light is then in the model.
        tables: `{name: (knots, values)}`, measured shapes that the formula calls by name.
        sigma_x: the standard deviation of x, for orthogonal distance regression; it needs `sigma`.
        bin_width: y is the model's mean over a bin this wide about each x.
        saturation: a y at this level is only a lower limit.

    The parameters:
        start: values by name, or in the model's order. A complex value makes its parameter complex.
        bounds: {name: (low, high)} with None for no bound, or (lows, highs).
        fixed: names that keep their start.
        tied: {name: formula in other parameters}. It is held within its bounds.
        priors: {name: (mean, standard deviation)}.
        rename: {the model's name: the fit's}.

    The method:
        estimator: "least_squares" or "poisson".
        loss, loss_scale: "huber", "soft_l1" or "cauchy", and the weighted residual at which it sets in.
        options: a `fitd.Options`.
        opts, dp: Gavin's method as in lm.m, and its difference steps.

    Further results:
        derived: {name: formula}, given with propagated errors.
        curve, curve_x: the fitted curve with its errors, at the data's x or at others.
        profile: names to give profile-likelihood intervals for, or True for all.
        level: the probability that bands and intervals cover; by default 0.6827.
    """
    return fit_result(run(make_plan(fit_request(model, x, y, **keywords))))


def fit_batch(
    model: Any, x: Any, y: Any, *, workers: int | None = None, progress: Any = False, **keywords: Any
) -> BatchResult:
    """Fit one model to each row of y. A row that cannot be fitted is marked, and the others go on.

    y: fits by points, or a stack of images, in any numeric type.
    x: as for one fit; a variable in y's shape gives each fit its own.
    sigma: as for one fit; or in y's shape; or of the shape (fits, 1).
    start, bounds: as for one fit, where any value may be an array with an entry for each fit;
        or matrices of fits by parameters.
    chain: start each fit from the last converged result before it.
    covariance: also return each fit's covariance matrix.
    workers: the number of threads; by default one for each core that this process may use. It changes no result.
    progress: True for a bar on standard error, or a function that is given the fits done and their total.

    The other arguments are those of `fit`, without curves and profiles.
    """
    request, rows = batch_request(model, x, y, **keywords)
    threads, solver = as_workers(workers), BatchSolver(make_batch_plan(request, rows))
    with batch_progress(progress, len(rows)) as monitor:
        return batch_result(solver.solve(rows, monitor, threads))
