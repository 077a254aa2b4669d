"""Bluesky's picture of a live fit, kept to the fit that is current."""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np
from bluesky.callbacks import mpl_plotting

from fitd.errors import FitdError


class LiveFitPlot(mpl_plotting.LiveFitPlot):
    """As Bluesky's, but it draws the last fit too, clears one that failed, and dashes one that is not `ok`."""

    def start(self, doc: Any) -> None:
        super().start(doc)
        self._style = self.current_line.get_linestyle()

    def event(self, doc: Any) -> Any:
        self.livefit.event(doc)
        self._draw()

    def stop(self, doc: Any) -> None:
        self.livefit.stop(doc)
        self._draw()

    def _draw(self) -> None:
        self.x_data = self.y_data = self.y_guess = np.empty(0)
        if (result := self.livefit.result) is not None:
            ((name, measured),) = result.userkws.items()
            order = np.argsort(measured)
            self.x_data, self.y_data, self.y_guess = measured[order], result.best_fit[order], measured * np.nan
            low, high = self._xlim or (measured.min(), measured.max())
            x = np.linspace(low, high, self.num_points)
            # fitd-client alone cannot evaluate a formula, so there the curve goes through the measured x.
            with contextlib.suppress(FitdError, AttributeError):
                curves = (
                    result.model.eval(**values, **{name: x}) for values in (result.best_values, result.init_values)
                )
                self.y_data, self.y_guess = curves
                self.x_data = x
            self.current_line.set_linestyle(self._style if result.ok else "--")
        self.update_plot()
