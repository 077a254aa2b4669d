"""The callback that a RunEngine sends its documents to."""

from __future__ import annotations

import cmath
import functools
import logging
import time
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
from bluesky.callbacks.core import CallbackBase

import fitd
from fitd.bluesky.fitters import OnService, Points, fit_here
from fitd.bluesky.problem import Problem, make_problem
from fitd.bluesky.refits import Outcome, Refits
from fitd.bluesky.result import LiveResult
from fitd.errors import InvalidRequest, name_all
from fitd.light import NeedsFullPackage, refusal
from fitd.values.arguments import as_array

log = logging.getLogger("fitd.bluesky")
_LAST_FIT_PATIENCE = 5  # times that for a point: a script reads the result as soon as the run has ended


class LiveFit(CallbackBase):
    """Fits a model to a scan's points as they come. No fit aborts the scan.

    Args:
        model: An lmfit `Model`; or a formula, a registered name or a function, as `fitd.fit` takes.
        y: The field that is fitted.
        independent_vars: The field for each of the model's variables, as `{"x": "motor"}`.
        init_guess: Starts by name, as numbers or lmfit `Parameter`s.
        update_every: The points from one fit to the next; None fits only at the end.
        sigma: The field that has the standard deviation of y, or one number for all points.
        client: A `fitd.Client`, to fit on its service. Then `labels`, `priority` and `idle_seconds` go to
            `client.live`.
        patience: The seconds that the scan waits for a fit. After a slower one it goes on without waiting.
        **keywords: Those of `fitd.fit`.
    """

    y: str
    init_guess: Mapping[str, Any]
    _model: Any
    _client: Any
    _keywords: dict[str, Any]
    _independent_vars: Mapping[str, str]

    def __init__(
        self,
        model: Any,
        y: str,
        independent_vars: Mapping[str, str],
        init_guess: Mapping[str, Any] | None = None,
        *,
        update_every: int | None = 1,
        sigma: str | float | None = None,
        client: Any = None,
        patience: float = 2.0,
        **keywords: Any,
    ) -> None:
        super().__init__()
        if update_every is not None and not (isinstance(update_every, Integral) and update_every >= 1):
            message = f"update_every must be a whole number of at least 1, or None, not {update_every!r}"
            raise InvalidRequest(message, "update_every")
        if not (sigma is None or isinstance(sigma, str) or (isinstance(sigma, Real) and 0 < sigma < np.inf)):
            raise InvalidRequest(f"sigma must be a field's name or a number above 0, not {sigma!r}", "sigma")
        if not (isinstance(patience, Real) and 0 <= patience <= 86400):
            raise InvalidRequest(f"patience must be from 0 to 86400 seconds, not {patience!r}", "patience")
        if client is not None:
            from fitd.client.blocking import check_client  # gRPC is slow to import

            check_client(client)
        elif not hasattr(fitd, "fit"):
            raise NeedsFullPackage(refusal("a LiveFit without client="))
        self._model, self._client, self._keywords = model, client, keywords
        self._sigma: Any = sigma
        self.y = y
        self.update_every: int | None = update_every
        self.patience: float = patience
        self.init_guess = {} if init_guess is None else init_guess
        self.independent_vars = independent_vars

    @property
    def model(self) -> Any:
        return self._model

    @property
    def independent_vars(self) -> Mapping[str, str]:
        return self._independent_vars

    @independent_vars.setter
    def independent_vars(self, fields: Mapping[str, str]) -> None:
        if not (isinstance(fields, Mapping) and fields and all(isinstance(n, str) for n in (self.y, *fields.values()))):
            message = "y must be a field's name, and independent_vars must map variables to such, as {'x': 'motor'}"
            raise InvalidRequest(message, "independent_vars")
        self._make_problem(fields)
        self._independent_vars = fields
        self._reset("")

    @property
    def result(self) -> LiveResult | None:
        """Of the fit that was due last. None if that has failed or is still running; never an older one."""
        return self._refits.outcome.result  # type: ignore[no-any-return]

    @property
    def error(self) -> Exception | None:
        """Why the fit that was due last has failed, if it has."""
        return self._refits.outcome.error

    def wait(self, timeout: float | None = None) -> LiveResult | None:
        """The result, once a fit that is still running has ended. Raises its error, or TimeoutError."""
        if not self._refits.wait(timeout):
            raise TimeoutError(f"the fit of {self.y} is still running after {timeout:g} s")
        if self.error is not None:
            raise self.error
        return self.result

    def start(self, doc: Any) -> None:
        self._reset(doc.get("uid", ""))

    def event(self, doc: Any) -> Any:
        data = doc["data"]
        if self.y not in data:
            return
        try:
            y, x = self._reading(data, self.y), {n: self._reading(data, f) for n, f in self.independent_vars.items()}
            sigma = self._reading(data, self._sigma) if isinstance(self._sigma, str) else self._sigma
            if sigma is not None and not sigma.real > 0:
                raise InvalidRequest(f"{self._sigma} is {sigma}")
        except InvalidRequest as error:
            self.skipped.append(doc.get("seq_num"))
            self._report("skipped", f"event {doc.get('seq_num')} is left out of the fit of {self.y}: {error}")
            return
        self.update_caches(y, x, sigma)
        count = len(self.ydata)
        if self.update_every is None or count < self._fewest_points():
            return
        if not self._has_fitted or (count - 1) % self.update_every == 0:
            is_behind = self._is_behind()
            self._ask(is_last=False)
            if not is_behind and not self._refits.wait(self.patience):
                self._report("slow", f"the fit of {self.y} is late, so the scan goes on without it")

    def stop(self, doc: Any) -> None:
        is_away = self._client is not None and self._is_behind() and not self._has_fitted_lately()
        self._ask(is_last=True)
        if not self._refits.wait(self.patience * (1 if is_away else _LAST_FIT_PATIENCE)):
            log.warning("the last fit of %s has not ended; result is None until it does, and wait() gives it", self.y)

    def update_caches(self, y: Any, independent_vars: Mapping[str, Any], sigma: Any = None) -> None:
        self.ydata.append(y)
        self._sigmas.append(sigma)
        for name, values in self.independent_vars_data.items():
            values.append(independent_vars[name])

    def update_fit(self) -> None:
        """Fit the points so far, with `init_guess` as it is now."""
        self._forget_problem()
        self.stop({})

    def _reset(self, run: str) -> None:
        self.ydata: list[Any] = []
        self.independent_vars_data: dict[str, list[Any]] = {name: [] for name in self.independent_vars}
        self.skipped: list[int] = []  # the `seq_num` of each event that had no usable reading
        self._sigmas: list[Any] = []
        self._run, self._refits, self._reported = run, Refits(), set[str]()
        self._forget_problem()
        self._has_fitted, self._is_slow, self._answered = False, False, -np.inf

    def _forget_problem(self) -> None:
        self._problem: Problem | Exception | None = None
        self._fitter = fit_here if self._client is None else OnService(self._client, self._run)

    def _make_problem(self, fields: Mapping[str, str]) -> Problem:
        keywords = self._keywords | {"sigma": None if self._sigma is None else 1.0}
        return make_problem(self.model, tuple(fields), self.init_guess, keywords, self._client is not None)

    def _run_problem(self) -> Problem | Exception:
        """Made anew for each run, as users change `init_guess` between them."""
        if self._problem is None:
            try:
                self._problem = self._make_problem(self.independent_vars)
            except Exception as error:
                self._problem = error
        return self._problem

    def _fewest_points(self) -> int:
        problem = self._run_problem()
        return problem.fewest_points if isinstance(problem, Problem) else 1

    def _is_behind(self) -> bool:
        return self._refits.is_busy or self._is_slow

    def _has_fitted_lately(self) -> bool:
        return time.monotonic() - self._answered < self.patience

    @staticmethod
    def _reading(data: Mapping[str, Any], field: str) -> Any:
        if field not in data:
            raise InvalidRequest(f"it has no {field!r}, only {name_all(data)}")
        values = as_array(data[field], field)
        if values.size != 1 or not cmath.isfinite(values.item()):
            raise InvalidRequest(f"{field} is {str(data[field])[:60]}, and not one finite number")
        return values.item()

    def _ask(self, is_last: bool) -> None:
        x = {name: np.array(values) for name, values in self.independent_vars_data.items()}
        points = Points(x, np.array(self.ydata), None if self._sigma is None else np.array(self._sigmas))
        self._refits.ask(functools.partial(self._fit, self._refits, self._fitter, self._run_problem(), points, is_last))

    def _fit(self, refits: Refits, fitter: Any, problem: Problem | Exception, points: Points, is_last: bool) -> Outcome:
        """On the thread of `refits`, which may outlast its run."""
        began = time.monotonic()
        try:
            if isinstance(problem, Exception):
                raise problem
            if len(points.y) < problem.fewest_points:
                raise InvalidRequest(f"the run has only {len(points.y)} usable readings of {self.y!r}", "y")
            fit = fitter(problem, points, is_last)
            outcome = Outcome(None if fit is None else LiveResult(fit, problem, points))
        except Exception as error:  # a user's model may raise anything
            self._report("last" if is_last else "failed", f"the fit of {self.y} has failed: {error}")
            outcome = Outcome(error=error)
        if refits is self._refits:
            self._is_slow = time.monotonic() - began > self.patience
            self._has_fitted |= outcome != Outcome()
            if outcome.result is not None:
                self._answered = time.monotonic()
        return outcome

    def _report(self, kind: str, message: str) -> None:
        """Once a run for each kind. Not by `warnings`, which can be set to raise."""
        if kind not in self._reported:
            self._reported.add(kind)
            log.warning(message)
