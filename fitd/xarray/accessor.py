"""What `cube.fitd` offers."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import xarray as xr

import fitd
from fitd.errors import InvalidRequest
from fitd.light import NeedsFullPackage, refusal
from fitd.xarray.arguments import Arguments
from fitd.xarray.axes import find_axes
from fitd.xarray.blocks import fit_at_once, fit_lazily
from fitd.xarray.maps import as_dataset, flag_names


@xr.register_dataarray_accessor("fitd")
class Accessor:
    """What every DataArray has as `.fitd`, once `fitd.xarray` is imported."""

    def __init__(self, array: xr.DataArray) -> None:
        self._array = array

    def fit(
        self, model: Any, along: Any, *, x: Any = None, mask: Any = None, client: Any = None, **keywords: Any
    ) -> xr.Dataset:
        """Fit the model at each place of the other dimensions. On Dask arrays, nothing is fitted until it is asked for.

        Args:
            model: As for `fitd.fit`.
            along: A dimension, or a coordinate of one; or several, as for images. A model of one variable may call
                it `x`.
            x: What the model's variable is, if not the coordinate: a coordinate's name or a DataArray, which may
                differ from fit to fit; or a mapping from the model's variables to those. Dates count in seconds from
                the earliest.
            mask: True at the points to leave out, as in `numpy.ma`. NaN is left out too.
            client: A `fitd.Client`, to fit on its service.
            **keywords: Those of `fitd.fit_batch`. Give arrays as DataArrays; they broadcast by name.

        Returns:
            Each parameter and derived quantity, its `NAME_stderr`, `ok` and the statistics.
        """
        cube = self._array
        if cube.dtype.kind not in "biufc" or not cube.size:
            raise InvalidRequest(f"y must hold numbers, not {cube.size} values of the type {cube.dtype}", "y")
        if client is not None:
            from fitd.client.blocking import check_client  # gRPC is slow to import

            check_client(client)
        elif not hasattr(fitd, "fit_batch"):
            raise NeedsFullPackage(refusal("fitting a cube without client="))
        axes = find_axes(cube, model, along, x, keywords)
        arguments = Arguments(cube, axes.dims, axes.variables, mask, keywords)
        fit_batch = functools.partial(fitd.fit_batch if client is None else client.fit_batch, model)
        is_lazy = any(each.chunks is not None for each in arguments.arrays)
        sample, arrays = (fit_lazily if is_lazy else fit_at_once)(fit_batch, arguments)
        coordinates = {name: each for name, each in cube.coords.items() if set(each.dims).isdisjoint(axes.dims)}
        maps = as_dataset(sample, arrays, coordinates | axes.origins)
        maps.attrs["model"] = model if isinstance(model, str) else getattr(model, "__name__", type(model).__name__)
        return maps

    def names(self) -> xr.DataArray:
        """A result's `warnings`, `notes` or `stop_reason` in words: `maps.warnings.fitd.names()`."""
        codes = self._array
        if "flag_meanings" not in codes.attrs:
            raise InvalidRequest(f"{codes.name!r} holds no codes; a fit's warnings, notes and stop_reason do")
        words = functools.partial(flag_names, attributes=codes.attrs)
        return xr.apply_ufunc(words, codes, dask="parallelized", output_dtypes=[np.dtype(object)], keep_attrs=False)
