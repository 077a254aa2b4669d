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
    """Fit a model to data, in this process. Test the result's `ok` before you use its numbers.

    Args:
        model: A formula such as `"a*exp(-x/tau) + c"`, a registered name, a sum or product of names, or a function
            `f(x, a, b, ...)`. For a global fit, a list of `data_set(...)`.
        x: An array, or a mapping from variable names to arrays.
        y: The measurements, real or complex. A matrix holds several experiments. None: the model returns residuals.

    Keyword Args: The data
        sigma: The standard deviation of each y, or one for all. Without it, errors are scaled by χ²/dof.
        weight: In place of sigma, 1/σ². Uniform weights mean that σ is unknown.
        data_covariance: In place of sigma, the covariance matrix of y.
        absolute_sigma: True or False overrides whether errors are scaled.
        nan_policy: `"raise"`, or `"omit"` to leave out rows with NaN.
        include: The ranges of x to fit, as `(low, high)`, a list of those, or a mapping from variables to either.
        exclude: The ranges of x to leave out, in the same form.
        constants: Values for names in the model that are not fitted.
        response: The instrument's response on x, to convolve the model with. It adds the parameter `shift`.
        period: With `response`, the time between pulses, whose earlier light is then in the model.
        tables: `{name: (knots, values)}`, measured shapes that the formula calls by name.
        sigma_x: The standard deviation of x, for orthogonal distance regression. It needs `sigma`.
        bin_width: y is the model's mean over a bin this wide about each x.
        saturation: A y at this level is only a lower limit.

    Keyword Args: The parameters
        start: Values by name, or in the model's order. A complex value makes its parameter complex.
        bounds: `{name: (low, high)}` with None for no bound, or `(lows, highs)`.
        fixed: Names that keep their start.
        tied: `{name: formula in other parameters}`. A tied parameter is held within its bounds.
        priors: `{name: (mean, standard deviation)}`.
        rename: `{the model's name: the fit's}`.

    Keyword Args: The method
        estimator: `"least_squares"`, or `"poisson"` for counts.
        loss: `"huber"`, `"soft_l1"` or `"cauchy"`, to play down outliers.
        loss_scale: The weighted residual at which the loss sets in.
        options: A `fitd.Options`.
        opts: The vector of Gavin's lm.m, which selects its method.
        dp: The difference steps of lm.m.

    Keyword Args: Further results
        derived: `{name: formula}`, quantities to give with propagated errors.
        curve: True also gives the fitted curve with its errors, at the data's x.
        curve_x: Gives that curve at these x instead.
        profile: Names to give profile-likelihood intervals for, or True for all.
        level: The probability that bands and intervals cover; by default 0.6827.

    Raises:
        InvalidRequest: The input cannot be fitted. A fit that does not converge raises nothing.
        ModelError: A Python model raised.
    """
    return fit_result(run(make_plan(fit_request(model, x, y, **keywords))))


def fit_batch(
    model: Any, x: Any, y: Any, *, workers: int | None = None, progress: Any = False, **keywords: Any
) -> BatchResult:
    """Fit one model to each row of y. A row that cannot be fitted is marked, and the others go on.

    It also takes the other arguments of `fit`, without curves and profiles.

    Args:
        model: As for one fit.
        x: As for one fit. A variable in y's shape gives each fit its own.
        y: A matrix with a row for each fit, or a stack of images, in any numeric type.
        workers: The number of threads; by default one for each core that this process may use. It changes no result.
        progress: True for a bar on standard error, or a function that is given the fits done and their total.

    Keyword Args:
        sigma: As for one fit; or in y's shape; or of the shape `(fits, 1)`.
        start: As for one fit, where any value may be an array with an entry for each fit; or a matrix of fits by
            parameters.
        bounds: Likewise.
        chain: True starts each fit from the last converged result before it.
        covariance: True also returns each fit's covariance matrix.
    """
    request, rows = batch_request(model, x, y, **keywords)
    threads, solver = as_workers(workers), BatchSolver(make_batch_plan(request, rows))
    with batch_progress(progress, len(rows)) as monitor:
        return batch_result(solver.solve(rows, monitor, threads))
